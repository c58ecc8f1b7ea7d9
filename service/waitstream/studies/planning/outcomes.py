"""The sums of the `ab` test for rates and for normal outcomes, drawn many rows at a time.

Drawing the sums and not the rows makes a billion rows cost the same as a thousand.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from waitstream.stats.fields import Floats, Ints
from waitstream.stats.running import Values
from waitstream.stats.scores.ab.residuals import CHANGES, CLIP_RANK


class Sums(NamedTuple):
    """For each path, one arm's rows, and the sums of their residuals' first three powers."""

    rows: Floats
    total: Floats
    squares: Floats
    cubes: Floats


class WarmUp(NamedTuple):
    control: Sums
    treatment: Sums
    variance: Floats
    """The variance that fixes κ."""


@dataclass(frozen=True)
class Rates:
    """Outcomes that are 0 or 1. `share` is treatment's, and `pooled` the rate of both arms."""

    control: float
    difference: float
    share: float

    @property
    def pooled(self) -> float:
        return self.control + self.share * self.difference

    @property
    def variance(self) -> float:
        return self.pooled * (1 - self.pooled)

    @property
    def warm_up_rows(self) -> float:
        """The mean length of the warm-up."""
        return CHANGES / (2 * self.variance) + 1

    @property
    def jump(self) -> float:
        """The size of the residuals that carry the variance."""
        return max(self.pooled, 1 - self.pooled)

    def fixed_horizon(self, z_alpha: float, z_power: float) -> float:
        """The size of the usual test that looks once, from its two normal quantiles."""
        p_0, p_1, share = self.control, self.control + self.difference, self.share
        under_null = math.sqrt(self.variance / (share * (1 - share)))
        under_lift = math.sqrt(p_0 * (1 - p_0) / (1 - share) + p_1 * (1 - p_1) / share)
        root = (z_alpha * under_null + z_power * under_lift) / self.difference
        return root * root

    def warm_up(self, rng: Generator, paths: int) -> WarmUp:
        """The outcomes are drawn as runs, and then the arms given the outcomes."""
        p, p_1 = self.pooled, self.control + self.difference
        y = (np.arange(CHANGES + 1) + (rng.random((paths, 1)) < p)) % 2
        lengths = rng.geometric(np.where(y, 1 - p, p))
        lengths[:, -1] = 1
        odds = np.where(y, p_1 / p, (1 - p_1) / (1 - p))
        treated = rng.binomial(lengths, np.minimum(self.share * odds, 1.0))
        rows, ones = lengths.cumsum(axis=1), (lengths * y).cumsum(axis=1)
        before = (rows - lengths).astype(np.float64)
        # In a run the residuals fall as 1/t; this is their root mean square.
        spans = np.maximum(before * (rows - 1), 1)
        r = (y * before - (ones - lengths * y)) / np.sqrt(spans)
        rate = ones[:, -1] / rows[:, -1]
        return WarmUp(_sums(lengths - treated, r), _sums(treated, r), rate * (1 - rate))

    def values(self, rng: Generator, rows: Ints, arm: int) -> tuple[Floats, Floats]:
        """More rows of one arm, as how many have each of two values, and those values."""
        ones = rng.binomial(rows, self.control + arm * self.difference)
        return np.array([rows - ones, ones], dtype=np.float64), np.array([[0.0], [1.0]])


@dataclass(frozen=True)
class Means:
    """Normal outcomes, in units of their standard deviation. It has the methods of `Rates`."""

    difference: float
    share: float
    warm_up_rows: float = CHANGES + 1
    jump: float = 1.0
    pooled: float = 0.0

    @property
    def variance(self) -> float:
        return 1 + self.share * (1 - self.share) * self.difference**2

    def fixed_horizon(self, z_alpha: float, z_power: float) -> float:
        root = (z_alpha + z_power) / self.difference
        # The last term makes up for estimating the variance.
        return root * root / (self.share * (1 - self.share)) + z_alpha**2 / 2

    def warm_up(self, rng: Generator, paths: int) -> WarmUp:
        z = (rng.random((paths, CHANGES + 1)) < self.share).astype(np.int64)
        y = rng.standard_normal(z.shape) + z * self.difference
        r = np.zeros_like(y)
        r[:, 1:] = y[:, 1:] - y[:, :-1].cumsum(axis=1) / np.arange(1, CHANGES + 1)
        ordered = np.sort(y, axis=1)
        clipped = y.clip(ordered[:, [CLIP_RANK - 1]], ordered[:, [-CLIP_RANK]])
        return WarmUp(_sums(1 - z, r), _sums(z, r), clipped.var(axis=1))

    def values(self, rng: Generator, rows: Ints, arm: int) -> tuple[Floats, Floats]:
        """Half lie on either side of their mean, so that both sums are those of normal rows."""
        some = np.maximum(rows, 1)
        mean = (arm - self.share) * self.difference + rng.standard_normal(len(rows)) / np.sqrt(some)
        spread = np.sqrt(2 * rng.standard_gamma((some - 1) / 2) / some)
        return np.array([rows / 2] * 2), np.array([mean - spread, mean + spread])


OutcomeModel = Rates | Means


def _sums(counts: Ints, residuals: Floats) -> Sums:
    squares = residuals * residuals
    powers: tuple[Values, ...] = (1.0, residuals, squares, squares * residuals)
    return Sums(*((counts * power).sum(axis=1) for power in powers))
