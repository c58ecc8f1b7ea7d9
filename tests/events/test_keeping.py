"""Retention, backups and `verify`."""

import sqlite3
from contextlib import closing
from unittest import mock

import pytest

from tests.events.helpers import (
    event,
    exposure,
    kept,
    ok,
    open_site,
    simple,
    warnings,
)
from tests.events.logs import configuration, generate
from tests.support.databases import sqlite_url
from waitstream.analysis.times import show_time
from waitstream.server import clock
from waitstream.server.verify import verify_database
from waitstream.store.backup import back_up, restore
from waitstream.store.database import Database


def test_old_events_go_once_no_open_experiment_needs_them(database_url):
    with open_site(database_url, keep_events="2d") as site:
        site.create(simple())
        first = [exposure("a", 0), event("purchase", "a", 0)]
        site.send(*first)
        site.advance_to(47)
        site.send(event("visit", "a", 47))
        site.advance_to(60)
        assert kept(site) == ["exposure", "purchase", "visit"]
        ok(site.client.post("/v1/experiments/test/close"))
        assert kept(site) == ["visit"]
        assert site.send(*first)["accepted"] == 2
        site.advance_to(200)
        assert kept(site) == []


@pytest.mark.parametrize("lateness", ["1h", None])
@pytest.mark.parametrize("earlier_units", [[], [exposure("b", 95)]], ids=["first", "after others"])
@pytest.mark.slow
def test_outcomes_wait_for_exposures_that_come_after_the_retention(
    tmp_path, lateness, earlier_units
):
    with open_site(sqlite_url(tmp_path / "a.db"), 100, keep_events="1d") as site:
        site.send(event("purchase", "a", 1))
        site.clock.hour = 110
        site.create(simple(lateness))
        site.send(event("visit", "c", 96), *earlier_units)
        site.advance_to(150)
        site.complete(150)
        site.advance_to(500)
        site.send(exposure("a", 0))
        site.advance_to(510)
        site.complete(510)
        assert site.unit("a")["fields"] == {"bought": 1}


def test_an_open_experiment_does_not_keep_what_came_before_its_time(tmp_path):
    with open_site(sqlite_url(tmp_path / "a.db"), keep_events="2d") as site:
        site.create(simple(), "earlier")
        site.send(event("visit", "a", 0))
        site.work()
        site.clock.hour = 100
        site.create(simple())
        site.send(exposure("a", 100))
        assert kept(site) == ["visit", "exposure"]
        ok(site.client.post("/v1/experiments/earlier/close"))
        assert kept(site) == ["exposure"]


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
        site.work()
        ok(site.client.post("/v1/experiments/test/close"))
        site.advance_to(100)
        site.send(exposure("a", 100), exposure("a", 100, experiment="other"))
        site.create(simple(events={"experiment": "test"}), "second")
        site.create(simple(), "other")
        assert "2 exposures" in warnings(site.state("second"))["exposures_dropped"]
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


@pytest.mark.slow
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
@pytest.mark.slow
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
