"""Events that are replaced or deleted leave the log, and experiments follow."""

import random

import pytest
from sqlalchemy import select

import waitstream
from tests.events import logs
from tests.events.helpers import (
    event,
    exposure,
    flag,
    kept,
    ok,
    open_site,
    posthog,
    simple,
    warnings,
)
from tests.events.logs import at
from tests.events.test_checks import outcome
from tests.support.databases import sqlite_url
from waitstream.store import tables
from waitstream.store.events.head import RETRACTIONS

SPENT = {"spent": {"event": "purchase", "aggregate": "sum", "property": "total", "window": "1d"}}
URL = "/v1/experiments/test"


def order(id, total, hour=1, unit="a", **others):
    return event("purchase", unit, hour, id=id, total=total, **others)


def outcomes(answer):
    return answer["accepted"], answer["replaced"], answer["duplicates"]


def delete(site, **body):
    return ok(site.client.post("/v1/events/deletions", json=body))["events"]


def names(site):
    listed = ok(site.client.get("/v1/events/names"))
    return [{**each, "last_time": None} for kind in listed.values() for each in kind]


def spent(site, hour=48):
    site.complete(hour)
    return [row["spent"] for row in site.rows()]


@pytest.fixture
def shop(site):
    site.clock.hour = 50
    site.create(simple(None, SPENT))
    site.send(exposure("a", 0, id="1"), order("1", 10))
    return site


def test_an_id_with_other_content_replaces_its_event(shop):
    assert outcomes(shop.send(order("1", "10,00 €"))) == (0, 0, 1)
    assert outcomes(shop.send(order("1", 7))) == (0, 1, 0)
    assert outcomes(shop.send(order("1", 7, hour=30))) == (0, 1, 0)
    assert outcomes(shop.send(order("1", 7, hour=2), order("2", 1))) == (1, 1, 0)
    for time in (None, at(60)):  # With no usable time of its own, it keeps the one that it had.
        assert outcomes(shop.send(order("1", 7) | {"time": time})) == (0, 0, 1)
    assert outcomes(shop.send(order("1", 5) | {"time": None})) == (0, 1, 0)
    refused = shop.client.post("/v1/events", json=[order("2", 9), order("1", 9, unit="b")])
    assert (refused.status_code, "another unit" in refused.text) == (422, True)
    assert spent(shop) == [6]
    assert [each["count"] for each in names(shop)] == [1, 2, 1]


def test_the_last_version_in_a_request_stands(shop):
    versions = [order("2", 1), order("2", 2), order("2", 2), order("1", 3), order("1", 10)]
    answer = shop.send(*versions)
    assert (outcomes(answer), list(warnings(answer))) == ((1, 3, 1), ["ids_repeated"])
    assert spent(shop) == [12]
    shop.send(*versions)
    assert (shop.state()["revision"], spent(shop)) == (1, [12])


def test_an_sdk_that_tries_again_with_another_clock_changes_nothing(shop):
    for hour, total in ((2, 5), (30, 5), (30, 5)):
        message = {"messageId": "m", "userId": "a", "event": "purchase", "timestamp": at(hour)}
        batch = [message | {"properties": {"total": total}}]
        ok(shop.client.post("/v1/batch", json={"batch": batch}))
    assert spent(shop) == [15]


@pytest.mark.parametrize(
    ("before", "after", "total"),
    [(order("2", 5), order("2", 1), 11), (order("2", 5, hour=30), order("2", 5), 15)],
)
def test_a_correction_of_what_was_scored_starts_a_revision(shop, before, after, total):
    shop.send(before)
    shop.complete(48)
    shop.send(after)
    assert (shop.state()["revision"], spent(shop)) == (2, [total])
    assert ok(shop.client.get(f"{URL}/revisions"))["items"][-1]["cause"] == "restated_events"


def test_deleted_events_are_gone_and_can_be_sent_again(shop):
    orders = [order("2", 1, 2), event("Purchase", "a", 3, total=2), order("4", 4, 4)]
    shop.send(*orders, event("visit", "a", 3))
    assert spent(shop) == [17]
    span = {"event": "purchase", "from": at(2), "to": at(4)}
    assert (delete(shop, **span, dry_run=True), len(kept(shop))) == (2, 6)
    assert (delete(shop, **span), delete(shop, **span)) == (2, 0)
    assert delete(shop, ids=[1, "9"], dry_run=True) == 2
    assert delete(shop, ids=[1, "9"], event="purchase") == 1
    assert (kept(shop), spent(shop)) == (["exposure", "visit", "purchase"], [4])
    assert [each["name"] for each in names(shop)] == ["exposure", "purchase", "visit", "test"]
    assert outcomes(shop.send(*orders)) == (2, 0, 1)


@pytest.mark.parametrize(
    "body", [{}, {"event": "purchase"}, {"event": "purchase", "from": at(2), "to": at(1)}]
)
def test_a_deletion_must_say_what_it_takes(shop, body):
    assert shop.client.post("/v1/events/deletions", json=body).status_code == 422


def test_a_range_is_replaced_as_one_change(shop):
    def table(*totals):
        return [event("purchase", "a", hour, total=n) for hour, n in enumerate(totals, 2) if n]

    shop.send(*table(1, 2, 4, 8), exposure("b", 0, experiment="other"), order("x", 9, 3, "b"))
    new = [*table(1, None, 3), exposure("a", 0, id="1"), order("x", 100, 3)]
    for counts, deleted in (((2, 0, 2), 3), ((0, 0, 4), 0)):
        answer = ok(shop.client.post("/v1/events/replacements", json=new))
        assert (outcomes(answer), answer["deleted"]) == (counts, deleted)
    refused = shop.client.post(
        "/v1/events/replacements", json=[*table(5, 5), order("1", 1, 3, "c")]
    )
    assert refused.status_code == 422
    assert spent(shop) == [10 + 1 + 3 + 8 + 100]
    assert [each["name"] for each in names(shop)][-2:] == ["other", "test"]


def test_a_retraction_lasts_until_it_is_taken_in_or_erased(shop):
    def retractions():
        query = select(tables.event_pages.c.prefixes).filter_by(subject=RETRACTIONS)
        with shop.services.database.read() as connection:
            return len(b"".join(connection.scalars(query))) // 4

    shop.send(order("1", 2))
    assert retractions() == 1
    shop.work()
    assert retractions() == 0
    shop.send(order("1", 3))
    ok(shop.client.post("/v1/erasures", json={"units": ["a"]}))
    assert retractions() == 0


def test_the_library_replaces_what_it_has_not_scored():
    experiment = waitstream.Experiment(simple(None, SPENT))
    experiment.add_events([exposure("a", 0, id="1"), exposure("b", 40), order("1", 10)])
    corrected = [exposure("a", 0, "treatment", id="1"), order("1", 7), exposure("b", 40)]
    assert outcomes(experiment.add_events(corrected)) == (0, 2, 1)
    experiment.add_events([order("2", 5, 41, "b")])
    assert outcome(experiment.complete(at(30)))[1] == []
    assert outcomes(experiment.add_events([order("2", 4, 41, "b")])) == (0, 1, 0)
    state = experiment.complete(at(99))
    assert [arm["mean"] for arm in state["comparisons"][0]["arms"].values()] == [4, 7]
    experiment.add_events([order("1", 1)])
    assert ("late_events", "spent") in outcome(experiment.complete(at(99)))[1]


def restate(site, rng, log):
    """Make one change on the server, and the same in `log`, a plain dict of the events."""
    named = sorted(key for key, each in log.items() if "id" in each)
    chosen, name = rng.sample(named, 15), rng.choice(["purchase", "exposure", "login"])
    start = rng.randrange(0, 90)
    span = [
        k for k, e in log.items() if e["event"] == name and at(start) <= e["time"] < at(start + 20)
    ]
    match rng.choice(["replace", "replace", "ids", "range", "table"]):
        case "replace":
            before = {key: log[key]["time"] for key in chosen if log[key]["event"] == "exposure"}
            for key in chosen:
                changes = [{"time": at(rng.randrange(99))}, {"revenue": 3}, {"arm": "treatment"}]
                changes += [{"anonymous_id": None}] * bool(log[key]["unit"])
                log[key] = log[key] | rng.choice(changes)
            site.send(*map(log.get, chosen))
            for key, time in before.items():
                log[key] = log[key] | {"time": min(time, log[key]["time"])}
        case "ids":
            assert delete(site, ids=[log.pop(key)["id"] for key in chosen]) == len(chosen)
        case "range":
            assert delete(site, event=name, **{"from": at(start), "to": at(start + 20)}) == len(
                span
            )
            for key in span:
                del log[key]
        case "table":
            span.sort(key=lambda key: log[key]["time"])
            for key in span[1:-1:2]:
                del log[key]
            ok(site.client.post("/v1/events/replacements", json=[log[k] for k in span if k in log]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_latest_revision_equals_a_new_experiment_on_the_final_log(
    database_url, tmp_path, monkeypatch, seed
):
    monkeypatch.setattr("waitstream.store.events.segments.PAGE_RECORDS", 7)
    monkeypatch.setattr("waitstream.store.events.segments._MERGED_AT_LEAST", 3)
    rng, assigned_by = random.Random(seed), ("unit", "anonymous_id")[seed % 2]
    events = list(
        {str(each): each for each in logs.generate(seed, "test", assigned_by, 40)}.items()
    )
    rng.shuffle(events)
    log, late = dict(events[60:]), events[:60]
    with open_site(database_url, 300) as site:
        site.create(logs.configuration("test", assigned_by))
        site.send(*log.values())
        for turn in range(3):
            site.complete(100 + 50 * turn)
            site.send(*dict(late[turn::3]).values())
            log.update(late[turn::3])
            for _ in range(3):
                restate(site, rng, log)
        edit = {"events": {"fields": {"largest": {"window": "30h"}}}}
        ok(site.client.patch(URL, json=edit))
        site.work()
        state, rows, listed = site.complete(290), site.rows(), names(site)
    with open_site(sqlite_url(tmp_path / "fresh.db"), 300) as fresh:
        fresh.send(*log.values())
        fresh.create(state["config"])
        new = fresh.complete(290)
        assert (rows, listed) == (fresh.rows(), names(fresh))
    assert state["events"] == new["events"]
    for own, other in zip(state["comparisons"], new["comparisons"], strict=True):
        assert (own["arms"], own["e_value"]) == (other["arms"], other["e_value"])


def test_a_link_that_comes_late_or_goes_starts_a_revision(shop):
    def revised():
        shop.clock.hour += 25  # At most one a day starts by itself.
        return shop.state()["revision"], spent(shop)

    shop.send(order("2", 500, unit=None, anonymous_id="phone"))
    assert spent(shop) == [10]
    shop.send(
        event("login", "a", 30, anonymous_id="phone"), event("login", "a", 2, anonymous_id="pc")
    )
    assert revised() == (1, [10])  # One is after the window, and the other brings no event.
    shop.send(event("login", "a", 2, anonymous_id="phone", id="in"))
    assert revised() == (2, [510])
    delete(shop, ids=["in"])
    assert revised() == (3, [10])


def test_a_late_join_of_posthog_starts_a_revision(site):
    site.clock.hour = 50
    site.create(simple(None, SPENT))
    posthog(site, flag("visitor", "control"), ("purchase", "user", {"total": 500}))
    assert spent(site) == [0]
    posthog(site, ("$identify", "user", {"$anon_distinct_id": "visitor"}))
    assert (site.state()["revision"], spent(site)) == (2, [500])


def test_a_correction_may_spell_its_name_otherwise(shop):
    assert outcomes(shop.send(order("1", 10) | {"event": "Purchase"})) == (0, 0, 1)
    assert outcomes(shop.send(order("1", 7) | {"event": "Purchase"})) == (0, 1, 0)
    assert spent(shop) == [7]
    assert delete(shop, ids=["1"]) == 2


def test_one_request_may_expose_a_unit_to_two_experiments(shop):
    assert outcomes(shop.send(exposure("a", 0, experiment="other", id="1"))) == (1, 0, 0)
    assert spent(shop) == [10]


@pytest.mark.parametrize("more", [{}, {"page": "cart"}])
def test_an_exposure_that_keeps_its_id_at_every_visit_keeps_its_first_time(shop, more):
    visits = [exposure("a", 0, id="1"), order("1", 10)], [exposure("a", 5, id="1", **more)]
    shop.send(*visits[1])
    assert spent(shop) == [10]
    experiment = waitstream.Experiment(simple(None, SPENT))
    for visit in visits:
        experiment.add_events(visit)
    assert experiment.complete(at(48))["comparisons"][0]["arms"]["control"]["mean"] == 10
