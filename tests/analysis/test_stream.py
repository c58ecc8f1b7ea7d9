import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from tests.analysis.helpers import Run, assert_alike
from tests.stats.scores.ab.plain_score import plain_mixture
from waitstream.analysis.engines.history import checkpoint_rows, history_rows
from waitstream.stats.mixture import mixture_score

PAPER = {"test": {"kind": "gaussian", "effect": 1}, "schedule": {"kind": "weighted_dyadic"}}


def first_time(reached):
    return int(np.argmax(reached)) + 1 if np.any(reached) else None


def test_the_e_process_is_the_papers_sum_of_indicators():
    y = np.random.default_rng(1).normal(1, 1, 80)
    score = np.cumsum(y - 0.5)
    k = np.arange(1, 200)
    fired = np.maximum.accumulate(score)[:, None] >= k * math.log(2)
    m = fired @ (6 / math.pi**2 * 2.0**k / k**2)
    run = Run(PAPER).feed([7, 1, 30], value=y)

    assert [point["e_value"] for point in run.history()] == pytest.approx(m, rel=1e-12)
    assert [level["fired_at"] for level in run.levels(0, 199)] == [first_time(f) for f in fired.T]
    for item in run.thresholds(0.5, 0.05, 1e-3, 1e-9, 1e-300):
        assert item["threshold_time"] == first_time(m >= 1 / item["alpha"])
        assert item["base_time"] == first_time(score >= -math.log(item["alpha"]))
    assert run.view["threshold_time"] == first_time(m >= 20)
    assert run.view["base_p_value"] == pytest.approx(math.exp(-score.max()))


def test_a_crossing_inside_a_batch_counts_and_the_decision_never_changes():
    run = Run({"test": PAPER["test"]}).feed(value=[2, 2.5, -9])
    decision = run.view["decision"]
    assert (run.view["score"], run.view["running_max"], decision["t"]) == (-6, 3.5, 2)
    assert (run.view["e_value"], run.view["status"], run.view["progress"]) == (20, "rejected", 1)
    assert run.warnings == ["interval_covers_null"]
    assert run.feed(value=[50.0] * 9).view["decision"] == decision


@given(st.floats(1e-12, 0.9))
def test_a_rejection_shows_an_e_value_that_rejects(alpha):
    view = Run({"test": PAPER["test"], "alpha": alpha}).feed(value=[0.7 - math.log(alpha)]).view
    assert view["rejected"]
    assert view["e_value"] >= 1 / alpha
    assert view["log_e_value"] >= math.log(1 / alpha)


@pytest.mark.parametrize("value", [5000.0, 1e100])
def test_evidence_past_the_largest_float_stays_on_the_log_scale(value):
    view = Run(PAPER).feed(value=[value]).view
    assert view["e_value"] is None
    assert view["log_e_value"] == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize("alternative", ["two_sided", "greater", "less"])
@pytest.mark.parametrize("sizes", [[1], [4]])
def test_extreme_values_leave_finite_numbers(alternative, sizes):
    test = {"kind": "gaussian", "sd": 1e-100, "mean": -1e100, "alternative": alternative}
    view = Run({"test": test}).feed(sizes, value=[1e100] * 4).view
    assert view["rejected"] == (alternative != "less")


def test_an_empty_stream():
    run = Run({})
    assert (run.view["t"], run.view["e_value"], run.view["log_e_value"]) == (0, 0, None)
    assert (run.view["status"], run.view["effect"], run.history()) == ("warming_up", None, [])


def test_a_schedule_that_cannot_reject_says_so():
    schedule = {"kind": "custom", "levels": [{"alpha": 0.05, "weight": 10}]}
    run = Run({**PAPER, "schedule": schedule}).feed(value=[99.0])
    assert (run.view["rejected"], run.view["e_value"]) == (False, 10)
    assert run.warnings == ["threshold_unreachable"]
    assert [(level["alpha"], level["fired_at"]) for level in run.levels()] == [(0.05, 1)]
    assert run.levels(after=1) == []


@pytest.mark.parametrize("alternative", ["two_sided", "greater", "less"])
@pytest.mark.parametrize("s", [-30.0, -2.0, 0.0, 11.0])
def test_the_mixture_is_the_integral_over_its_prior(alternative, s):
    low, high = {"two_sided": (-9, 9), "greater": (0, 9), "less": (-9, 0)}[alternative]
    prior = stats.norm(0, 1 / math.sqrt(5))
    area, _ = integrate.quad(lambda x: math.exp(x * s - x * x * 10) * prior.pdf(x), low, high)
    expected = math.log(area / (prior.cdf(high) - prior.cdf(low)))
    assert mixture_score(s, 20.0, 5.0, alternative) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "options",
    [{}, {"alternative": "greater"}, {"alternative": "less"}, {"effect": 0.4}, {"effect": -0.4}],
)
def test_each_end_of_an_interval_has_the_thresholds_score(options):
    y = np.random.default_rng(2).normal(10.3, 2, 300)
    view = Run({"test": {"kind": "gaussian", "mean": 10, "sd": 2, **options}}).feed(value=y).view
    effect, side = view["effect"], view["config"]["test"]["alternative"]
    assert effect["estimate"] == pytest.approx(y.mean() - 10)
    assert effect["relative"]["estimate"] == pytest.approx(y.mean() / 10 - 1)
    assert (effect["lower"] is None, effect["upper"] is None) == (side == "less", side == "greater")
    for end in {effect["lower"], effect["upper"]} - {None}:
        total, mu = ((y - 10 - end) / 2).sum(), options.get("effect", 0) / 2
        score = mu * total - 300 * mu**2 / 2 if mu else plain_mixture(total, 300, 100, side)
        assert score == pytest.approx(-math.log(0.045))


@given(st.lists(st.integers(1, 30_000), min_size=1, max_size=4).filter(lambda s: sum(s) > 2000))
@pytest.mark.slow
def test_history_and_stopping_times_do_not_depend_on_the_batching(sizes):
    y = np.random.default_rng(3).normal(0.05, 1, 40_000)
    whole, parts = (Run({"test": {"kind": "gaussian"}}).feed(s, value=y) for s in (None, sizes))
    assert_alike(whole.history(40), parts.history(40))
    assert whole.levels() == parts.levels()


@given(st.integers(0, 10**10), st.integers(2, 2000))
def test_history_is_even_and_within_its_size(rows, points):
    wanted, kept = history_rows(rows, points), checkpoint_rows(0, rows, rows)
    assert min(points - 2, 511, rows - 1) <= len(wanted) <= points - 2
    assert all(row in kept for row in wanted)
    gaps = np.diff([0, *wanted, rows])
    assert rows == 0 or (gaps.min() > 0 and gaps.max() <= 2 * rows / (len(wanted) + 1) + 1)


def test_the_state_does_not_grow():
    rng = np.random.default_rng(4)
    run = Run({}).feed(arm=rng.integers(0, 2, 100), value=rng.normal(size=100))
    early = len(str(run.state))
    run.feed(arm=rng.integers(0, 2, 200_000), value=rng.normal(size=200_000))
    assert len(str(run.state)) < 1.3 * early
    assert len(run.checkpoints) < 1200
