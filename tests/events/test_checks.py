"""Logs that would give wrong advice, and the checks that hold it."""

import numpy as np
import pytest

import waitstream
from tests.events.helpers import BOUGHT, event, exposure, ok, simple
from tests.events.logs import at

ARMS = ("control", "treatment")
ERRORS = {"event": "error", "aggregate": "any", "window": "1h"}
SPENT = {"event": "purchase", "aggregate": "sum", "property": "total", "window": "1d"}
GUARDRAIL = {"name": "failed", "role": "guardrail", "margin": 0.05}


def shop(units=1500, rates=(0.1, 0.3), seed=0, hours=48):
    """Each unit, its arm and the hour of its exposure; and the log, in which treatment wins."""
    rng = np.random.default_rng(seed)
    people = [(f"u{n}", int(rng.integers(2)), n * hours / units) for n in range(units)]
    log = [exposure(unit, hour, ARMS[arm]) for unit, arm, hour in people]
    log += [
        event("purchase", unit, hour + 0.5, total=20, id=f"order-{unit}")
        for unit, arm, hour in people
        if rng.random() < rates[arm]
    ]
    return people, log


def analysed(log, fields=BOUGHT, events=None, skip_invalid=False, **others):
    experiment = waitstream.Experiment(simple(None, fields, events, **others))
    experiment.add_events(log, skip_invalid=skip_invalid)
    return experiment.complete(at(2000))


def outcome(state):
    """Every action that was ever advised, and the checks that have failed."""
    actions = [change["action"] for change in state["recommendation"]["history"]]
    return actions, [(c["code"], c["metric"]) for c in state["checks"] if c["status"] == "failed"]


def test_a_sound_winner_ships():
    assert outcome(analysed(shop()[1])) == (["ship"], [])


def test_a_guardrail_that_matches_nothing_never_ships():
    people, log = shop(3000)
    log += [event("error", unit, hour) for unit, arm, hour in people[::6] if arm]
    metrics = [{"name": "bought"}, GUARDRAIL]
    state = analysed(log, {**BOUGHT, "failed": ERRORS | {"event": "eror"}}, metrics=metrics)
    assert outcome(state) == (["review"], [("field_unmatched", "failed")])
    reason = state["recommendation"]["arms"]["treatment"]["reasons"][0]
    assert "'error'" in reason["message"]
    assert "may_be_absent" in reason["message"]
    assert reason["message"].startswith(state["checks"][0]["plain"])
    assert "may_be_absent" not in state["checks"][0]["plain"] + state["summary"]
    absent = ERRORS | {"event": "outage", "may_be_absent": True}
    assert outcome(analysed(log, {**BOUGHT, "failed": absent}, metrics=metrics)) == (["ship"], [])


def test_an_amount_that_one_arm_names_otherwise_is_not_a_loss():
    people, log = shop(rates=(0.3, 0.3))
    treated = {unit for unit, arm, _ in people if arm}
    for each in log:
        if each["event"] == "purchase" and each["unit"] in treated:
            each["amount"] = each.pop("total")
    assert outcome(analysed(log, {"spent": SPENT})) == (["review"], [("events_left_out", "spent")])


@pytest.mark.parametrize(("strays", "expected"), [(10, "ship"), (30, "review")])
def test_exposures_to_an_unknown_arm_hold_from_one_in_a_hundred(strays, expected):
    log = shop()[1] + [exposure(f"x{n}", 1, "variant_b") for n in range(strays)]
    assert outcome(analysed(log))[0] == [expected]


def test_skipped_events_count_only_for_own_units_and_until_they_are_mended(site):
    site.clock.hour = 100
    log = shop()[1]
    orders = [each for each in log if each["event"] == "purchase"][:20]
    others = [event("purchase", f"stranger{n}", 1) | {"time": "soon"} for n in range(50)]
    site.send(*(each for each in log if each not in orders), *others, skip_invalid=True)
    site.create(simple(None))
    assert outcome(site.complete(100)) == (["ship"], [])
    site.send(log[0], *(each | {"time": "soon"} for each in orders), skip_invalid=True)
    assert outcome(site.state()) == (["ship", "review"], [("events_left_out", "bought")])
    site.send(*orders)
    assert outcome(site.state()) == (["ship"], [])


def test_more_log_ins_in_one_arm_are_not_more_purchases():
    rng, log = np.random.default_rng(0), []
    for unit, arm, hour in shop(2000)[0]:
        log.append(exposure(None, hour, ARMS[arm], anonymous_id=f"d{unit}"))
        if rng.random() < (0.3, 0.9)[arm]:
            log.append(event("login", unit, hour, anonymous_id=f"d{unit}"))
        if rng.random() < 0.3:
            log.append(event("purchase", unit, hour + 1))
    slow = {"slow": BOUGHT["bought"] | {"window": "999d"}}
    metrics = [{"name": "bought"}, {"name": "slow", "role": "info"}]
    state = analysed(log, BOUGHT | slow, {"assigned_by": "anonymous_id"}, metrics=metrics)
    assert outcome(state) == (["review"], [("links_differ", "bought")])


@pytest.mark.parametrize(("declared", "expected"), [(False, "broken"), (True, "ship")])
def test_units_in_two_arms_break_a_test_unless_a_ramp_moved_them(declared, expected):
    people, log = shop()
    log += [exposure(unit, 60, "treatment") for unit, _, _ in people]
    ramp = [{"from": at(50), "allocation": {"control": 1, "treatment": 99}}] * declared
    assert outcome(analysed(log, events={"allocations": ramp}))[0] == [expected]


def test_a_person_whose_devices_are_in_both_arms_is_counted():
    log = [
        exposure(f"u{n}", n + k / 2, ARMS[k * (n < 7)], anonymous_id=f"d{n}-{k}")
        for n in range(20)
        for k in range(2)
    ]
    arms = analysed(log, events={"assigned_by": "anonymous_id"})["events"]["arms"]
    assert [arm["in_two_arms"] for arm in arms.values()] == [7, 7]


def test_a_stray_early_exposure_does_not_start_the_span():
    log = [*shop(hours=24)[1], exposure("tester", -24 * 30)]
    assert outcome(analysed(log, not_before="7d"))[0] == []
    assert outcome(analysed(log, not_before="20h"))[0] == ["ship"]


def test_an_info_ratio_leaves_refunds_in_the_goal():
    people, log = shop()
    log += [event("purchase", unit, hour + 1, total=-60) for unit, arm, hour in people[::3] if arm]
    ratio = {"name": "per", "role": "info", "value": "bought", "denominator": "spent"}
    alone, beside = (
        analysed(log, {**BOUGHT, "spent": SPENT}, metrics=[{"name": "spent"}, *more])
        for more in ([], [ratio])
    )
    assert beside["comparisons"][0] == alone["comparisons"][0]
    assert outcome(beside) == (["roll_back"], [])


def test_a_dropped_arm_no_longer_leads(site):
    site.clock.hour = 100
    rng, arms, log = np.random.default_rng(0), ["control", "good", "bad"], []
    for n, arm in enumerate(rng.integers(3, size=1500)):
        log += [exposure(n, n / 100, arms[arm])]
        log += [event("purchase", n, n / 100)] * (rng.random() < (0.3, 0.6, 0.05)[arm])
    site.send(*log)
    site.create(simple(None, allocation=dict.fromkeys(arms, 1)))
    assert site.complete(100)["recommendation"]["action"] == "roll_back"
    url, change = "/v1/experiments/test/allocations", {"control": 1, "good": 1, "bad": 0}
    state = ok(site.client.post(url, json={"from": at(99), "allocation": change}))
    assert (state["recommendation"]["action"], state["revising"]) == ("ship", False)
    state = ok(site.client.delete(url, params={"from": at(99)}))
    assert (state["recommendation"]["action"], state["events"]["allocations"]) == ("roll_back", [])


@pytest.mark.parametrize("whose", ["anonymous_id", "unit"])
def test_a_guardrail_whose_events_belong_to_no_unit_is_not_safe(whose):
    people, log = shop(3000)
    log += [
        {"event": "error", "time": at(hour), whose: unit.upper()}
        for unit, arm, hour in people[::6]
        if arm
    ]
    metrics = [{"name": "bought"}, GUARDRAIL]
    state = analysed(log, {**BOUGHT, "failed": ERRORS}, metrics=metrics)
    assert outcome(state) == (["review"], [("field_unmatched", "failed")])
    absent = {**BOUGHT, "failed": ERRORS | {"may_be_absent": True}}
    assert outcome(analysed(log, absent, metrics=metrics)) == (["ship"], [])


@pytest.mark.parametrize(
    ("name", "expected"),
    [("Order No", ([], [])), ("order", (["review"], [("field_unmatched", "spent")]))],
)
def test_reloaded_receipts_never_ship_whatever_once_per_names(name, expected):
    people, log = shop(rates=(0, 0))
    log += [
        event("purchase", unit, hour + reload / 60, total=20, order_no=unit)
        for unit, arm, hour in people[::3]
        for reload in range(1 + arm)
    ]
    assert outcome(analysed(log, {"spent": SPENT | {"once_per": name}})) == expected


def test_orders_with_only_dates_are_not_lost_to_timed_exposures():
    people, log = shop(4000, rates=(0, 0), hours=120)
    log += [  # Treatment sells twice as much, and at once.
        event("purchase", unit, (hour + 24 * (1 - arm)) // 24 * 24)
        for number, (unit, arm, hour) in enumerate(people)
        if number % 10 <= arm
    ]
    week = {"bought": BOUGHT["bought"] | {"window": "7d"}}
    assert outcome(analysed(log, week)) == (["review"], [("events_left_out", "bought")])
    state = analysed(log, week, {"grace": "1d"})
    assert outcome(state) == (["ship"], [])
    means = [arm["mean"] for arm in state["comparisons"][0]["arms"].values()]
    assert means == pytest.approx([0.1, 0.2], abs=0.015)
    hourly = {"bought": BOUGHT["bought"] | {"window": "1h"}}
    assert outcome(analysed(log, hourly, {"grace": "1d"}))[1] == [("events_left_out", "bought")]


def test_skipped_events_count_against_a_randomised_account():
    people, log = shop(rates=(0.3, 0.3))
    control = {unit for unit, arm, _ in people if not arm}
    log = [each | {"account": f"of-{each['unit']}"} for each in log]
    lost = [each for each in log if each["event"] == "purchase" and each["unit"] in control][::2]
    log = [each | {"time": "soon"} if each in lost else each for each in log]
    state = analysed(log, events={"assigned_by": "account"}, skip_invalid=True)
    assert outcome(state) == (["review"], [("events_left_out", "bought")])
    assert state["checks"][0]["message"].startswith(f"{len(lost)} of")


def test_a_view_of_another_experiment_enrols_nobody(site):
    site.clock.hour = 100
    names = {"a": {"experiment": "test"}, "b": {"experiment": "older"}, "c": {}}
    views = [event("view", unit, 1, arm="control", **own) for unit, own in names.items()]
    site.send(*views)
    site.create(simple(None, events={"exposure": {"event": "view"}}))
    site.complete(100)
    assert sorted(row["id"] for row in site.rows()) == ["a", "c"]
    with pytest.raises(waitstream.InvalidConfig, match="Say which is meant"):
        analysed(views, events={"exposure": {"event": "view"}})
