"""Trouble with a feed lasts in the stored state, and a copy corrects it."""

import base64
import io

import orjson
import polars as pl
import pytest
from sqlalchemy import select

from tests.clients.samples import fed_experiment
from tests.server.helpers import Analysis, ab_rows, ok, refused
from tests.support.jobs import eventually
from waitstream.intake.units import rank_of
from waitstream.server.analyses import copies
from waitstream.server.analyses.catalog import require
from waitstream.server.verify import verify_database
from waitstream.store import analyses, tables, tasks

both_kinds = pytest.mark.parametrize(
    ("kind", "config"),
    [("streams", {}), ("experiments", {"metrics": [{"name": "value"}]})],
    ids=["stream", "experiment"],
)


def named(count, column="id", prefix="u", **options):
    return [row | {column: f"{prefix}{n}"} for n, row in enumerate(ab_rows(count, **options))]


def codes(state):
    return [warning["code"] for warning in state["warnings"]]


def database_of(api):
    return api.app.state.services.database


def assert_verified(api, *names):
    assert [r.differences for r in verify_database(database_of(api), names)] == [[]] * len(names)


def stored_state(api, name):
    with database_of(api).read() as connection:
        return orjson.loads(require(connection, "stream", name).state)


def copy(analysis, id, **body):
    return analysis.client.post(f"{analysis.path}/copies", json={"id": id, **body})


def add(api, kind, id, rows, /, **params):
    return ok(api.post(f"/v1/{kind}/{id}/observations", json=rows, params=params))


@both_kinds
def test_trouble_is_counted_once_even_if_no_row_is_added(api, new_id, kind, config):
    analysis, rows = Analysis(api, new_id(), config, kind), named(4)
    ok(analysis.post(rows))
    bad = [rows[0], rows[1] | {"value": 9}, {"arm": "contrl", "value": 1}]
    for _ in range(2):
        ok(analysis.post(bad, key="k", skip_invalid="true"))
    state, counts = analysis.state, {"duplicates": 1, "conflicts": 1, "skipped": 1}
    assert state["feed"]["latest"].pop("at")
    assert state["feed"] == counts | {
        "accepted": 4,
        "problems": [{"message": "is not one of the test's arms", "field": "arm", "row": 3}],
        "latest": counts | {"accepted": 0},
        "first_file": None,
    }
    assert codes(state) == ["id_conflicts", "skipped_rows"]
    assert_verified(api, analysis.name)


def test_a_healthy_feed_stores_nothing_and_a_harmless_repeat_changes_nothing(api, new_id):
    stream, rows = Analysis(api, new_id()), named(4)
    ok(stream.post(rows))
    etag = stream.get().headers["etag"]
    assert ok(stream.post(rows))["duplicates"] == 4
    assert stream.get().headers["etag"] == etag
    assert stored_state(api, stream.name)["feed"] == {"has_ids": True}


@both_kinds
@pytest.mark.slow
def test_a_copy_from_before_the_repeats_is_sound_and_still_watched(api, new_id, kind, config):
    analysis, rows = Analysis(api, new_id(), config, kind), named(900, "user_id")
    ok(analysis.post(rows[:300]))
    ok(analysis.post(rows[300:600]))
    parquet = io.BytesIO()
    pl.DataFrame(rows).write_parquet(parquet)
    assert codes(ok(analysis.post(content=parquet.getvalue()))) == ["repeated_units"]
    broken = ok(api.get(f"/v1/{kind}", params={"action": "broken", "q": analysis.name}))
    assert [state["t"] for state in broken["items"]] == [1500]

    early, late = new_id(), new_id()
    history = ok(copy(analysis, late, through=601), 201)["recommendation"]["history"]
    assert [(change["t"], change["action"]) for change in history] == [(0, "broken")]
    assert codes(ok(copy(analysis, early, through=300), 201)) == []
    assert codes(add(api, kind, early, rows[300:])) == []
    assert codes(add(api, kind, early, rows[:300])) == ["repeated_units"]
    assert_verified(api, analysis.name, early, late)


@both_kinds
def test_a_corrected_copy_equals_a_test_that_was_fed_well(api, new_id, kind, config, monkeypatch):
    monkeypatch.setattr(copies, "_ROWS_AT_ONCE", 700)
    original, direct = (Analysis(api, new_id(), config, kind) for _ in range(2))
    rows, id = named(3000, "user_id", lift=0.3), new_id()
    wrong = [row | {"value": 50} for row in rows[100:200]]
    ok(original.post([*rows[:100], *wrong, *rows[200:]], id="user_id", shuffle="false"))
    before = ok(api.post(f"{original.path}/close"))
    body = {"through": 2500, "without": [row["user_id"] for row in wrong]}
    state = ok(copy(original, id, **body), 201)
    assert (state["t"], state["closed"], original.state) == (2400, False, before)
    assert state["copied_from"].pop("at")
    assert state["copied_from"] == {"id": original.name, "through": 2500, "without": 100}

    receipt = add(api, kind, id, rows, id="user_id", shuffle="false")
    assert (receipt["accepted"], receipt["duplicates"], receipt["warnings"]) == (600, 2400, [])
    order = [*rows[:100], *rows[200:2500], *rows[100:200], *rows[2500:]]
    ok(direct.post(order, id="user_id", shuffle="false"))
    state = ok(copy(original, id, **body))
    own, other = (each.get("comparisons", [each])[0] for each in (state, direct.state))
    assert (own["t"], own["running_max"]) == (3000, pytest.approx(other["running_max"]))
    assert ok(api.get(f"/v1/{kind}", params={"action": "ship", "q": id}))["items"] == [state]
    refused(copy(original, id, through=2500), 409, "conflict")
    assert_verified(api, id)


def test_a_copy_takes_back_an_inflated_summary(api, new_id):
    def summary(n):
        day = {"n": n, "mean": 0.1, "variance": 0.09}
        return {f"{arm}_{key}": day[key] for arm in ("control", "treatment") for key in day}

    stream, id = Analysis(api, new_id(), {"test": {"kind": "ab_summary"}}), new_id()
    ok(stream.post([summary(n) for n in (1000, 2000, 300_000, 4000)]))
    assert "make a copy" in stream.state["warnings"][0]["message"]
    assert [ok(copy(stream, new_id(), through=t), 201)["t"] for t in (0, 3999)] == [0, 2000]
    ok(copy(stream, id, through=4000), 201)
    state = add(api, "streams", id, [summary(3000), summary(4000)])["stream"]
    assert (state["t"], codes(state)) == (8000, [])
    assert_verified(api, id)


def test_a_refused_copy_leaves_nothing(api, new_id):
    stream, id = Analysis(api, new_id()), new_id()
    ok(stream.post(named(10)))
    for body in ({"through": 11}, {"through": -1}, {"without": ["x"]}, {"without": [""]}, {"t": 1}):
        assert refused(copy(stream, id, **body), 422)["errors"][0]["field"].startswith(*body)
    refused(copy(stream, "a b"), 422)
    refused(copy(stream, stream.name), 409)
    refused(api.post(f"/v1/streams/{id}/copies", json={"id": new_id()}), 404)
    fed = Analysis(api, new_id(), fed_experiment(), "experiments")
    assert "same events" in refused(copy(fed, id), 409)["detail"]
    refused(api.get(f"/v1/streams/{id}"), 404)
    eventually(lambda: has_no_drafts(api))


def has_no_drafts(api):
    with database_of(api).read() as connection:
        owners = set(connection.scalars(select(tables.chunks.c.subject)))
        named = {analysis.key for analysis in analyses.every(connection)}
        return owners <= named and not tasks.keys_of(connection, analyses.PURGE)


@pytest.mark.parametrize("at_step", [1, 3])
@pytest.mark.slow
def test_an_erasure_during_a_copy_voids_it(api, new_id, monkeypatch, at_step):
    stream, id, prefix = Analysis(api, new_id()), new_id(), new_id()
    ok(stream.post(named(30, prefix=prefix)))
    store, steps = copies._Draft.add, []

    def add_and_erase(*arguments):
        steps.append(store(*arguments))
        if len(steps) == at_step:
            refused(api.get(f"/v1/streams/{id}"), 404)
            ok(api.post("/v1/erasures", json={"units": [f"{prefix}25"]}))
        return steps[-1]

    monkeypatch.setattr(copies, "_ROWS_AT_ONCE", 10)
    monkeypatch.setattr(copies._Draft, "add", add_and_erase)
    refused(copy(stream, id), 503)
    eventually(lambda: has_no_drafts(api))
    assert ok(copy(stream, id), 201)["t"] == 30
    assert f"{prefix}25" not in api.get(f"/v1/streams/{id}/observations").text
    assert_verified(api, id)


def test_an_erased_id_is_gone_from_the_feed_for_good(api, new_id):
    stream, unit, id = Analysis(api, new_id()), new_id(), new_id()
    row = {"user_id": unit, "arm": "control", "value": 1}
    ok(
        stream.post(
            [row, {"arm": unit, "value": 1}, *named(2)], skip_invalid="true", new_units=True
        )
    )
    ok(copy(stream, id, without=["u0", unit]), 201)
    assert unit not in orjson.dumps(stored_state(api, stream.name)).decode()

    def is_sampled():
        return rank_of(unit) in base64.b64decode(stored_state(api, stream.name)["feed"]["units"])

    assert is_sampled()
    ok(api.post("/v1/erasures", json={"units": [unit]}))
    assert not is_sampled()
    assert "request" not in stored_state(api, id)["copy"]
    ok(stream.post(row, new_units=True))
    assert not is_sampled()


def test_texts_that_are_equal_as_numbers_are_two_ids(api, new_id):
    stream = Analysis(api, new_id())
    for id in ("1.1", "1.10"):
        assert ok(stream.post({"id": id, "arm": "control", "value": 1}))["accepted"] == 1


def test_a_copy_stays_broken_while_it_has_the_rows_that_were_restated(api, new_id):
    stream, rows = Analysis(api, new_id()), named(1000)
    restated = [row | {"value": 1 - row["value"]} for row in rows[::20]]
    for each in (rows, restated):
        add(api, "streams", stream.name, each)
    names, ids = [new_id(), new_id()], [row["id"] for row in restated]
    broken, mended = (
        ok(copy(stream, name, without=without), 201)["recommendation"]
        for name, without in zip(names, (["u1", *ids[:20]], ids), strict=True)
    )
    assert [change["action"] for change in broken["history"]] == ["broken"]
    assert broken["detail"].startswith("30 of 979 ids")
    assert mended["action"] != "broken"
    assert_verified(api, *names)
    unnamed = api.post(f"/v1/streams/{names[1]}/observations", json=ab_rows(10))
    assert "has ids" in unnamed.json()["detail"]


def test_a_copy_knows_that_its_outcomes_came_as_booleans(api, new_id):
    config = {"test": {"alternative": "less", "margin": 0.02}}
    stream, name = Analysis(api, new_id(), config), new_id()
    rows = [row | {"value": False} for row in ab_rows(4000)]
    safe_at = add(api, "streams", stream.name, rows)["stream"]["safe_as_rare_at"]
    assert ok(copy(stream, name), 201)["safe_as_rare_at"] == safe_at > 0
    assert_verified(api, name)
