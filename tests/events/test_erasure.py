"""Erasing units."""

import pytest

from tests.events.helpers import event, exposure, flag, kept, ok, open_site, posthog, simple
from tests.support.databases import sqlite_url
from tests.support.jobs import eventually
from waitstream.intake.identity import id_keys
from waitstream.server.events import erasure, service
from waitstream.server.verify import verify_database
from waitstream.store import analyses, codec
from waitstream.store.ids import index, runs

SECRET, DEVICE = "erased-person@example.com", "erased-device-0001"


def test_a_unit_that_loses_events_to_an_erasure_is_not_scored_without_them(site):
    site.clock.hour = 100
    site.create(simple(None))
    site.send(exposure("u", 0), event("purchase", "u", 1, anonymous_id="d"), exposure("v", 0))
    site.work()
    ok(site.client.post("/v1/erasures", json={"units": ["d"]}))
    site.complete(90)
    assert [row["id"] for row in site.rows()] == ["v"]


def test_erasing_a_posthog_user_erases_the_visitor_that_it_was(site):
    site.clock.hour = 100
    site.create(simple(None, events={"assigned_by": "anonymous_id"}))
    login = ("$identify", "user", {"$anon_distinct_id": "visitor"})
    posthog(site, flag("visitor", "control"), login, ("purchase", "user", {}), flag("x", "control"))
    site.work()
    assert ok(site.client.post("/v1/erasures", json={"units": ["user"]}))["events"] == 3
    site.complete(90)
    assert [row["id"] for row in site.rows()] == ["x"]


def test_an_erased_account_stays_out_of_look_ups_and_revisions(site):
    site.clock.hour = 100
    site.create(simple(None, events={"assigned_by": "account"}))
    site.send(exposure("u", 0, account="gone"), exposure("v", 0, account="kept"))
    site.complete(90)
    ok(site.client.post("/v1/erasures", json={"units": ["gone"]}))
    assert site.client.get("/v1/experiments/test/units/gone").status_code == 404
    ok(site.client.post("/v1/experiments/test/revisions"))
    assert site.state()["revision"] == 2
    assert [row["id"] for row in site.rows()] == ["kept"]


def populate(site):
    site.clock.hour = 100
    site.create(simple(None))
    site.create(
        simple(None, events={"experiment": "test", "assigned_by": "anonymous_id"}), "devices"
    )
    site.create(simple(None, events={"experiment": "test"}), "unfinished")
    site.send(*(exposure(f"u{n}", 1, anonymous_id=f"d{n}") for n in range(40)))
    theirs = [
        exposure(SECRET, 1, anonymous_id=DEVICE),
        event("purchase", None, 2, anonymous_id=DEVICE),
        event("visit", SECRET, 3, anonymous_id="d0"),
    ]
    site.send(*theirs)
    site.complete(100)
    site.complete(100, "devices")
    site.complete(2, "unfinished")
    rows = [{"id": id, "arm": "control", "value": 1} for id in (SECRET, "other")]
    for name in ("rows", "deleted"):
        ok(site.client.put(f"/v1/streams/{name}", json={}))
        ok(site.client.post(f"/v1/streams/{name}/observations", json=rows))
    site.client.delete("/v1/streams/deleted")
    return theirs, rows


@pytest.mark.slow
def test_an_erased_unit_is_in_no_answer_and_does_not_come_back(database_url):
    with open_site(database_url) as site:
        theirs, rows = populate(site)
        before = site.state()["comparisons"]
        answer = ok(site.client.post("/v1/erasures", json={"units": [SECRET]}))
        assert answer == {"id": answer["id"], "status": "done", "units": 1, "events": 3, "rows": 3}
        assert ok(site.client.post("/v1/erasures", json={"units": [SECRET]}))["events"] == 0

        assert site.send(*theirs, event("visit", "u0", 4, anonymous_id="d0"))["skipped"] == 3
        again = ok(site.client.post("/v1/streams/rows/observations", json=rows))
        assert (again["skipped"], again["duplicates"], again["stream"]["t"]) == (1, 1, 2)
        assert site.state()["comparisons"] == before
        assert [(r["bought"]) for r in site.rows() if r["id"] is None] == [1]
        assert site.complete(100, "unfinished")["comparisons"][0]["t"] == 40
        assert kept(site, "u0") == ["exposure", "visit"]
        for name in ("experiments/test", "experiments/devices", "streams/rows"):
            assert "erased-" not in site.client.get(f"/v1/{name}/observations?format=csv").text
        assert site.client.get(f"/v1/experiments/test/units/{SECRET}").status_code == 404
        assert [r.differences for r in verify_database(site.services.database)] == [[]] * 4


def test_an_erased_id_is_in_none_of_sqlites_files(tmp_path, monkeypatch):
    def traces():
        return sum(file.read_bytes().count(b"erased-") for file in tmp_path.iterdir())

    monkeypatch.setattr(codec, "WORTH_COMPRESSING", 2**30)
    with open_site(sqlite_url(tmp_path / "a.db")) as site:
        populate(site)
        site.work()
        assert traces()
        ok(site.client.post("/v1/erasures", json={"units": [SECRET]}))
        assert traces() == 0


@pytest.mark.parametrize("units", [[], [""], [1.5], ["x" * 300], ["a"] * 10_001])
def test_an_erasure_needs_usable_ids(site, units):
    assert site.client.post("/v1/erasures", json={"units": units}).status_code == 422


def finished(site, begun):
    url = f"/v1/erasures/{begun['id']}"
    return eventually(lambda: (found := ok(site.client.get(url)))["status"] == "done" and found, 60)


@pytest.mark.slow
def test_ids_are_hidden_at_once_and_a_restart_finishes_the_task(database_url, monkeypatch):
    units = [SECRET, *(f"u{n}" for n in range(10, 40))]
    monkeypatch.setattr(service, "ERASURE_WAIT", 0)
    monkeypatch.setattr(erasure, "_FEWEST_UNITS", 4)
    with open_site(database_url) as site, monkeypatch.context() as stalled:
        theirs, rows = populate(site)
        stalled.setattr(erasure, "carry_out", lambda _, task: task.wait(60) and 0.0)
        answer = site.client.post("/v1/erasures", json={"units": units})
        begun = ok(site.client.get(answer.headers["location"]))
        assert (answer.status_code, begun["status"], begun["events"]) == (202, "running", 0)
        for name in ("experiments/test", "experiments/devices", "streams/rows"):
            assert "erased-" not in site.client.get(f"/v1/{name}/observations?format=csv").text
        assert site.client.get(f"/v1/experiments/devices/units/{DEVICE}").status_code == 404
        assert "erased-" not in str(site.unit("d0", "devices"))
        assert site.send(*theirs)["skipped"] == 3
        assert ok(site.client.post("/v1/streams/rows/observations", json=rows))["skipped"] == 1
    with open_site(database_url, 100) as site:
        done = finished(site, begun)
        assert (done["units"], done["events"], done["rows"]) == (31, 33, 63)
        assert site.complete(100, "unfinished")["comparisons"][0]["t"] == 10
        assert [r.differences for r in verify_database(site.services.database)] == [[]] * 4


@pytest.mark.parametrize("id", [SECRET, 31415926])
def test_stored_answers_lose_the_id_and_are_still_replayed(api, new_id, id):
    url = f"/v1/streams/{new_id()}"
    ok(api.put(url, json={}))
    id = f"{id}-{new_id()}" if isinstance(id, str) else id

    def post(number):
        shifted = [{"arm": id, "value": 1}] if number == 1 else []
        rows, key = (
            [{"arm": "control", "value": number}, *shifted],
            {"Idempotency-Key": str(number)},
        )
        return api.post(f"{url}/observations?skip_invalid=true", json=rows, headers=key).text

    first = [post(number) for number in range(5)]
    assert str(id) in first[1]
    ok(api.post("/v1/erasures", json={"units": [id]}))
    shown = f'\\"{id}\\"' if isinstance(id, str) else str(id)
    assert [post(number) for number in range(5)] == [a.replace(shown, "[erased]") for a in first]
    assert str(id) not in api.get(url).text + post(5)


def test_no_stored_filter_passes_an_erased_id(site, monkeypatch):
    def passing():
        hashes = runs.Hashes(runs.entries_of(id_keys(ids[:50])))
        with site.services.database.read() as connection:
            owner = analyses.find(connection, "stream", "rows").key
            [run] = runs.read_manifests(connection, [owner])[owner].runs
            return len(hashes.passing(runs.read_filter(connection, owner, run)))

    ids = [f"user-{number}" for number in range(index.SMALLEST_RUN)]
    ok(site.client.put("/v1/streams/rows", json={}))
    rows = [{"id": id, "arm": "control", "value": 1} for id in ids]
    ok(site.client.post("/v1/streams/rows/observations", json=rows))
    assert passing() == 50
    ok(site.client.post("/v1/erasures", json={"units": ids[:50]}))
    assert passing() == 0
    again = ok(site.client.post("/v1/streams/rows/observations", json=rows))
    assert (again["skipped"], again["duplicates"]) == (50, len(ids) - 50)
