"""The early look, and the figures so far."""

import numpy as np
import pytest

import waitstream
from tests.events.helpers import event, exposure, ok, simple
from tests.events.logs import at
from tests.events.test_checks import ARMS, SPENT, shop

WEEK = {"bought": {"event": "purchase", "aggregate": "any", "window": "7d"}}


def looks(log, hours, fields=WEEK, **others):
    experiment = waitstream.Experiment(simple(None, fields, **others))
    experiment.add_events(log)
    return [experiment.complete(at(hour)) for hour in hours]


@pytest.mark.slow
def test_a_broken_checkout_is_reviewed_on_its_first_day(site):
    log = sorted(shop(1500, (0.05, 0), hours=12)[1], key=lambda each: each["time"])
    site.create(simple(fields=WEEK))
    for hour in range(2, 16, 2):
        site.advance_to(hour)
        site.send(*(each for each in log if at(hour - 2) <= each["time"] < at(hour)))
    advice = site.advance_to(16)["recommendation"]
    assert (advice["action"], site.state()["comparisons"][0]["t"]) == ("review", 0)
    assert advice["arms"]["treatment"]["reasons"][0]["code"] == "early_harm"
    assert "In the first hour after exposure, bought was 0% in treatment" in advice["summary"]
    [notice] = ok(site.client.get("/v1/notices"))["items"]
    assert notice["data"]["recommendation"]["action"] == "review"
    assert site.advance_to(200)["recommendation"]["action"] == "roll_back"


@pytest.mark.parametrize(("delays", "early"), [((0.5, 30), "review"), ((30, 0.5), "continue")])
def test_purchases_that_only_move_in_time_decide_nothing(delays, early):
    people, log = shop(1500, (0, 0), hours=12)
    log += [event("purchase", unit, hour + delays[arm]) for unit, arm, hour in people[::5]]
    actions = [state["recommendation"]["action"] for state in looks(log, [14, 40, 200])]
    assert actions == [early, early, "continue"]


def test_units_whose_windows_are_final_get_no_early_look():
    [state] = looks(shop(1500, (0.2, 0))[1], [300])
    assert [change["action"] for change in state["recommendation"]["history"]] == ["roll_back"]


def test_more_errors_are_early_harm():
    people, log = shop(1000, (0, 0), hours=12)
    rng = np.random.default_rng(1)
    log += [event("error", u, hour) for u, arm, hour in people if rng.random() < (0.02, 0.2)[arm]]
    fields = {"failed": WEEK["bought"] | {"event": "error"}}
    [state] = looks(
        log, [14], fields, metrics=[{"name": "failed", "role": "guardrail", "margin": 0.01}]
    )
    assert state["recommendation"]["action"] == "review"


def test_figures_so_far_cover_scored_and_waiting_units():
    log = [exposure(f"u{n}", 10 * n, ARMS[n % 2]) for n in range(4)]
    log += [event("purchase", f"u{n}", 10 * n + 1, total=10 * n + 10) for n in (0, 1, 2)]
    metrics = [{"name": "spent", "cap": 25}]
    open_, ended = (s["events"] for s in looks(log, [32, 99], {"spent": SPENT}, metrics=metrics))
    means = {"control": 17.5, "treatment": 10}
    assert (open_["metrics"]["spent"]["waiting"], open_["so_far"]) == (
        3,
        {"spent": {"final": False, "means": means}},
    )
    assert ended["so_far"] == {"spent": {"final": True, "means": means}}
