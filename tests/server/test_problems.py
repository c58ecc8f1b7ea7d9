"""Bad requests get problem details that name the place, and change nothing."""

import gzip
import json

import pytest

from tests.server.helpers import Analysis, ab_rows, ok, refused
from tests.support.servers import app_client


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ('{"alpha": NaN}', "alpha"),
        ('{"test": {"margin": -Infinity}}', "test.margin"),
        ('{"test": {"cap": 1e999}}', "test.cap"),
        ('{"test": {"planned": 5}}', "test.planned"),
        ('{"test": {"kind": "t-test"}}', "test"),
        ('{"test": {"control": "a\\u0000"}}', "test.control"),
        ('{"test": {"planned_n": 1' + "0" * 30 + "}}", "test.planned_n"),
        ('{"test": {"control": "\\ud800"}}', None),
        ('{"\\ud800": NaN}', "?"),
        ("{'alpha': 0.05}", None),
        ("[]", None),
        ("null", None),
        pytest.param("[" * 40 + "]" * 40, None, id="deep"),
        pytest.param("[" * 100_000, None, id="very deep"),
        (b"\xff\xfe\x00", None),
    ],
)
def test_a_bad_configuration_creates_nothing(api, new_id, body, field):
    path = f"/v1/streams/{new_id()}"
    problem = refused(api.put(path, content=body), 422)
    assert field is None or problem["errors"][0]["field"] == field
    refused(api.get(path), 404)


@pytest.mark.parametrize("body", [b"", b"{}", b"\xef\xbb\xbf{}"])
def test_a_configuration_needs_no_content_type(api, new_id, body):
    as_curl_sends_it = {"Content-Type": "application/x-www-form-urlencoded"}
    state = ok(api.put(f"/v1/streams/{new_id()}", content=body, headers=as_curl_sends_it), 201)
    assert list(state["arms"]) == ["control", "treatment"]


@pytest.mark.parametrize(
    ("arm", "value"),
    [
        *(('"control"', v) for v in ("NaN", "Infinity", "1e999", "1e200", '"many"', "null", "[1]")),
        ('"control"', '"\\ud800"'),
        ('"placebo"', "1"),
        ('"\\ud800"', "1"),
    ],
)
def test_one_bad_row_refuses_the_request_and_is_named(api, new_id, arm, value):
    stream = Analysis(api, new_id())
    before = ok(stream.post(ab_rows(3)))["stream"]
    bad = f'{{"arm": {arm}, "value": {value}}}'
    after_a_good_one = f"[{json.dumps(ab_rows(1)[0])}, {bad}]"
    for body, row in ((bad, 1), (after_a_good_one, 2)):
        problem = refused(stream.post(content=body), 422, "invalid_observations")
        assert [error["row"] for error in problem["errors"]] == [row]
    assert stream.state == before

    receipt = ok(stream.post(content=after_a_good_one, skip_invalid=True))
    assert (receipt["accepted"], receipt["skipped"], receipt["problems"][0]["row"]) == (1, 1, 2)


@pytest.mark.parametrize(
    ("rows", "remedies"),
    [
        (b"control,1,1\ntreatment,,2", ["missing=skip", "missing=zero", "skip_invalid=true"]),
        (b'control,"1,234",1', ["decimal=point", "decimal=comma"]),
        (b"control,1,03/04/2026\ncontrol,1,04/03/2026", ["date_order=dmy", "date_order=mdy"]),
        (b"contr\xf4le,1,1", ["encoding=cp1252"]),
        (b"control,won,1", ["true=None"]),
        (b"`skip_invalid=true`,1,1", []),
    ],
)
def test_a_refusal_lists_the_options_that_would_settle_it(api, new_id, rows, remedies):
    answer = Analysis(api, new_id()).post(content=b"arm,value,at\n" + rows, time="at")
    listed = refused(answer, 422).get("remedies", [])
    assert [f"{each['option']}={each['value']}" for each in listed] == remedies


@pytest.mark.parametrize(
    "query",
    [
        "/thresholds?alpha=0",
        "/thresholds?alpha=1",
        "/thresholds?alpha=nan",
        "/history?points=1",
        "/levels?after=-1",
        "/levels?limit=1001",
        "/observations?format=xml",
        "/observations?after=1" + "0" * 30,
    ],
)
def test_a_bad_parameter_is_named(api, new_id, query):
    problem = refused(api.get(Analysis(api, new_id()).path + query), 422)
    assert f"?{problem['errors'][0]['field'].removesuffix('.0')}=" in query


def test_a_misspelt_option_is_not_ignored(api, new_id):
    stream = Analysis(api, new_id())
    assert "skip_invalids" in refused(stream.post(ab_rows(1), skip_invalids=True), 422)["detail"]


def test_unknown_routes_and_methods_are_problems_too(api):
    refused(api.get("/v1/stream"), 404, "not_found")
    refused(api.post("/v1/streams/a/observation", content="arm,value\n"), 404)
    answer = api.post("/v1/streams/a")
    refused(answer, 405)
    assert answer.headers["allow"] == "DELETE, GET, HEAD, PATCH, PUT"


def test_bodies_past_a_limit_are_refused_however_they_are_sent(tmp_path):
    with app_client(f"sqlite:///{tmp_path}/a.db", max_body_bytes=2000, max_rows=50) as api:
        stream = Analysis(api, "small")
        large = b"arm,value\n" + b"control,1.00000000000000000000000000000000000000000000\n" * 45
        for body in (
            large,
            iter([large]),
            gzip.compress(large),
            b"arm,value\n" + b"control,1\n" * 51,
        ):
            refused(stream.post(content=body), 413, "limit_exceeded")
        refused(api.post("/v1/previews", content=large), 413)
        refused(api.put("/v1/streams/other", content=b" " * (2**20 + 1)), 413)
        assert ok(stream.post(ab_rows(2)))["stream"]["t"] == 2
        assert api.app.state.body_budget.held == 0
