"""How far a simulated mean or quantile may stray by chance.

These are inequalities, not normal approximations, so they hold for any number of paths.
"""

import math
from typing import NamedTuple

import numpy as np

from waitstream.stats.fields import Floats
from waitstream.studies.tallies import Moments

RISK = 1e-6
"""The most often that a correct product falls beyond one bound."""
ROUNDING_SLACK = 1e-9


class Range(NamedTuple):
    lower: float
    upper: float

    def scaled(self, factor: float, shift: float = 0.0) -> "Range":
        return Range(self.lower * factor + shift, self.upper * factor + shift)


def highest_mean(values: Floats, chances: Floats, paths: int, risk: float = RISK) -> float:
    """Chernoff's bound on the mean of `paths` draws of `values`, which have these `chances`."""
    values, chances = values[chances > 0], chances[chances > 0]
    top, spread = float(values.max()), float(np.ptp(values))
    slack = ROUNDING_SLACK * (1 + abs(top))
    if spread == 0:
        return top + slack
    below, price = (values - top) / spread, -math.log(risk) / paths
    # Every tilt gives a bound. The best one moves the law by `price` in relative entropy.
    low, high, best = -12.0, 20.0, 0.0
    for _ in range(14):
        middle = (low + high) / 2
        tilt = math.exp(middle)
        tilted = chances * np.exp(tilt * below)
        mass = float(tilted.sum())
        best = min(best, (math.log(mass) + price) / tilt)
        if tilt * float(tilted @ below) / mass - math.log(mass) < price:
            low = middle
        else:
            high = middle
    return top + spread * best + slack


def lowest_mean(values: Floats, chances: Floats, paths: int, risk: float = RISK) -> float:
    return -highest_mean(-values, chances, paths, risk)


def share_range(least: float, most: float, paths: int, risk: float = RISK) -> Range:
    """For the share of paths with an event whose probability is from `least` to `most`."""
    outcomes = np.array([0.0, 1.0])
    least, most = max(least, 0.0), min(most, 1.0)
    return Range(
        lowest_mean(outcomes, np.array([1 - least, least]), paths, risk),
        highest_mean(outcomes, np.array([1 - most, most]), paths, risk),
    )


def quantile_slack(paths: int) -> float:
    """How far the paths' distribution function may be from the true one at a point (Hoeffding)."""
    return math.sqrt(-math.log(RISK) / (2 * paths))


def highest_e_value_mean(moments: Moments, risk: float = RISK) -> Floats:
    """A bound on the observed mean of nonnegative values whose expectation is at most 1.

    It needs no variance, and M has none. For Y = M − 1 and 0 < λ < 1, exp(λY − ψY²) ≤ 1 + λY with
    ψ = −log(1 − λ) − λ (Fan's inequality), so its product over the paths is an e-value.
    """
    bets = np.geomspace(1e-5, 0.9, 30)
    squares = moments.squares + moments.count * (moments.mean - 1) ** 2
    price = math.log(len(bets) / risk) - squares[..., None] * (np.log1p(-bets) + bets)
    return np.asarray(1 + (price / bets).min(axis=-1) / moments.count)
