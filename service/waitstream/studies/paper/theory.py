"""What the Gaussian test must do at a finite horizon. Nothing here uses the product's score.

Under the alternative S_t is N(It, μ²t). Its running max H_t is at least S_t, and at most the max
of the Brownian motion through the same points. Both laws are known, they differ by about 1, and
they bracket every rising function of H_t or of a passage time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from waitstream.stats.fields import Floats
from waitstream.stats.schedules import Schedule
from waitstream.studies.tallies import Range, highest_mean, lowest_mean, quantile_slack

DEVIATIONS = 9
"""A normal value is further out than this with probability 1e-19."""
HEIGHTS = 3000
FAR = 1e30


def rate(mu: float) -> float:
    """I, the growth of the log likelihood ratio per observation."""
    return mu * mu / 2


def reach(mu: float, t: ArrayLike, x: ArrayLike) -> tuple[Floats, Floats]:
    """The least and the most that P(H_t ≥ x) = P(τ_x ≤ t) can be, for t > 0 and x ≥ 0."""
    from scipy.special import log_ndtr, ndtr

    t, x = np.asarray(t, dtype=np.float64), np.asarray(x, dtype=np.float64)
    drift, deviation = rate(mu) * t, mu * np.sqrt(t)
    at_the_end = ndtr((drift - x) / deviation)
    fallen_back = np.exp(x + log_ndtr(-(drift + x) / deviation))
    return at_the_end, np.minimum(at_the_end + fallen_back, 1.0)


def least_size(mu: float, horizon: int, alpha: float) -> float:
    """The least that P(H_T ≥ log 1/α) can be under the null.

    With no horizon it is α E[exp(−overshoot)] under the alternative. A normal step has a rising
    hazard, so the mean overshoot is at most the mean of a positive step.
    """
    z = mu / 2
    density, positive = math.exp(-z * z / 2) / math.sqrt(2 * math.pi), math.erfc(-z / 2**0.5) / 2
    overshoot = rate(mu) + mu * density / positive
    too_late = 1 - float(reach(mu, horizon, -math.log(alpha))[0])
    return alpha * max(math.exp(-overshoot) - too_late, 0.0)


def far_exponent(schedule: Schedule) -> float:
    """log W(x) / x so far out that only the limit is left."""
    return max(float(schedule.log_w(FAR)), 0.0) / FAR


@dataclass(frozen=True)
class Bracket:
    """Two laws on the rising `values`. A variable is above the `small` one, below the `large`."""

    values: Floats
    small: Floats
    large: Floats

    def mean_range(self, of: Callable[[Floats], Floats], paths: int) -> Range:
        """Bounds on the paths' mean of any function, taken as one rising part less another."""
        outcomes = of(self.values)
        fall = np.concatenate(([0.0], np.maximum(-np.diff(outcomes), 0).cumsum()))
        rise = outcomes + fall
        return Range(
            lowest_mean(rise, self.small, paths) - highest_mean(fall, self.large, paths),
            highest_mean(rise, self.large, paths) - lowest_mean(fall, self.small, paths),
        )

    def chance_range(self, below: float, above: float) -> Range:
        """Bounds on the probability of a value under `below` or over `above`."""
        under, over = self.values < below, self.values > above
        return Range(
            float(self.large[under].sum() + self.small[over].sum()),
            float(self.small[under].sum() + self.large[over].sum()),
        )

    def quantile_range(self, share: float, paths: int) -> Range:
        slack = quantile_slack(paths)
        first = self.small.cumsum().searchsorted(share - slack)
        last = self.large.cumsum().searchsorted(share + slack)
        highest = float(self.values[last]) if last < len(self.values) else math.inf
        return Range(float(self.values[first]), highest)


def height_bracket(mu: float, t: int) -> Bracket:
    """The bracket of H_t, rounded down to a grid in the small law and up in the large one."""
    if t == 0:
        return Bracket(np.zeros(1), np.ones(1), np.ones(1))
    middle, width = rate(mu) * t, DEVIATIONS * mu * math.sqrt(t)
    x = np.union1d(0.0, np.linspace(max(middle - width, 0), middle + width, HEIGHTS))
    least, most = reach(mu, t, x)
    small = -np.diff(least[1:], prepend=1.0, append=0.0)
    large = -np.diff(most[:-1], prepend=1.0, append=0.0)
    return Bracket(x, np.maximum(small, 0), np.maximum(large, 0))


def passage_bracket(mu: float, threshold: float, horizon: int) -> Bracket:
    """The bracket of τ_b, with `horizon` + 1 for any later time."""
    t = np.arange(1.0, horizon + 2)
    least, most = reach(mu, t[:-1], threshold)
    small, large = (np.diff(chance, prepend=0.0, append=1.0) for chance in (most, least))
    return Bracket(t, np.maximum(small, 0), np.maximum(large, 0))
