"""Summaries of a block of paths, and bounds on how far they stray by chance.

Paths lie along the last axis of every array. The bounds are inequalities, not normal
approximations, so they hold for any number of paths.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from waitstream.stats.fields import Floats

Tallies = dict[str, Any]
"""Named values that `+` merges: `Moments`, `Samples`, or numbers and arrays, which add up."""
RISK = 1e-6
"""The most often that a correct product falls beyond one bound."""
ROUNDING_SLACK = 1e-9


@dataclass(frozen=True)
class Moments:
    """Means and variances, merged by the pairwise formula of Chan, Golub and LeVeque.

    >>> both = Moments.of(np.array([1.0, 2.0])) + Moments.of(np.array([6.0]))
    >>> float(both.mean), float(both.variance)
    (3.0, 7.0)
    """

    count: int
    mean: Floats
    squares: Floats
    """The sum of squared distances from the mean."""

    @classmethod
    def of(cls, values: NDArray[Any]) -> Self:
        mean = values.mean(axis=-1, dtype=np.float64)
        distances = values - mean[..., None]
        return cls(values.shape[-1], mean, np.einsum("...i,...i->...", distances, distances))

    @classmethod
    def joined(cls, parts: Sequence["Moments"]) -> Self:
        """The moments of further quantities on the same paths, one after another."""
        means, squares = [part.mean for part in parts], [part.squares for part in parts]
        return cls(parts[0].count, np.concatenate(means), np.concatenate(squares))

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        step, share = other.mean - self.mean, other.count / count
        squares = self.squares + other.squares + step * step * (self.count * share)
        return Moments(count, self.mean + step * share, squares)

    @property
    def variance(self) -> Floats:
        return self.squares / max(self.count - 1, 1)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / self.count)


@dataclass(frozen=True)
class Samples:
    """Every path's values, for quantiles. Count them in `PathSimulation.kept`."""

    blocks: tuple[NDArray[Any], ...]

    @classmethod
    def of(cls, values: NDArray[Any]) -> Self:
        # A copy, since a view would keep its whole block alive.
        return cls((values.copy(),))

    def __add__(self, other: "Samples") -> "Samples":
        return Samples(self.blocks + other.blocks)

    @property
    def values(self) -> NDArray[Any]:
        return np.concatenate(self.blocks, axis=-1)


def quantiles(
    values: NDArray[Any], shares: ArrayLike, through: Callable[[Floats], Floats] = np.asarray
) -> tuple[Floats, Floats]:
    """Quantiles, and their standard errors from the order statistics on either side.

    `through` is a rising function of the values, which only the few picked ones go through.
    """
    share = np.asarray(shares)
    reach = 1.96 * np.sqrt(share * (1 - share) / values.shape[-1])
    around = np.clip([share - reach, share, share + reach], 0, 1)
    found = np.quantile(values, around, axis=-1, method="inverted_cdf")
    low, middle, high = through(found)
    return middle, (high - low) / (2 * 1.96)


def merge(earlier: Tallies, later: Tallies) -> Tallies:
    return {name: earlier[name] + value for name, value in later.items()} if earlier else later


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
    """Bounds on the share of paths with an event whose probability is from `least` to `most`."""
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
