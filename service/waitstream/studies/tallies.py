"""What a block of paths boils down to. Paths lie along the last axis of every array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from waitstream.stats.fields import Floats

Tallies = dict[str, Any]
"""Named values that `+` merges: `Moments`, `Samples`, or numbers and arrays, which add up."""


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
    """Every path's values, for quantiles. Count them in `Simulation.kept`."""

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
