import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.studies.helpers import rough_plans  # noqa: F401
from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.aggregator import start_track, step
from waitstream.analysis.engines.build import build_engine
from waitstream.errors import InvalidConfig
from waitstream.studies.planning import PlanRequest, make_plan

ROUGHLY = pytest.mark.usefixtures("rough_plans")


def plan_for(**request):
    return make_plan(PlanRequest.parse(request))


@cache
def plan_of(case):
    return plan_for(**(CASES | DEADLINES)[case])


def sizes_of_real_tests(plan, paths):
    """Every row of every path goes through the `ab` test that the plan configures."""
    request, config = plan["request"], StreamConfig.parse(plan["config"])
    threshold = config.schedule.build(config.alpha).threshold(config.alpha)
    rng, size = np.random.default_rng(1), min(plan["median"]["n"] * 3 // 4, 8000)
    shares, sizes = np.full(size, request["treatment_share"]), np.full(paths, math.inf)
    for path in range(paths):
        track = start_track(config.test)
        while track["t"] < 1.2 * plan["p80"]["n"]:
            arm = (rng.random(size) < shares).astype(np.int16)
            mean = request["baseline"] + arm * plan["effect"]
            value = rng.normal(mean, request["sd"]) if request["sd"] else rng.random(size) < mean
            rows = {"arm": arm, "value": value.astype(float), "treatment_share": shares}
            taken = step(config.test, track, rows)
            if (crossed := taken.crossing(threshold)) is not None:
                sizes[path] = track["t"] + crossed + 1
                break
            track = taken.track
    return np.quantile(sizes, [0.5, 0.8], method="higher")


CASES = {
    "ordinary": {"baseline": 0.1, "lift": 0.4},
    "rare": {"baseline": 0.01, "lift": 1.2},
    "rare at 90/10": {"baseline": 0.02, "lift": 2, "treatment_share": 0.1},
    "a drop at 90/10": {"baseline": 0.05, "lift": -0.8, "treatment_share": 0.1},
    "huge and rare": {"baseline": 0.01, "lift": 10},
    "one-sided": {"baseline": 0.99, "lift": -0.02, "alternative": "less"},
    "a mean, corrected": {"baseline": -3, "sd": 2, "effect": 0.5, "comparisons": 10},
    "a mean, huge": {"baseline": 1, "sd": 1, "lift": 1},
    "a mean, huge at 90/10": {"baseline": 1, "sd": 1, "lift": 2, "treatment_share": 0.1},
    "dyadic": {"baseline": 0.3, "lift": 0.6, "schedule": {"kind": "dyadic"}},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_plan_is_within_a_tenth_of_a_full_simulation(case):
    plan = plan_of(case)
    sizes = [plan["median"]["n"], plan["p80"]["n"]]
    assert sizes == pytest.approx(sizes_of_real_tests(plan, 800), rel=0.1)


def real_tests_by_the_deadline(plan, paths):
    """The share that decide, and their mean rows, when every row goes through the real test."""
    request, n = plan["request"], plan["with_deadline"]["n"]
    engine = build_engine(StreamConfig.parse(plan["with_deadline"]["config"]))
    rng, shares = np.random.default_rng(1), np.full(n, request["treatment_share"])
    sizes = np.full(paths, math.inf)
    for path in range(paths):
        arm = (rng.random(n) < shares).astype(np.int16)
        mean = request["baseline"] + arm * plan["effect"]
        value = rng.normal(mean, request["sd"]) if request["sd"] else rng.random(n) < mean
        rows = {"arm": arm, "value": value.astype(float), "treatment_share": shares}
        taken = step(engine.test, start_track(engine.test), rows)
        if (crossed := taken.crossing(engine.reader.threshold)) is not None:
            sizes[path] = crossed + 1
    return np.isfinite(sizes).mean(), np.minimum(sizes, n).mean()


DEADLINES = {
    "rare at 90/10": CASES["rare at 90/10"],
    "huge and rare": CASES["huge and rare"],
    "a mean, huge at 90/10": CASES["a mean, huge at 90/10"],
    "95% power, corrected": {"baseline": 0.3, "lift": 0.7, "power": 0.95, "comparisons": 4},
    "the smallest fall": {
        "baseline": 5,
        "sd": 2,
        "days": 4,
        "daily_traffic": 100,
        "alternative": "less",
        "power": 0.6,
    },
}


@pytest.mark.parametrize("case", DEADLINES)
@pytest.mark.slow
def test_a_deadline_has_the_power_asked_for(case):
    plan, paths = plan_of(case), 400
    power, mean_n = real_tests_by_the_deadline(plan, paths)
    asked = plan["request"]["power"]
    assert power == pytest.approx(asked, abs=3 * math.sqrt(asked * (1 - asked) / paths))
    assert mean_n == pytest.approx(plan["with_deadline"]["mean_n"], rel=0.05)


@pytest.mark.slow
def test_a_long_deadline_is_a_little_later_than_the_fixed_horizon_and_gives_its_lift_back():
    plan = plan_for(baseline=0.1, lift=0.001)
    n = plan["with_deadline"]["n"]
    assert 1.03 < n / plan["fixed_horizon"]["n"] < 1.15
    back = plan_for(baseline=0.1, days=10, daily_traffic=n / 7, wait="3d")
    assert (back["with_deadline"]["n"], back["with_deadline"]["days"]) == (n, 10)
    assert back["lift"] == pytest.approx(0.001, rel=0.02)


@ROUGHLY
def test_a_wait_adds_days_and_no_rows():
    plan = plan_for(baseline=0.1, lift=0.05, daily_traffic=5000, wait="36h")
    assert plan["fixed_horizon"] == {"n": 115_526, "days": 25}  # 23.1 + 1.5


@pytest.mark.slow
def test_small_effects_take_as_long_as_the_square_law_says():
    small, tiny = (plan_for(baseline=0, sd=1, effect=effect) for effect in (0.1, 1e-4))
    assert tiny["p80"]["n"] == pytest.approx(small["p80"]["n"] * 1e6, rel=0.05)


@pytest.mark.parametrize("asked", [0.8, 0.9])
@ROUGHLY
def test_the_fixed_horizon_gives_a_t_test_the_power_asked_for(asked):
    n = plan_for(baseline=0, sd=2, effect=0.8, treatment_share=0.25, power=asked)["fixed_horizon"][
        "n"
    ]
    power = stats.nct.sf(stats.t.isf(0.025, n - 2), n - 2, 0.4 * math.sqrt(n * 0.25 * 0.75))
    assert power == pytest.approx(asked, abs=0.005)


@ROUGHLY
def test_days_are_whole_and_a_repeat_gives_the_same_plan():
    plan = plan_for(baseline=0.1, lift=0.05, daily_traffic=5000)
    assert plan == plan_for(baseline=0.1, lift=0.05, daily_traffic=5000)
    assert plan["fixed_horizon"] == {"n": 115_526, "days": 24}
    assert plan["config"]["test"]["planned_n"] == plan["planned_n"] == 115_526
    assert plan["warnings"] == []


@ROUGHLY
def test_a_positive_lift_raises_a_negative_baseline():
    assert plan_for(baseline=-10, sd=5, lift=0.1)["effect"] == 1


@pytest.mark.parametrize(
    ("asked", "code"),
    [
        ({"baseline": 0.01, "lift": 10}, "warm_up_dominates"),
        ({"baseline": 1, "sd": 15, "lift": 0.2}, "may_be_skewed"),
    ],
)
@ROUGHLY
def test_a_plan_says_what_limits_it(asked, code):
    assert [notice["code"] for notice in plan_for(**asked)["warnings"]] == [code]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"baseline": 10}, "for a mean, also give sd"),
        ({"baseline": 0, "sd": 1}, "give an effect"),
        ({"lift": 0}, "never found"),
        ({"lift": 20}, "rate 2.1"),
        ({"lift": None}, "either lift"),
        ({"effect": 0.01}, "either lift"),
        ({"lift": 1e-200}, "over 1e\\+12 units"),
        ({"lift": math.nan}, "lift: .*finite"),
        ({"alternative": "less"}, "never finds"),
        ({"days": 7, "daily_traffic": 10}, "either lift"),
        ({"lift": None, "days": 7}, "needs daily_traffic"),
        ({"lift": None, "days": 7, "daily_traffic": 900, "wait": "7d"}, "leaves none"),
        ({"lift": None, "days": 7, "daily_traffic": 7}, "49 units, which are too few"),
        ({"lift": None, "days": 7, "daily_traffic": 1e50}, "Plan for fewer"),
        ({"wait": 7}, "wait: must be a number and"),
        ({"power": 80}, "power"),
        ({"power": 0.2, "alpha": 0.3}, "above alpha"),
        ({"control": "treatment"}, "different names"),
        ({"treatment_share": 1}, "treatment_share"),
        ({"schedule": {"kind": "custom", "levels": [{"alpha": 0.5, "weight": 2}]}}, "never rej"),
    ],
)
@ROUGHLY
def test_an_impossible_plan_is_refused_with_the_reason(changes, message):
    with pytest.raises(InvalidConfig, match=message):
        plan_for(**{"baseline": 0.1, "lift": 0.05} | changes)


@settings(max_examples=12)
@given(
    baseline=st.sampled_from([1e-9, 1e-4, 0.5, 1 - 1e-9]),
    sd=st.sampled_from([None, None, 1e-6, 1e100]),
    lift=st.sampled_from([-1, -1e-3, 1, 1e8]),
    treatment_share=st.sampled_from([1e-4, 0.5, 0.9999]),
    alpha=st.sampled_from([1e-12, 0.5]),
    alternative=st.sampled_from(["two_sided", "less"]),
)
@pytest.mark.slow
@ROUGHLY
def test_extreme_requests_give_a_usable_plan_or_a_refusal(**asked):
    try:
        plan = plan_for(**asked)
    except InvalidConfig:
        return
    assert 41 <= plan["median"]["n"] <= plan["p80"]["n"]
    assert StreamConfig.parse(plan["config"]).test.planned_n == plan["planned_n"]
    timed = plan["with_deadline"]
    assert 41 <= timed["mean_n"] <= timed["n"] == StreamConfig.parse(timed["config"]).test.deadline
