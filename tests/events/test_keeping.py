"""Retention, erasure, backups and `verify`."""

import sqlite3
from contextlib import closing
from unittest import mock

import pytest

from tests.events.helpers import event, exposure, flag, ok, open_site, posthog, simple, warnings
from tests.events.logs import configuration, generate
from tests.support.databases import sqlite_url
from waitstream.analysis.times import show_time
from waitstream.server import clock
from waitstream.server.verify import verify_database
from waitstream.store import codec
from waitstream.store.backup import back_up, restore
from waitstream.store.database import Database

SECRET, DEVICE = "erased-person@example.com", "erased-device-0001"


def kept(site, unit="a"):
    return [each["event"] for each in site.unit(unit)["events"]]


def test_old_events_go_unless_an_open_experiment_needs_them(database_url):
    with open_site(database_url, keep_events="2d") as site:
        site.create(simple())
        site.create(simple(None, events={"experiment": "test"}), "waiting")
        first = [exposure("a", 0), event("purchase", "a", 0)]
        site.send(*first)
        site.advance_to(47)
        site.send(event("visit", "a", 47))
        site.advance_to(60)
        assert kept(site) == ["exposure", "purchase", "visit"]
        site.complete(60, "waiting")
        ok(site.client.post("/v1/experiments/waiting/close"))
        assert kept(site) == ["visit"]
        assert site.rows("waiting") == site.rows()

        assert site.send(*first)["accepted"] == 2
        assert site.advance_to(200)["t"] == 1
        assert kept(site) == []


def test_a_lookback_longer_than_the_retention_keeps_its_events(tmp_path):
    fields = {"before": {"event": "purchase", "aggregate": "count", "lookback": "5d"}}
    with open_site(sqlite_url(tmp_path / "a.db"), keep_events="1d") as site:
        site.create(simple(fields=fields))
        site.send(event("purchase", None, 0, anonymous_id="d"))
        site.send(event("login", "a", 0, anonymous_id="d"))
        site.advance_to(100)
        site.send(exposure("a", 100))
        site.advance_to(102)
        assert site.rows()[0]["before"] == 1


def test_an_experiment_says_if_its_first_exposures_had_gone(tmp_path):
    with open_site(sqlite_url(tmp_path / "a.db"), keep_events="2d") as site:
        site.create(simple())
        site.send(exposure("a", 0), exposure("b", 0))
        site.advance_to(100)
        site.send(exposure("a", 100), exposure("a", 100, experiment="other"))
        site.create(simple(events={"experiment": "test"}), "second")
        site.create(simple(), "other")
        assert warnings(site.state("second"))["exposures_dropped"].startswith("2 exposures")
        for name in ("test", "other"):
            assert "exposures_dropped" not in warnings(site.state(name))


def test_a_link_stays_as_long_as_the_events_that_came_with_it(tmp_path):
    config = simple(None, events={"assigned_by": "anonymous_id", "experiment": "test"})
    with (
        open_site(sqlite_url(tmp_path / "a.db"), 5, keep_events="10d") as site,
        mock.patch.object(clock, "now", side_effect=lambda: show_time(site.clock())),
    ):
        site.create(config)
        site.send(exposure(None, 0, anonymous_id="d"), event("purchase", "u", 1, anonymous_id="d"))
        site.advance_to(300)
        site.create(config, "second")
        ok(site.client.post("/v1/experiments/test/close"))
        site.work()
        site.complete(290, "second")
        assert site.rows("second")[0]["bought"] == 1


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


def test_an_erased_unit_is_in_no_answer_and_does_not_come_back(database_url):
    with open_site(database_url) as site:
        theirs, rows = populate(site)
        before = site.state()["comparisons"]
        answer = ok(site.client.post("/v1/erasures", json={"units": [SECRET]}))
        assert answer == {"units": 1, "events": 3, "rows": 3}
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


def test_a_backup_goes_on_as_the_original_does(database_url, tmp_path):
    events = generate(4, "test", people=60)
    with open_site(sqlite_url(tmp_path / "a.db"), 300) as site:
        site.create(configuration("test"))
        site.send(*events)
        site.complete(70)
        back_up(site.services.database, tmp_path / "backup.db")
        expected = site.complete(300)
    with closing(Database(database_url)) as database:
        restore(tmp_path / "backup.db", database)
    with open_site(database_url, 300) as site:
        assert site.send(*events)["accepted"] == 0
        assert site.complete(300) == expected


@pytest.mark.parametrize(
    ("damage", "finding"),
    [
        ("DELETE FROM chunks WHERE last_row = (SELECT max(last_row) FROM chunks)", "state.rows"),
        ("DELETE FROM chunks WHERE last_row = (SELECT min(last_row) FROM chunks)", "missing"),
        ("DELETE FROM checkpoints WHERE at_row > 1e9", "checkpoints: missing"),
        ("DELETE FROM event_segments WHERE subject >= 0", "differ from their finished rows"),
    ],
)
def test_verify_finds_damage_in_any_stage(site, damage, finding):
    site.clock.hour = 300
    site.create(configuration("test"))
    site.send(*generate(4, "test", people=20))
    site.complete(120)
    site.complete(300)
    database = site.services.database
    with closing(sqlite3.connect(database.url.database)) as connection, connection:
        connection.execute(damage)
    [report] = verify_database(database)
    assert finding in " ".join(report.differences)
