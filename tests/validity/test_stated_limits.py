"""The ways to void a guarantee that the manual warns of are real, and so are their remedies."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.support.kinds import Stream

RUNS = 200


def share_of(outcome, test, draw):
    stream, rng = Stream(test), np.random.default_rng(1)
    engine, count = stream.engine, 0
    for _ in range(RUNS):
        count += outcome(
            engine.describe(engine.advance(stream.state, stream.columns(**draw(rng))).state)
        )
    print(f"\n{test}: {count / RUNS:.1%}")
    return count / RUNS


def about(share):
    """Within two standard errors."""
    return pytest.approx(share, abs=2 * math.sqrt(share * (1 - share) / RUNS))


def rejected(view):
    return view["rejected"]


@pytest.mark.slow
def test_equal_means_with_a_long_tail_in_a_small_arm_are_still_rejected_too_often():
    def draw(rng):
        arm = rng.random(25_000) < 0.1
        sigma = np.where(arm, 2, 0.5)
        return {"arm": arm, "value": rng.lognormal(-(sigma**2) / 2, sigma)}

    test = {"kind": "ab", "allocation": {"control": 9, "treatment": 1}}
    assert share_of(rejected, test, draw) == about(0.23)


@pytest.mark.parametrize("options", [{}, {"alternative": "greater"}])
@pytest.mark.slow
def test_at_an_even_split_the_guard_keeps_a_long_tail_from_being_rolled_back(options):
    """Without it, over a quarter are. The one-sided goal is rolled back by its harm test."""

    def draw(rng):
        arm = rng.random(10_000) < 0.5
        sigma = np.where(arm, 2, 0.5)
        return {"arm": arm, "value": rng.lognormal(-(sigma**2) / 2, sigma)}

    def is_rolled_back(view):
        return view["recommendation"]["action"] == "roll_back"

    assert share_of(is_rolled_back, {"kind": "ab", **options}, draw) <= 0.08


def conversions(rng, units, shares, rates):
    """Cumulative summaries of arms that convert alike, after each period of `units`."""
    treated, columns = rng.binomial(units, shares), {}
    for arm, added in (("control", units - treated), ("treatment", treated)):
        n = added.cumsum()
        mean = rng.binomial(added, rates).cumsum() / n
        columns |= {f"{arm}_n": n, f"{arm}_mean": mean, f"{arm}_variance": mean - mean**2}
    return columns


def test_summaries_of_rare_events_at_an_uneven_split_keep_their_level():
    test = {"kind": "ab_summary", "allocation": {"control": 9, "treatment": 1}}
    shares = np.full(300, 0.1)
    assert share_of(rejected, test, lambda rng: conversions(rng, 200, shares, 0.005)) == about(
        0.005
    )


def test_a_ramp_under_drift_fools_summaries_and_the_split_check_says_so():
    def draw(rng):
        return conversions(rng, 2000, np.repeat([0.1, 0.5], 10), np.repeat([0.12, 0.08], 10))

    test = {"kind": "ab_summary", "allocation": {"control": 9, "treatment": 1}}
    assert share_of(rejected, test, draw) == about(0.995)
    assert share_of(lambda view: view["split"]["alarm"], test, draw) == 1


def test_a_fresh_e_value_for_each_batch_raises_false_alarms_and_their_product_does_not():
    def fresh(rng):
        return {"value": 2 * rng.normal(size=60) - 2}

    test = {"kind": "external", "scale": "log_e_value"}
    any_of_sixty = 1 - norm.cdf(-math.log(0.045), loc=-2, scale=2) ** 60
    assert share_of(rejected, test, fresh) == about(any_of_sixty)
    walk = 0.045 * math.exp(-0.583 * 2)  # Wald's bound, less Siegmund's overshoot.
    assert share_of(rejected, test, lambda rng: {"value": fresh(rng)["value"].cumsum()}) == about(
        walk
    )
