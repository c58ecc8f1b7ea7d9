"""When a unit is scored, rule by rule."""

import pytest

from tests.events.helpers import BOUGHT, event, exposure, ok, open_site, scored, simple, warnings
from tests.events.logs import at
from tests.support.databases import sqlite_url

CRASHED = {"crashed": {"event": "error", "aggregate": "any", "window": "1h"}}


def ids(site):
    return [row["id"] for row in site.rows()]


def test_a_unit_keeps_its_first_arm_whichever_exposure_arrives_first(site):
    site.clock.hour = 3
    site.create(simple())
    site.send(exposure("a", 2, "control"), exposure("b", 1.5), exposure("b", 2.5))
    site.work()
    site.send(exposure("a", 1, "treatment"))
    state = site.advance_to(30)
    assert [(row["id"], row["arm"]) for row in site.rows()] == [
        ("a", "treatment"),
        ("b", "control"),
    ]
    assert state["events"]["arms"] == {
        "control": {"exposed": 1, "in_two_arms": 0, "late": 0},
        "treatment": {"exposed": 1, "in_two_arms": 1, "late": 0},
    }
    assert "1 of 2 units" in warnings(state)["units_in_two_arms"]


@pytest.mark.slow
def test_each_metric_waits_only_for_its_own_window_and_the_lateness(site):
    site.create(simple(fields=BOUGHT | CRASHED))
    site.send(exposure("a", 0))
    seen = {hour: site.advance_to(hour) for hour in (0.99, 1.01, 1.99, 2, 24.99, 25)}
    assert [(state["t"], *scored(state)) for state in seen.values()] == [
        (0, 0, 0),
        (1, 0, 0),
        (1, 0, 0),
        (1, 0, 1),
        (1, 0, 1),
        (1, 1, 1),
    ]
    assert seen[2]["events"]["metrics"] == {
        "bought": {"waiting": 1, "final_through": None},
        "crashed": {"waiting": 0, "final_through": at(0)},
    }


def test_a_backfill_sent_one_arm_at_a_time_waits_and_comes_out_in_order(site):
    site.clock.hour = 100
    site.create(simple())
    site.send(exposure("c1", 1), exposure("c3", 3))
    assert scored(site.advance_to(100.5)) == [0]
    site.send(exposure("t2", 2, "treatment"), event("purchase", "c1", 5))
    assert scored(site.advance_to(101.2)) == [1]
    site.advance_to(101.5)
    assert [(row["id"], row["bought"]) for row in site.rows()] == [("c1", 1), ("t2", 0), ("c3", 0)]


def test_complete_scores_the_windows_that_have_ended_and_no_others(site):
    site.clock.hour = 100
    site.create(simple(lateness=None))
    site.send(exposure("a", 1), exposure("b", 2), exposure("c", 25))
    assert site.advance_to(1000)["t"] == 0
    state = site.complete(25)
    assert (state["t"], scored(state), ids(site)) == (2, [1], ["a"])
    assert site.complete(25) == state

    future = site.client.post("/v1/experiments/test/complete", json={"through": at(1001)})
    assert (future.status_code, future.json()["errors"][0]["field"]) == (422, "through")
    ok(site.client.post("/v1/experiments/test/close"))
    closed = site.client.post("/v1/experiments/test/complete", json={"through": at(99)})
    assert (closed.status_code, ids(site)) == (409, ["a"])


def test_closing_stops_the_clock_too(site):
    site.create(simple())
    site.send(exposure("a", 0))
    site.work()
    ok(site.client.post("/v1/experiments/test/close"))
    assert site.advance_to(50)["t"] == 0


def test_a_late_event_is_counted_and_not_applied_until_a_revision(site, no_revisions):
    site.create(simple())
    site.send(
        exposure("a", 0, "treatment"),
        exposure("b", 0),
        {**event("login", "a", 0), "anonymous_id": "d"},
    )
    before = site.advance_to(30)
    after_its_window = event("purchase", "b", 24)
    site.send(after_its_window, {"event": "purchase", "anonymous_id": "d", "time": at(23)})
    state = site.state()
    assert state["comparisons"] == before["comparisons"]
    assert [arm["late"] for arm in state["events"]["arms"].values()] == [0, 1]
    assert state["events"]["late_events"] == 1
    assert "Scoring again takes them in" in warnings(state)["late_events"]
    assert (site.unit("a")["fields"], site.unit("a")["late"]) == ({"bought": 0}, True)
    assert "waitstream_late_events 1.0" in site.client.get("/metrics").text


def test_a_late_exposure_is_scored_once_final_and_holds_nobody_back(site, no_revisions):
    site.clock.hour = 10
    site.create(simple())
    site.send(exposure("b", 5), exposure("c", 10))
    site.advance_to(34.5)
    site.send(exposure("a", 1), event("purchase", "a", 2))
    site.advance_to(35)
    assert ids(site) == ["b", "c"]
    state = site.advance_to(35.5)
    assert [(row["id"], row["bought"]) for row in site.rows()][2:] == [("a", 1)]
    assert (state["t"], state["events"]["arms"]["control"]["late"]) == (3, 1)


def test_an_exposure_that_only_the_split_check_has_passed_keeps_its_place_for_a_metric(site):
    site.clock.hour = 10
    site.create(simple())
    site.send(exposure("b", 5))
    site.advance_to(29.5)
    site.send(exposure("a", 1))
    assert scored(site.advance_to(30.2)) == [0]
    site.advance_to(30.5)
    assert ids(site) == ["a", "b"]


def test_an_earlier_exposure_of_a_counted_unit_changes_nothing_but_the_counts(site, no_revisions):
    site.clock.hour = 10
    site.create(simple())
    site.send(exposure("a", 5))
    site.advance_to(12)
    site.send(exposure("a", 1, "treatment"))
    state = site.advance_to(40)
    assert state["events"]["arms"]["control"] == {"exposed": 1, "in_two_arms": 1, "late": 1}
    assert site.unit("a")["exposed_at"] == at(5)


@pytest.mark.parametrize(("lateness", "minutes"), [("1h", 10), ("2m", 2)])
@pytest.mark.parametrize("restart", [True, False], ids=["start", "outage"])
@pytest.mark.slow
def test_senders_get_time_to_catch_up(tmp_path, restart, lateness, minutes):
    def catch_up(site):
        assert site.state()["t"] == 0
        site.send(event("purchase", "a", 1))
        assert site.advance_to(50 + (minutes - 0.1) / 60)["t"] == 0
        assert float(site.client.get("/metrics").text.split("lag_seconds ")[-1].split()[0]) > 3600
        site.advance_to(50 + minutes / 60)
        assert [row["bought"] for row in site.rows()] == [1]

    url = sqlite_url(tmp_path / "waitstream.db")
    with open_site(url) as site:
        site.create(simple(lateness))
        site.send(exposure("a", 0))
        site.work()
        site.work()
        if not restart:
            site.clock.hour = 50
            return catch_up(site)
    with open_site(url, 50) as site:
        catch_up(site)


def test_the_split_check_does_not_wait_for_outcomes(site):
    site.create(simple())
    site.send(*(exposure(f"u{n}", 0, "treatment" if n % 5 else "control") for n in range(400)))
    state = site.advance_to(2)
    assert (state["split"]["alarm"], scored(state)) == (True, [0])


def test_a_ramp_and_the_end_of_enrolment_raise_no_alarm(site):
    def change(hour, allocation):
        body = {"from": at(hour), "allocation": allocation}
        return site.client.post("/v1/experiments/test/allocations", json=body)

    site.clock.hour = 4
    site.create(simple(lateness=None, allocation={"control": 9, "treatment": 1}))
    ok(change(2, {"control": 1, "treatment": 1}))
    ok(change(3, None))
    for hour, period in ((1, 10), (2, 2), (3, 1)):
        arms = ["control" if n % period else "treatment" for n in range(300)]
        site.send(*(exposure(f"{hour}-{n}", hour, arm) for n, arm in enumerate(arms)))
    site.send(*(exposure(f"1-{n}", 3.5, "treatment") for n in range(300)))
    site.clock.hour = 50
    state = site.complete(50)
    assert (state["counts"], state["split"]["alarm"]) == ({"control": 420, "treatment": 180}, False)
    assert state["events"]["arms"]["treatment"] == {"exposed": 180, "in_two_arms": 0, "late": 0}
    assert [row["share_treatment"] for row in site.rows()] == [0.1] * 300 + [0.5] * 300
    assert site.unit("3-0")["left_out"]

    assert change(3, None).status_code == 200
    assert ok(change(2.5, None))["revising"]
    assert "not one of the arms" in change(60, {"control": 1, "other": 1}).json()["detail"]


def test_an_exposures_own_shares_come_first_and_impossible_ones_are_left_out(site):
    site.clock.hour = 50
    site.create(simple(lateness=None))
    site.send(
        exposure("a", 1, share_treatment=0.25),
        exposure("b", 2, "treatment", share_treatment=0),
        exposure("c", 3, share_treatment="half"),
        exposure("d", 4, share_treatment=0.5, share_control=0.9),
    )
    site.send(exposure("e", 5), allocation="control:4,treatment:1")
    state = site.complete(50)
    assert [(row["id"], row["share_control"]) for row in site.rows()] == [("a", 0.75), ("e", 0.8)]
    assert "3 exposures" in warnings(state)["exposures_without_share"]


def test_two_experiments_share_exposures_and_one_may_start_later(site):
    site.clock.hour = 50
    site.send(exposure("a", 1), exposure("b", 3), exposure("c", 3, experiment="other"))
    site.create(simple(lateness=None))
    site.create(simple(None, CRASHED, {"experiment": "test", "from": at(2)}), "midway")
    assert [site.complete(50, name)["t"] for name in ("test", "midway")] == [2, 1]


def test_an_experiment_takes_either_rows_or_events(site):
    site.create(simple())
    site.create({"metrics": [{"name": "bought"}]}, "rows")
    posted = site.client.post(
        "/v1/experiments/test/observations", json={"arm": "control", "bought": 1}
    )
    assert (posted.status_code, "/v1/events" in posted.text) == (422, True)
    assert (
        site.client.post("/v1/experiments/rows/complete", json={"through": at(0)}).status_code
        == 409
    )


def test_each_stage_has_a_history_of_its_own(site):
    site.clock.hour = 50
    site.create(simple(None, BOUGHT | CRASHED))
    site.send(*(exposure(f"u{n}", n, ["control", "treatment"][n % 2]) for n in range(40)))
    site.complete(50)
    for index, last in enumerate([27, 40]):
        points = ok(site.client.get(f"/v1/experiments/test/comparisons/{index}/history"))["items"]
        assert [point["t"] for point in points] == list(range(1, last + 1))


def test_complete_goes_no_further_than_the_servers_clock(site):
    site.clock.hour = 23.95
    site.create(simple())
    site.send(exposure("a", 0))
    assert site.complete(24.02)["comparisons"][0]["t"] == 0


def test_a_unit_whose_first_exposure_moves_is_not_scored_again_at_its_old_place(site):
    site.clock.hour = 500
    site.create(simple(None))
    for hour in (200, 1):
        site.send(exposure("a", hour))
        site.work()
    assert site.complete(100)["t"] == site.complete(400)["t"] == len(site.rows()) == 1
