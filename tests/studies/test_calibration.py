import json
import math

import numpy as np
import pytest
from scipy import stats

from tests.studies.helpers import draw
from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.build import build_engine
from waitstream.errors import InvalidConfig, LimitExceeded
from waitstream.stats.scores import TEST_KINDS
from waitstream.studies import runner
from waitstream.studies.calibration.looks import Totals, t_test_rejects
from waitstream.studies.calibration.study import Calibration, stopping_series
from waitstream.studies.planning import PlanRequest, make_plan
from waitstream.studies.results import by_name

KINDS = {
    "ab": {"planned_n": 1000},
    "gaussian": {"mean": 5, "sd": 2, "margin": 0.5},
    "bernoulli": {"rate": 0.2},
    "poisson": {"rate": 2, "alternative": "less"},
    "bounded": {"mean": 3, "low": 1, "high": 5},
    "ab_summary": {"planned_n": 1000},
    "external": {"scale": "p_value"},
    "black_box": {},
}
SPEND = {"kind": "lognormal", "mean": 50, "rate": 0.3}


def calibrate(test=None, **params):
    return runner.run("calibration", 1, {"config": {"test": test or {}}, **params})["calibration"]


def failed(result):
    return [check["name"] for check in result["checks"] if not check["passed"]]


def trials_of(test=None, **params):
    """The `Trials` of the last lift, or of the null if there is none."""
    study = Calibration.parse({"config": {"test": test or {}}, **params})
    return list(study.simulations().values())[-1].run.__self__


@pytest.mark.parametrize("kind", TEST_KINDS)
@pytest.mark.slow
def test_each_kind_keeps_its_alpha_and_finds_a_change(kind):
    lifts = {"lifts": [1]} if kind in ("external", "black_box") else {}
    result = calibrate({"kind": kind, **KINDS[kind]}, paths=40, horizon=3000, **lifts)
    named = by_name(result)
    assert failed(result) == []
    assert named["false_alarms/stream"]["y"][-1] < named["false_alarms/t_test"]["y"][-1]
    assert max(named["decided/stream"]["y"]) > 0.9
    soonest = {
        method: min(filter(None, named[f"stopping_median/{method}"]["y"]))
        for method in ("stream", "log_corrected", "weighted_dyadic")
    }
    assert soonest["stream"] < soonest["log_corrected"] < soonest["weighted_dyadic"]
    json.dumps(result, allow_nan=False)


@pytest.mark.parametrize(
    "test",
    [
        {"covariate": "c"},
        {"denominator": "d", "cap": 200},
        {"kind": "gaussian", "sd": 90},
        {"deadline": 900},
    ],
)
def test_a_path_decides_when_a_stream_of_its_rows_does(test):
    trials = trials_of(test, distribution=SPEND, effects=[12], horizon=9000)
    simulated = trials.run(np.random.default_rng(5), 1)["times"].values[0, 0]
    engine = build_engine(trials.config)
    rows = trials.design.rows(np.random.default_rng(5), 9000, 12)
    assert (
        engine.describe(engine.advance(engine.start(), rows).state)["threshold_time"] == simulated
    )


@pytest.mark.parametrize("test", [{"planned_n": 2000}, {"deadline": 2000}])
def test_under_method_2_another_schedule_decides_when_a_stream_with_it_does(test):
    config = {"test": test, "method_version": 2}
    trials = trials_of(config=config, schedules="log_corrected", lifts=[0.8], horizon=4000)
    simulated = trials.run(np.random.default_rng(5), 1)["times"].values[1, 0]
    engine = build_engine(StreamConfig.parse({**config, "schedule": {"kind": "log_corrected"}}))
    rows = trials.design.rows(np.random.default_rng(5), 4000, trials.effect)
    state = engine.describe(engine.advance(engine.start(), rows).state)
    assert state["threshold_time"] == simulated


def test_the_summary_says_whose_data_it_used_and_the_power_by_the_deadline():
    result = calibrate({"deadline": 701}, paths=40, lifts=[0.9], horizon=2000)
    power = by_name(result)["power/stream/+90%"]
    share = power["y"][power["x"].index(701)]
    assert failed(result) == []
    assert result["summary"].startswith("On made-up bernoulli data (rate 0.1), ")
    assert f"{share:.0%} of tests found a lift of +90% by the deadline of 701" in result["summary"]
    assert b"On made-up" in draw({"calibration": result}, "calibration_power")["svg"]


def test_nested_levels_in_a_black_box_decide_when_their_score_does():
    boxed, scored = (
        by_name(calibrate({"kind": kind}, lifts=[0.5], paths=10, horizon=20_000))
        for kind in ("black_box", "ab")
    )
    assert boxed == scored


@pytest.mark.slow
def test_stopping_times_agree_with_the_planner():
    plan = make_plan(PlanRequest(baseline=0.1, lift=0.6))
    result = calibrate(plan["config"]["test"], lifts=[0.6], paths=500, horizon=1500)
    median = by_name(result)["stopping_median/stream"]["y"][0]
    assert median == pytest.approx(plan["median"]["n"], rel=0.1)


REAL = {"value": [0, 0, 0, 1, 4, 9.5], "denominator": [1, 0, 2, 1, 3, 5]}


@pytest.mark.parametrize(
    ("test", "source", "baseline"),
    [
        ({}, {"distribution": "bernoulli"}, 0.1),
        ({}, {"distribution": SPEND}, 15),
        ({}, {"distribution": {"kind": "normal", "mean": -4}}, -4),
        ({"denominator": "d"}, {"distribution": "bernoulli"}, 0.1),
        ({"denominator": "d"}, {"outcomes": REAL}, 14.5 / 12),
        ({}, {"outcomes": {"value": [0, 0, 0, 1]}}, 0.25),
        ({"kind": "bernoulli", "rate": 0.5}, {"outcomes": {"value": [0, 0, 0, 1]}}, 0.5),
        ({"kind": "poisson", "rate": 2}, {"outcomes": {"value": [1, 7], "exposure": [1, 3]}}, 2),
        ({"kind": "bounded", "mean": 4, "high": 10}, {"outcomes": {"value": REAL["value"]}}, 4),
    ],
)
@pytest.mark.parametrize("lift", [-0.4, 0.3])
def test_a_lift_moves_the_mean_by_that_much(test, source, baseline, lift):
    trials = trials_of(test, lifts=[lift], **source)
    rows = trials.design.rows(np.random.default_rng(1), 300_000, trials.effect)
    weights = rows.get("denominator", rows.get("exposure", np.ones(300_000)))
    treated = rows.get("arm", np.ones(300_000)) == 1
    mean = rows["value"][treated].sum() / weights[treated].sum()
    assert mean == pytest.approx(baseline + lift * abs(baseline), rel=0.03)
    fields = trials.config.test.fields
    assert all(field.allows(rows[field.name]).all() for field in fields)


@pytest.mark.parametrize(
    ("test", "source", "baseline"),
    [
        ({"above": 1}, {"distribution": "normal"}, stats.norm.sf(1)),
        ({"above": 1}, {"outcomes": {"value": REAL["value"]}}, 1 / 3),
        ({"floor": 0}, {"distribution": "normal"}, stats.norm.pdf(0)),
    ],
)
def test_a_lift_is_of_the_outcome_as_it_is_scored(test, source, baseline):
    trials = trials_of(test, lifts=[0.5], **source)
    engine = build_engine(trials.config)
    rows = trials.design.rows(np.random.default_rng(1), 100_000, trials.effect)
    arms = engine.describe(engine.advance(engine.start(), rows).state)["arms"]
    means = [arm["mean"] for arm in arms.values()]
    assert means == pytest.approx([baseline, 1.5 * baseline], rel=0.04)


def test_resampling_keeps_a_covariate_with_its_row():
    outcomes = {"value": [1, 2, 3], "covariate": [10, 20, 30]}
    design = trials_of({"covariate": "c"}, outcomes=outcomes, lifts=[]).design
    rows = design.rows(np.random.default_rng(1), 100, 0)
    assert (rows["covariate"] == 10 * rows["value"]).all()
    assert "outcomes" not in calibrate(outcomes=outcomes, paths=10, horizon=100)["params"]


@pytest.mark.parametrize("margin", [-2, 2])
def test_the_null_of_a_capped_guardrail_lies_on_its_margin(margin):
    trials = trials_of({"cap": 60, "margin": margin}, distribution=SPEND, lifts=[])
    rows = trials.design.rows(np.random.default_rng(1), 400_000, trials.effect)
    capped = np.minimum(rows["value"], 60)
    difference = capped[rows["arm"] == 1].mean() - capped[rows["arm"] == 0].mean()
    assert difference == pytest.approx(margin, abs=0.2)


@pytest.mark.parametrize("alternative", ["two_sided", "greater", "less"])
@pytest.mark.parametrize("kind", ["ab", "gaussian"])
def test_the_t_test_is_scipys(kind, alternative):
    design = trials_of({"kind": kind, "alternative": alternative}, distribution="normal").design
    rows = design.rows(np.random.default_rng(2), 300, 0)
    totals = Totals(design, np.array([20, 100, 250]))
    totals.add({name: values[:130] for name, values in rows.items()})
    looks = totals.add({name: values[130:] for name, values in rows.items()})
    y, side = rows["value"][:250], alternative.replace("_", "-")
    if kind == "ab":
        treated = rows["arm"][:250] == 1
        p = stats.ttest_ind(y[treated], y[~treated], equal_var=False, alternative=side).pvalue
    else:
        p = stats.ttest_1samp(y, 0, alternative=side).pvalue
    assert t_test_rejects(looks, design, p * (1 + 1e-9)).tolist() == [True]
    assert t_test_rejects(looks, design, p * (1 - 1e-9)).tolist() == [False]


def test_a_quantile_past_the_horizon_is_null_and_not_that_of_the_quick_runs():
    times = np.array([[1, 2, 3, 4, 5, 6, *[math.inf] * 4]])
    decided, _, _, median, p80, _ = stopping_series("stream", [0.1], times)
    assert (decided["y"], median["y"], p80["y"]) == ([0.6], [5], [None])


@pytest.mark.parametrize(
    ("test", "source"),
    [
        ({"kind": "gaussian", "sd": 1}, {"distribution": {"kind": "normal", "sd": 2}}),
        ({"kind": "poisson", "rate": 1}, {"outcomes": {"value": [0] * 7 + [8]}}),
    ],
)
def test_a_broken_assumption_fails_the_checks(test, source):
    result = calibrate(test, paths=80, lifts=None, effects=[0.02], **source)
    names = failed(result)
    assert "more than the 5% allowed, so do not trust" in result["summary"]
    assert "false alarms ≤ α" in names
    assert "+0.02: the decision's interval misses the effect ≤ α" in names
    assert "+0.02: wrong direction ≤ α" in names


@pytest.mark.parametrize("values", [[0], [3.5], [0] * 999 + [1]])
def test_a_metric_that_never_ends_the_warm_up_is_not_called_trustworthy(values):
    result = calibrate(outcomes={"value": values}, paths=10, horizon=2000)
    assert failed(result) == ["scoring starts by the horizon"]
    assert "outcomes that you gave, only 0% of tests got past the warm-up" in result["summary"]


def test_every_figure_is_drawn_even_if_no_run_decides():
    results = {"calibration": calibrate(lifts=[0.01], paths=10, horizon=300)}
    assert len(results["calibration"]["figures"]) == 4
    assert all(b"<svg" in draw(results, name)["svg"] for name in results["calibration"]["figures"])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"lifts": [10]}, r"\+1000% makes the mean 1.1"),
        ({"lifts": [0.1], "effects": [0.1]}, "not both"),
        ({"lifts": [0.1, 0.1]}, "must differ"),
        ({"lifts": [0.1], "distribution": "normal"}, "give effects"),
        ({"distribution": "cauchy"}, "unknown kind"),
        ({"distribution": "normal", "outcomes": {"value": [1]}}, "not both"),
        ({"stream": "checkout"}, "only a server"),
        ({"experiment": "checkout"}, "only a server"),
        ({"metric": "spend"}, "needs its experiment"),
        ({"outcomes": {"value": [1, 2], "covariate": [1]}}, "covariate has 1 rows"),
        ({"outcomes": {"value": [1]}, "config": {"test": {"covariate": "c"}}}, "have none"),
        ({"config": {"test": {"margin": -0.5}}}, "the margin makes the mean -0.4"),
        ({"config": {"test": {"kind": "bounded", "mean": 0.5}}, "distribution": SPEND}, "0 to 1"),
        ({"config": {"test": {"kind": "poisson", "rate": 1}}, "distribution": "beta"}, "whole"),
        ({"schedules": [{"name": "stream", "schedule": "dyadic"}]}, "name cannot be"),
    ],
)
def test_a_calibration_that_makes_no_sense_is_refused(params, message):
    with pytest.raises(InvalidConfig, match=message):
        runner.prepare("calibration", params)


def test_a_calibration_that_is_too_large_is_refused():
    with pytest.raises(LimitExceeded, match="paths"):
        runner.prepare("calibration", {"paths": 10_000, "horizon": 1_000_000})
