"""Ways to move the mean of some outcomes, each of which keeps them possible."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from waitstream.stats.fields import Floats
from waitstream.studies.calibration.distributions import LARGEST

MOST_EVENTS = 1e15


class Change(Protocol):
    @property
    def reach(self) -> tuple[float, float]:
        """The least and the greatest mean that it can give."""

    def apply(self, rng: Generator, values: Floats, weights: Floats | float, by: float) -> Floats:
        """New values, whose mean for each unit of `weights` is `by` higher."""


@dataclass(frozen=True)
class Shift:
    """Adds to every outcome."""

    reach: tuple[float, float] = (-LARGEST, LARGEST)

    def apply(self, rng: Generator, values: Floats, weights: Floats | float, by: float) -> Floats:
        return values + by * weights


@dataclass(frozen=True)
class Scaling:
    """Multiplies every outcome, so that who spent nothing still spends nothing."""

    mean: float

    @property
    def reach(self) -> tuple[float, float]:
        return 0.0, self.mean * 1e9

    def apply(self, rng: Generator, values: Floats, weights: Floats | float, by: float) -> Floats:
        return values * (1 + by / self.mean)


@dataclass(frozen=True)
class TowardsAnEnd:
    """Sends some outcomes to an end of their range: more or fewer units convert."""

    mean: float
    reach: tuple[float, float]

    def apply(self, rng: Generator, values: Floats, weights: Floats | float, by: float) -> Floats:
        end = self.reach[by > 0]
        return np.where(rng.random(len(values)) * abs(end - self.mean) < abs(by), end, values)


@dataclass(frozen=True)
class Events:
    """Adds or drops events at random, which keeps Poisson counts Poisson."""

    mean: float
    reach: tuple[float, float] = (0.0, MOST_EVENTS)

    def apply(self, rng: Generator, values: Floats, weights: Floats | float, by: float) -> Floats:
        if by > 0:
            return values + rng.poisson(np.minimum(by * weights, MOST_EVENTS), len(values))
        kept = max(1 + by / self.mean, 0.0)
        return rng.binomial(values.astype(np.int64), kept).astype(np.float64)
