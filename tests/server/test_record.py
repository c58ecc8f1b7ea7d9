"""A test's description, and the decision with which it is closed."""

import pytest

from tests.server.helpers import GAUSSIAN, Analysis, ab_rows, ok, refused
from tests.support.servers import app_client
from waitstream.server.access.keys import create_key
from waitstream.server.verify import verify_database

DESCRIPTION = {"title": "Größere Knöpfe", "hypothesis": "100% more\nclicks", "tags": ["a b", "Web"]}
THREE_ARMS = {"allocation": {"control": 1, "a": 1, "b": 1}, "metrics": [{"name": "value"}]}


def described(state):
    return {name: state[name] for name in ("title", "hypothesis", "owner", "tags")}


def test_a_description_changes_at_any_time_and_no_number_with_it(api, new_id):
    stream, plain = Analysis(api, new_id(), DESCRIPTION), Analysis(api, new_id())
    for each in (stream, plain):
        ok(each.post(ab_rows(100)))
    etag = stream.get().headers["etag"]
    changed = ok(api.patch(stream.path, json={"owner": " ada ", "hypothesis": None}))
    assert described(changed) == DESCRIPTION | {"owner": "ada", "hypothesis": None}
    assert stream.get().headers["etag"] != etag
    assert (changed["score"], changed["config"]) == (plain.state["score"], plain.state["config"])
    assert described(ok(api.put(stream.path, json=DESCRIPTION))) == described(changed)
    assert described(ok(stream.post(ab_rows(1)))["stream"]) == described(changed)
    copy = ok(api.post(f"{stream.path}/copies", json={"id": f"{stream.name}-2"}), 201)
    assert described(copy) == described(changed)
    assert len(ok(api.get("/v1/streams", params={"q": f"{stream.name} knöpfe"}))["items"]) == 2
    ok(api.post(f"{stream.path}/close"))
    assert ok(api.patch(stream.path, json={"tags": []}))["tags"] == []
    reports = verify_database(api.app.state.services.database, [stream.name, copy["id"]])
    assert [report.differences for report in reports] == [[], []]


@pytest.mark.parametrize(
    ("query", "is_found"),
    [
        ({"q": "GRÖSSERE clicks"}, True),
        ({"q": "100% growth web"}, True),
        ({"q": "1%0"}, False),
        ({"q": "knöpfe buttons"}, False),
        ({"owner": "growth TEAM", "tag": ["web", "A b"]}, True),
        ({"owner": "growth"}, False),
        ({"tag": "a"}, False),
        ({"tag": ["web", "app"]}, False),
        ({"tag": "\0"}, False),
    ],
)
def test_lists_search_and_filter_by_it(api, new_id, query, is_found):
    name = new_id()
    Analysis(api, f"{name}-plain", THREE_ARMS, "experiments")
    own = Analysis(api, name, THREE_ARMS | DESCRIPTION, "experiments")
    ok(api.patch(own.path, json={"owner": "Growth team"}))
    page = ok(api.get("/v1/experiments", params=query | {"q": f"{name} {query.get('q', '')}"}))
    assert [item["id"] for item in page["items"]] == [name] * is_found
    assert page["counts"]["continue"] == is_found


@pytest.mark.parametrize(
    "bad",
    [
        {"title": "x" * 201},
        {"owner": "a\nb"},
        {"tags": "web"},
        {"tags": [" "]},
        {"alpha": 0.1},
        {"deadline": None},
        {"deadline": 5000},
    ],
)
def test_a_refused_change_changes_nothing(api, new_id, bad):
    stream = Analysis(api, new_id(), GAUSSIAN)
    before = stream.state
    assert api.patch(stream.path, json={"hypothesis": "New"} | bad).status_code in (409, 422)
    assert stream.state == before


def test_a_decision_is_kept_beside_the_advice_of_its_moment(database, database_url):
    secret = create_key(database, "write", "release bot").secret
    with app_client(database_url) as api:
        api.headers["Authorization"] = f"Bearer {secret}"
        stream, decision = Analysis(api, "s"), {"action": "ship", "note": "The law asks for it."}
        state = ok(api.post(f"{stream.path}/close", json={"decision": decision}))
        closing = state["closing"]
        assert closing.items() > (decision | {"arm": "treatment", "by": "release bot"}).items()
        assert closing["advice"]["action"] == "continue"
        assert state["recommendation"]["action"] == "inconclusive"
        for again in ({"decision": decision}, None):
            assert ok(api.post(f"{stream.path}/close", json=again)) == state
        refused(api.post(f"{stream.path}/close", json={"decision": {"action": "no_gain"}}), 409)
    assert [report.differences for report in verify_database(database)] == [[]]


@pytest.mark.parametrize(
    "decision", [{"action": "ship"}, {"action": "roll_back", "arm": "c"}, {"action": "continue"}]
)
def test_a_refused_decision_leaves_the_test_open(api, new_id, decision):
    experiment = Analysis(api, new_id(), THREE_ARMS, "experiments")
    refused(api.post(f"{experiment.path}/close", json={"decision": decision}), 422)
    assert not experiment.state["closed"]


def test_a_list_keeps_to_the_open_or_the_closed(api, new_id):
    name = new_id()
    for suffix in ("open", "closed"):
        api.put(f"/v1/streams/{name}-{suffix}", json={})
    api.post(f"/v1/streams/{name}-closed/close")
    for closed, suffix in ((False, "open"), (True, "closed")):
        page = api.get("/v1/streams", params={"q": name, "closed": closed}).json()
        assert [each["id"] for each in page["items"]] == [f"{name}-{suffix}"]
