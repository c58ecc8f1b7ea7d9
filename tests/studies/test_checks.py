"""The checks pass for the product at any size, and fail for real faults."""

import json

import numpy as np
import pytest

from tests.studies.faults import Altered, Eager, HiddenWeights, Mute, Slowed, failed
from waitstream.stats.schedules import CountingSchedule
from waitstream.studies.results import by_name
from waitstream.studies.runner import run

CUSTOM = {
    "kind": "custom",
    "levels": [{"alpha": 0.05, "weight": 10}, {"alpha": 1e-4, "weight": 5000}],
}
WORTHLESS = {"kind": "custom", "levels": [{"alpha": 0.5, "weight": 0}]}
QUICK = {"points": 20, "budget": {"levels": 2000}}


@pytest.mark.parametrize(
    "params",
    [
        {"paths": 10, "horizon": 10},
        {"paths": 300, "horizon": 300, "mu": 0.01, "schedule": "anchored"},
        {"paths": 1500, "horizon": 150, "mu": 0.4, "schedule": CUSTOM},
        {"paths": 200, "horizon": 60, "mu": 10, "schedule": "anchored:50", "alpha": 0.001},
        {"paths": 50, "horizon": 200, "mu": 2, "schedule": "log_corrected:20", "eta": 0.5},
        {"paths": 50, "horizon": 20, "schedule": WORTHLESS, "delay": {"gammas": 100}},
    ],
)
def test_the_paper_passes_at_other_sizes_and_is_plain_json(params):
    results = run("paper", 2, QUICK | params)
    assert failed(results) == []
    assert json.loads(json.dumps(results, allow_nan=False)) == results
    assert len(results) == 10
    for result in results.values():
        assert result["checks"]
        assert len(by_name(result)) == len(result["series"])
        assert all(len(s["x"]) == len(s["y"]) == len(s["standard_error"]) for s in result["series"])


@pytest.mark.parametrize(
    "params",
    [
        {"paths": 10, "horizon": 40, "points": 2},
        {"paths": 300, "horizon": 500, "mu": 0.3, "gamma": 1, "schedules": ["dyadic", CUSTOM]},
        {"paths": 300, "horizon": 10, "mu": 10, "tolerance": 0.5, "schedule": WORTHLESS},
    ],
)
def test_optimality_passes_at_other_sizes(params):
    assert failed(run("optimality", 3, params)) == []


def test_a_schedule_made_in_python_can_be_studied():
    cubed = CountingSchedule(lambda u: 3 * np.log(u), lambda n: 0.5 / np.log(n) ** 2, first=3)
    results = run("paper", 1, QUICK | {"paths": 100, "horizon": 100, "schedule": cubed})
    assert failed(results) == []
    assert results["delay"]["params"]["schedule"] == {"name": "CountingSchedule", "schedule": None}


@pytest.mark.parametrize(
    ("kind", "factor"),
    [("weighted_dyadic", 3), ("power", 5), ("anchored", 4), ("log_corrected", 30)],
)
def test_an_overspent_schedule_fails_the_validity_checks(kind, factor):
    """The factors differ since overshoot and far levels leave much of a budget unspent."""
    schedule = {"name": "over", "schedule": Altered(kind, factor)}
    params = {"schedule": schedule, "paths": 10_000, "points": 30}
    assert failed(run("null_validity", 1, params)) == [
        "over: E[M] ≤ 1 at the horizon",
        "over: E[M] ≤ 1 when stopped",
    ]
    assert failed(run("profiles", 1, {"schedule": schedule})) == ["over: log W(x) − x ≤ 0"]
    assert len(failed(run("budget", 1, {"schedule": schedule}))) == 1


def test_the_budget_notices_a_millionth():
    assert failed(run("budget", 1, {"schedule": Altered("fractional_dyadic", 1 + 1e-6)}))


def test_a_profile_that_is_not_made_of_its_levels_fails():
    assert failed(run("profiles", 1, {"schedule": HiddenWeights("dyadic", 1.01)})) == [
        "HiddenWeights: log W − log Σ weights = 0"
    ]


@pytest.mark.parametrize(
    "study", ["first_passage", "e_power", "finite_time", "kl_scaling", "delay", "optimality"]
)
def test_a_slowed_test_fails_the_rate(study):
    params = {"paths": 500, "horizon": 1000, "points": 10}
    assert failed(run(study, 1, params)) == []
    assert len(failed(run(study, 1, params | {"test": Slowed}))) >= 3


def test_a_slowed_test_is_still_valid():
    assert failed(run("null_validity", 1, {"paths": 2000, "test": Slowed})) == []


@pytest.mark.parametrize("study", ["sprt_size", "null_validity", "e_power"])
def test_an_invalid_test_fails(study):
    assert failed(run(study, 1, {"paths": 2000, "horizon": 200, "points": 10, "test": Eager}))


def test_an_enormous_mean_still_fails():
    params = {"paths": 200, "horizon": 50, "schedule": Altered("dyadic", 1e90)}
    assert len(failed(run("null_validity", 1, params))) == 2


@pytest.mark.parametrize("study", ["sprt_size", "first_passage", "finite_time"])
def test_a_test_that_never_fires_fails(study):
    assert failed(run(study, 1, {"paths": 1000, "horizon": 200, "points": 10, "test": Mute}))


@pytest.mark.parametrize(
    "study", ["profiles", "e_power", "kl_scaling", "delay", "counterexample", "optimality"]
)
def test_a_false_exponent_fails(study):
    sizes = {} if study == "profiles" else {"paths": 200, "horizon": 500}
    params = sizes | {"points": 10, "schedule": Altered("fractional_dyadic", rho=1.0)}
    assert failed(run(study, 1, params))


def test_passage_times_beyond_the_horizon_are_not_made_up():
    found = by_name(run("first_passage", 1, {"paths": 500, "horizon": 100})["first_passage"])
    assert found["mean"]["y"][-1] is None
    assert found["mean"]["y"][0] == pytest.approx(2 * (1 + 0.72 / 3.9), rel=0.15)
    assert found["median"]["y"][-1] == pytest.approx(2, rel=0.06)
