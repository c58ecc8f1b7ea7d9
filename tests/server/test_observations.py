"""Rows go in once, and come back as they were scored."""

import csv
import gzip
import io

import pytest

from tests.server.helpers import Analysis, ab_rows, all_items, ok, refused


def counts(answer):
    receipt = ok(answer)
    return tuple(receipt[name] for name in ("accepted", "duplicates", "conflicts", "skipped"))


def verdict(state):
    return {name: state[name] for name in ("t", "score", "running_max", "threshold_time")}


def unit(id, arm="control", value=1):
    return {"id": id, "arm": arm, "value": value}


def test_every_shape_of_body_gives_the_same_state(api, new_id):
    rows = ab_rows(90, lift=3)
    config = {"test": {"planned_n": 100}}
    whole, pieces = Analysis(api, new_id(), config), Analysis(api, new_id(), config)
    expected = ok(whole.post(rows))["stream"]

    def lines(rows):
        return "".join(f"{row['arm']},{row['value']!r}\n" for row in rows).encode()

    for row in rows[:10]:
        ok(pieces.post(row))
    ok(pieces.post({"columns": {name: [row[name] for row in rows[10:30]] for name in rows[0]}}))
    ok(pieces.post(content=b"group,spend\n" + lines(rows[30:60]), arm="group", value="spend"))
    zipped = gzip.compress(b"group,spend\n" + lines(rows[60:]))
    last = ok(pieces.post(content=zipped, headers={"Content-Encoding": "gzip"}, new_units=True))

    assert expected["rejected"]
    assert verdict(last["stream"]) == pytest.approx(verdict(expected), rel=1e-9)
    assert pieces.state == last["stream"]
    assert pieces.rows == whole.rows == [row | {"treatment_share": 0.5} for row in rows]


def test_an_empty_batch_changes_nothing(api, new_id):
    stream = Analysis(api, new_id())
    assert counts(stream.post([])) == (0, 0, 0, 0)
    assert stream.state["t"] == 0


def test_a_sender_may_ask_for_a_short_answer_and_a_repeat_gets_the_first(api, new_id):
    path = f"/v1/streams/{new_id()}"
    api.put(path, json={})

    def post(key, prefer):
        headers = {"Idempotency-Key": key, "Prefer": prefer}
        return api.post(f"{path}/observations", json=unit(key), headers=headers)

    short, full = post("a", "wait=5, Return = minimal"), post("b", "return=representation")
    assert short.json() == {name: part for name, part in full.json().items() if name != "stream"}
    assert full.json()["stream"]["t"] == 2
    for first, repeat in ((short, post("a", "")), (full, post("b", "return=minimal"))):
        assert repeat.content == first.content
        for answer in (first, repeat):
            applied = answer.headers.get("Preference-Applied")
            assert applied == ("return=minimal" if first is short else None)


def test_a_row_id_counts_once_and_its_first_row_stands(api, new_id):
    stream = Analysis(api, new_id())
    anonymous = {"arm": "control", "value": 1}
    first = [unit("a"), unit("b"), unit("a"), unit("b", "treatment"), anonymous, anonymous]
    assert counts(stream.post(first, new_units=True)) == (4, 1, 1, 0)
    again = stream.post([unit("a", value=True), unit("b", value=2), unit("007"), unit("7")])
    assert counts(again) == (2, 1, 1, 0)
    assert [notice["code"] for notice in ok(again)["warnings"]] == ["id_conflicts"]
    assert counts(stream.post(unit("a"))) == (0, 1, 0, 0)
    assert [(row["id"], row["arm"], row["value"]) for row in stream.rows] == [
        (id, "control", 1) for id in ("a", "b", None, None, "007", "7")
    ]
    assert counts(Analysis(api, new_id()).post(unit("a"))) == (1, 0, 0, 0)


def test_the_id_of_a_row_that_was_not_taken_stays_free(api, new_id):
    stream = Analysis(api, new_id(), {"test": {"kind": "ab_summary"}})

    def day(id, n):
        totals = {"n": n, "mean": 0.5, "variance": 0.25}
        arms = ("control", "treatment")
        return {"id": id} | {f"{arm}_{k}": v for arm in arms for k, v in totals.items()}

    assert counts(stream.post(day("mon", 200))) == (1, 0, 0, 0)
    fallen = stream.post([day("mon", 200), day("tue", 150), day("wed", 400)])
    assert counts(fallen) == (1, 1, 0, 1)
    assert ok(fallen)["problems"][0]["row"] == 2
    assert counts(stream.post([day("tue", 500), day("wed", 400)])) == (1, 1, 0, 0)


def test_a_repeated_key_gets_the_first_answer(api, new_id):
    stream = Analysis(api, new_id())
    first = stream.post(ab_rows(5), key="k", missing="skip", shuffle="false")
    ok(stream.post(ab_rows(2)))
    again = stream.post(ab_rows(5), key="k", shuffle="false", missing="skip")
    assert again.content == first.content
    assert again.headers["idempotent-replayed"] == "true"
    assert "idempotent-replayed" not in first.headers

    other_body = stream.post(ab_rows(6), key="k", missing="skip", shuffle="false")
    for reused in (other_body, stream.post(ab_rows(5), key="k")):
        refused(reused, 422, "idempotency_key_reused")
    assert stream.state["t"] == 7


def test_a_refused_request_does_not_use_up_its_key(api, new_id):
    stream = Analysis(api, new_id())
    refused(stream.post(unit("a", "placebo"), key="k"), 422)
    assert counts(stream.post(unit("a"), key="k")) == (1, 0, 0, 0)
    for key in ("", "k" * 256):
        assert refused(stream.post(unit("b"), key=key), 422)["errors"][0]["field"]


def test_the_export_is_paged_or_a_file(api, new_id):
    stream = Analysis(api, new_id())
    for start in (0, 4, 8):
        ok(stream.post([unit(f"={n}", value=n) for n in range(start, start + 4)]))
    paged = all_items(api, f"{stream.path}/observations", limit=5)
    assert [row["value"] for row in paged] == list(range(12))
    assert ok(stream.get("/observations", after=99)) == {"items": [], "next": None}

    file = api.get(f"{stream.path}/observations?after=3&limit=2", headers={"Accept": "text/csv"})
    assert file.headers["content-disposition"] == f'attachment; filename="{stream.name}.csv"'
    rows = list(csv.DictReader(io.StringIO(file.text)))
    assert [row["value"] for row in rows] == ["3", "4"]
    assert not rows[0]["id"].startswith("=")


@pytest.mark.parametrize("format", ["csv", "ndjson", "json"])
def test_an_export_posted_anew_gives_the_same_state(api, new_id, format):
    original, copy = Analysis(api, new_id()), Analysis(api, new_id())
    ok(original.post(ab_rows(200), allocation="control:6,treatment:4"))
    ok(copy.post(content=original.get("/observations", format=format).content))
    assert verdict(copy.state) == verdict(original.state)


def test_a_preview_describes_a_file(api):
    preview = ok(api.post("/v1/previews", content="group;paid\ncontrol;1\nnew;0\ncontrol;0\n"))
    assert preview["row_count"] == 3
    assert (preview["guess"]["arm"], preview["guess"]["value"]) == ("group", "paid")


@pytest.mark.slow
def test_cookie_cats_is_rejected_at_the_known_row(api, new_id, real_data):
    stream = Analysis(api, new_id(), {"test": {"control": "gate_30", "treatment": "gate_40"}})
    header, *lines = (real_data / "cookie_cats.csv").read_bytes().splitlines(keepends=True)
    for start in range(0, len(lines), 9973):
        body = b"".join([header, *lines[start : start + 9973]])
        ok(stream.post(content=body, arm="version", value="retention_7", id="userid"))
    state = stream.state
    assert (state["t"], state["threshold_time"]) == (90_189, 84_712)
    assert state["decision"]["direction"] == "less"
    assert state["effect"]["estimate"] == pytest.approx(-0.00817, abs=5e-6)
    assert ok(stream.get("/thresholds"))["items"][0]["threshold_time"] == 84_712


def test_a_form_that_is_sent_again_with_its_key_counts_once(api, new_id):
    stream, form = Analysis(api, new_id()), {"file": ("rows.csv", b"arm,value\ncontrol,1\n")}
    path, key = f"{stream.path}/observations", {"Idempotency-Key": "monday"}
    first, second = (api.post(path, files=form, headers=key) for _ in range(2))
    assert first.request.headers["content-type"] != second.request.headers["content-type"]
    assert (second.headers["idempotent-replayed"], stream.state["t"]) == ("true", 1)
