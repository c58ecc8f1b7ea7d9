"""Creating, listing, polling, closing and deleting."""

from datetime import UTC, datetime

import pytest

from tests.server.helpers import Analysis, ab_rows, all_items, ok, refused

EXPERIMENT = {"metrics": [{"name": "value"}]}
both_kinds = pytest.mark.parametrize(
    ("kind", "config"), [("streams", {}), ("experiments", EXPERIMENT)], ids=["stream", "experiment"]
)


@both_kinds
def test_a_configuration_can_be_repeated_but_not_changed(api, new_id, kind, config):
    path = f"/v1/{kind}/{new_id()}"
    created = api.put(path, json=config)
    state = ok(created, 201)
    assert created.headers["location"] == path
    assert (state["t"], state["closed"], state["config"]["method_version"]) == (0, False, 2)
    assert datetime.fromisoformat(state["created_at"]).tzinfo == UTC

    assert ok(api.put(path, json=config)) == state
    assert ok(api.put(path, json=state["config"])) == state
    problem = refused(api.put(path, json=config | {"alpha": 0.01}), 409, "conflict")
    assert "differs in alpha" in problem["detail"]
    assert ok(api.get(path)) == state


@both_kinds
def test_a_closed_one_takes_no_rows_but_can_be_read(api, new_id, kind, config):
    analysis = Analysis(api, new_id(), config, kind)
    first = analysis.post(ab_rows(5), key="before")
    for _ in range(2):
        assert ok(api.post(f"{analysis.path}/close"))["closed"]
    refused(analysis.post(ab_rows(1)), 409, "closed")
    assert analysis.post(ab_rows(5), key="before").content == first.content
    assert (analysis.state["t"], analysis.state["closed"], len(analysis.rows)) == (5, True, 5)


@both_kinds
def test_one_made_anew_remembers_nothing(api, new_id, kind, config):
    analysis = Analysis(api, new_id(), config, kind)
    row = {"arm": "control", "value": 1, "id": "u"}
    ok(analysis.post(row, key="k"))
    assert api.delete(analysis.path).status_code == 204
    Analysis(api, analysis.name, config, kind)
    assert analysis.rows == []
    assert ok(analysis.post(row | {"value": 2}, key="k"))["accepted"] == 1


def test_if_empty_deletes_only_what_has_no_rows(api, new_id):
    empty, used = Analysis(api, new_id()), Analysis(api, new_id())
    ok(used.post(ab_rows(1)))
    assert api.delete(f"{empty.path}?if_empty=true").status_code == 204
    refused(api.delete(f"{used.path}?if_empty=true"), 409, "conflict")
    refused(empty.get(), 404)
    assert len(used.rows) == 1


def test_rows_are_read_by_the_configuration_that_stands_now(api, new_id):
    stream = Analysis(api, new_id())
    ok(stream.post(ab_rows(1)))
    api.delete(stream.path)
    Analysis(api, stream.name, {"test": {"control": "old", "treatment": "new"}})
    assert ok(stream.post({"arm": "new", "value": 1}))["stream"]["arms"]["new"]["n"] == 1
    api.delete(stream.path)
    Analysis(api, stream.name, {"test": {"control": "new", "treatment": "old"}})
    ok(stream.post({"arm": "new", "value": 1}))
    assert stream.rows[0]["arm"] == "new"


def test_every_route_says_how_to_create_what_is_missing(api, new_id):
    stream = Analysis(api, new_id())
    ok(stream.post(ab_rows(1)))
    api.delete(stream.path)
    answers = [stream.post(ab_rows(1)), api.post(f"{stream.path}/close"), api.delete(stream.path)]
    answers += map(stream.get, ["", "/observations", "/thresholds", "/levels", "/history"])
    for answer in answers:
        assert f"PUT {stream.path}" in refused(answer, 404, "not_found")["detail"]


def test_a_stream_and_an_experiment_may_share_an_id(api, new_id):
    stream = Analysis(api, new_id())
    experiment = Analysis(api, stream.name, EXPERIMENT, "experiments")
    ok(stream.post(ab_rows(2)))
    api.delete(stream.path)
    assert experiment.state["t"] == 0


def test_the_etag_changes_exactly_when_the_state_does(api, new_id):
    stream = Analysis(api, new_id())

    def status_given(etag):
        return api.get(stream.path, headers={"If-None-Match": etag}).status_code

    etag = stream.get().headers["etag"]
    refused(stream.post({"arm": "control"}), 422)
    assert [status_given(held) for held in (etag, f'"x", W/{etag}', "*")] == [304] * 3
    ok(stream.post(ab_rows(1)))
    assert status_given(etag) == 200
    etag = stream.get().headers["etag"]
    api.post(f"{stream.path}/close")
    assert status_given(etag) == 200


def test_the_list_is_paged_in_order_and_searched_by_plain_text(api, new_id):
    prefix = new_id()
    names = [f"{prefix}{end}" for end in ("-1", ".2", "A_b", "Z", "a-b", "axb")]
    for name in reversed(names):
        Analysis(api, name)

    def found(q, **params):
        return [state["id"] for state in all_items(api, "/v1/streams", q=q, **params)]

    assert found(prefix, limit=2) == found(prefix[2:].upper()) == names
    assert found(f"{prefix}a_") == [f"{prefix}A_b"]
    assert found(f"{prefix}a  B") == [f"{prefix}{end}" for end in ("A_b", "a-b", "axb")]
    assert found(f"{prefix}%") == found("\0") == found("'\\") == []
    assert ok(api.get("/v1/streams", params={"q": prefix, "limit": 6}))["next"] is None
    assert all_items(api, "/v1/streams", q=names[0]) == [ok(api.get(f"/v1/streams/{names[0]}"))]


@pytest.mark.parametrize("name", ["-a", "a b", "a%00", "a%0A", "%C3%A9", "a" * 129])
def test_an_id_outside_the_rule_is_refused(api, name):
    path = f"/v1/streams/{name}"
    for answer in (
        api.put(path, json={}),
        api.get(path),
        api.delete(path),
        api.get(f"{path}/history"),
        api.post(f"{path}/observations", json=ab_rows(1)),
    ):
        assert refused(answer, 422)["errors"][0]["field"] == "id"
