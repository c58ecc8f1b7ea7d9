"""The studies agree with values that were computed apart from the product."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.studies.faults import failed
from waitstream.studies.results import by_name
from waitstream.studies.runner import run

# From a plain numpy program at the paper's sizes: study, series, x, y and its standard error.
INDEPENDENT = [
    ("sprt_size", "size", 0.002, 0.000937, 0.000108),
    ("sprt_size", "size", 0.25, 0.138038, 0.001220),
    ("first_passage", "mean", 8, 2.187675, 0.014987),
    ("first_passage", "mean", 1560, 2.003257, 0.001019),
    ("e_power", "dyadic", 2500, 0.002999, 0),
    ("e_power", "power:0.5", 2500, 0.333136, 0.000095),
    ("e_power", "power:0.1", 2500, 0.453767, 0.000129),
    ("e_power", "log_corrected", 2500, 0.494717, 0.000142),
    ("e_power", "iterated_log", 2500, 0.495672, 0.000142),
    ("e_power", "weighted_dyadic", 2500, 0.494030, 0.000142),
    ("e_power", "fractional_dyadic:0.5", 2500, 0.244511, 0.000071),
    ("null_validity", "dyadic", 1800, 0.555260, 0.005337),
    ("kl_scaling", "mu=0.5", 750, 0.982631, 0.000667),
    ("kl_scaling", "mu=0.8", 750, 0.982585, 0.000649),
    ("kl_scaling", "mu=1", 750, 0.982785, 0.000657),
    ("kl_scaling", "mu=1.25", 750, 0.981472, 0.000655),
    ("delay", "gamma=1", 2500, 0.494022, 0.000199),
    ("delay", "gamma=1.25", 2500, 0.394114, 0.000178),
    ("delay", "gamma=1.5", 2500, 0.327552, 0.000162),
    ("delay", "gamma=2", 2500, 0.244550, 0.000141),
    ("counterexample", "Y=0.5", 2500, 0.993322, 0),
    ("counterexample", "Y=1.5", 2500, 0.327671, 0),
]


@pytest.mark.slow
def test_the_paper_at_its_own_sizes():
    results = run("paper")
    assert failed(results) == []
    for study, name, x, y, error in INDEPENDENT:
        found = by_name(results[study])[name]
        i = np.abs(np.array(found["x"]) - x).argmin()
        assert found["x"][i] == pytest.approx(x, rel=2e-4)
        assert abs(found["y"][i] - y) <= 4 * math.hypot(error, found["standard_error"][i]) + 5e-7
        assert found["standard_error"][i] == pytest.approx(error, rel=0.15, abs=5e-7)


def test_the_size_is_the_share_of_alpha_that_renewal_theory_gives():
    n = np.arange(1, 2000)
    share = 2 * math.exp(-2 * (stats.norm.sf(np.sqrt(n) / 2) / n).sum())
    size = by_name(run("sprt_size", 7, {"lowest": 0.01, "highest": 0.05})["sprt_size"])["size"]
    errors = (np.array(size["y"]) - share * np.array(size["x"])) / size["standard_error"]
    assert np.abs(errors).max() < 4


@pytest.fixture(scope="module")
def optimality():
    return by_name(run("optimality", 1, {"paths": 2000})["optimality"])


def test_which_senses_hold(optimality):
    assert optimality["gaussian/holds"]["y"] == [1, 1, 1, 1]
    assert optimality["delayed/holds"]["y"] == [0, 0, 0, 0]
    assert optimality["counterexample/holds"]["y"] == [0, 0, 0, 1]


def test_the_passage_times_follow_their_central_limit(optimality):
    deviation = math.sqrt(2 / 1560)
    assert optimality["gaussian/variance"]["y"][-1] == pytest.approx(deviation**2, rel=0.13)
    mean_distance = deviation * math.sqrt(2 / math.pi)
    assert optimality["gaussian/l1_error"]["y"][-1] == pytest.approx(mean_distance, rel=0.07)


@pytest.mark.parametrize(
    ("name", "height", "limit"),
    [("anchored", 3.101, 2), ("power:0.5", 5.454, 3), ("fractional_dyadic:0.5", 14.556, 4)],
)
def test_threshold_times_go_from_walds_identity_to_their_limit(optimality, name, height, limit):
    times = optimality[f"threshold_time/{name}"]
    assert times["x"][0] == pytest.approx(math.log(20))
    with_overshoot = 2 * (height + 0.718) / math.log(20)
    assert times["y"][0] == pytest.approx(with_overshoot, abs=4 * times["standard_error"][0])
    assert times["y"][-1] == pytest.approx(limit, rel=0.025)
