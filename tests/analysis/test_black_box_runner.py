import math

import numpy as np
import pytest
from scipy import stats

from tests.support.kinds import Stream, evidence
from waitstream.analysis.engines.black_box_runner import BlackBoxRunner
from waitstream.errors import InvalidConfig


def wald(alpha):
    total = 0.0

    def test(y):
        nonlocal total
        total += y - 0.5
        return total >= -math.log(alpha)

    return test


def one_look(alpha):
    """A z-test on a stretch of data that is this level's alone, so the levels are not nested."""
    k, seen, critical = round(-math.log2(alpha)), [], stats.norm.isf(alpha)

    def test(y):
        seen.append(y)
        return len(seen) == 10 * k and sum(seen[-10:]) / math.sqrt(10) > critical

    return test


def levels_fired(reports):
    return {k: report["t"] for report in reports for k in report["fired"]}


@pytest.mark.parametrize("schedule", ["anchored", "weighted_dyadic"])
def test_walds_tests_give_the_gaussian_stream(schedule):
    y = np.random.default_rng(1).normal(1, size=300)
    runner = BlackBoxRunner(wald, schedule=schedule)
    fired = levels_fired(runner.update(y))
    scored = Stream({"kind": "gaussian", "effect": 1}, schedule={"kind": schedule}).feed(value=y)
    levels = scored.levels(limit=1000)
    assert fired == {level["k"]: level["fired_at"] for level in levels if level["fired_at"]}
    assert len(fired) > 150
    assert runner.state["log_e_value"] == pytest.approx(scored.view["log_e_value"])
    assert runner.state["threshold_time"] == scored.view["threshold_time"]


def test_a_level_that_starts_late_fires_when_it_would_have():
    def only_the_thirteenth(alpha):
        return lambda y: alpha == 2**-13 and y == "sign"

    runner = BlackBoxRunner(only_the_thirteenth, schedule="dyadic")
    assert runner.update(["", "sign", *[""] * 13]) == [{"t": 15, "fired": []}]
    assert runner.update([""]) == [{"t": 2, "fired": [13]}, {"t": 16, "fired": []}]


def test_its_reports_give_a_stream_the_same_state_in_any_batching():
    y = np.random.default_rng(2).normal(1.2, size=200)
    whole, singly = (BlackBoxRunner(one_look, schedule="weighted_dyadic") for _ in range(2))
    reports = whole.update(y)
    fired = levels_fired(report for value in y for report in singly.update([value]))
    assert fired == levels_fired(reports)
    assert len(fired) < max(fired)
    stream = Stream(**whole.config).feed(**{key: [r[key] for r in reports] for key in reports[0]})
    assert stream.view == whole.state
    assert evidence(whole.state) == evidence(singly.state)
    assert whole.state["rejected"]


def test_unnested_tests_spend_no_more_than_the_budget():
    """Each level fires with probability exactly α_k, so E[M] is the budget: 1 - 2^-6."""
    rng, e_values = np.random.default_rng(3), []
    for _ in range(300):
        runner = BlackBoxRunner(one_look, schedule="dyadic", most_levels=6)
        runner.update(rng.normal(size=60))
        e_values.append(runner.state["e_value"])
    assert np.mean(e_values) == pytest.approx(1 - 2**-6, abs=3 * stats.sem(e_values))


@pytest.mark.parametrize(("schedule", "count"), [("dyadic", 995), ("log_corrected", 1000)])
def test_a_test_that_fires_at_every_level_ends(schedule, count):
    alphas = []
    runner = BlackBoxRunner(lambda alpha: alphas.append(alpha) or bool, schedule=schedule)
    assert len(levels_fired(runner.update([1, 1]))) == len(alphas) == count
    assert min(alphas) > 0


def test_after_an_exception_none_of_the_batch_counts():
    y = np.random.default_rng(4).normal(1, size=40).tolist()
    clean, failed = BlackBoxRunner(wald), BlackBoxRunner(wald)
    clean.update(y)
    failed.update(y[:10])
    with pytest.raises(TypeError):
        failed.update([50.0, "text"])
    failed.update(y[10:])
    assert evidence(failed.state) == evidence(clean.state)


def test_misuse_is_explained():
    with pytest.raises(InvalidConfig, match="function of one observation"):
        BlackBoxRunner(lambda alpha: True).update([1])
    with pytest.raises(InvalidConfig, match="most_levels"):
        BlackBoxRunner(wald, most_levels=0)
