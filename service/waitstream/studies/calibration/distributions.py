"""The named distributions of one unit's outcome."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import BeforeValidator, Field, model_validator

from waitstream.stats.fields import Floats
from waitstream.stats.spec import Number, Positive, Probability, Spec, one_of

LARGEST = 1e50
"""Far enough below the largest value that a test takes, for any tail or lift."""

Moderate = Annotated[Number, Field(ge=-LARGEST, le=LARGEST)]
Scale = Annotated[Positive, Field(le=LARGEST)]


class Shape(NamedTuple):
    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf
    whole: bool = False


class Distribution(Spec, ABC):
    kind: str

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @abstractmethod
    def draw(self, rng: Generator, size: int) -> Floats: ...


class Binary(Distribution):
    """1 with probability `rate`, and otherwise 0."""

    kind: Literal["bernoulli"] = "bernoulli"
    rate: Probability = 0.1

    @property
    def shape(self) -> Shape:
        return Shape(self.rate, math.sqrt(self.rate * (1 - self.rate)), 0, 1, whole=True)

    def draw(self, rng: Generator, size: int) -> Floats:
        return (rng.random(size) < self.rate).astype(np.float64)


class Normal(Distribution):
    kind: Literal["normal"] = "normal"
    mean: Moderate = 0.0
    sd: Scale = 1.0

    @property
    def shape(self) -> Shape:
        return Shape(self.mean, self.sd)

    def draw(self, rng: Generator, size: int) -> Floats:
        return rng.normal(self.mean, self.sd, size)


class Lognormal(Distribution):
    """Spend: a share `rate` of units spend a lognormal amount with this `mean`, and the rest 0."""

    kind: Literal["lognormal"] = "lognormal"
    mean: Scale = 1.0
    sigma: Annotated[Positive, Field(le=5, description="The deviation of the log.")] = 1.0
    rate: Annotated[Number, Field(ge=1e-12, le=1)] = 1.0

    @property
    def shape(self) -> Shape:
        mean = self.rate * self.mean
        return Shape(mean, mean * math.sqrt(math.exp(self.sigma**2) / self.rate - 1), low=0)

    def draw(self, rng: Generator, size: int) -> Floats:
        values, spends = np.zeros(size), np.flatnonzero(rng.random(size) < self.rate)
        values[spends] = self.mean * rng.lognormal(-(self.sigma**2) / 2, self.sigma, len(spends))
        return values


class Counts(Distribution):
    kind: Literal["poisson"] = "poisson"
    rate: Annotated[Positive, Field(le=1e15)] = 1.0

    @property
    def shape(self) -> Shape:
        return Shape(self.rate, math.sqrt(self.rate), low=0, whole=True)

    def draw(self, rng: Generator, size: int) -> Floats:
        return rng.poisson(self.rate, size).astype(np.float64)


class Beta(Distribution):
    """Beta(`a`, `b`), stretched from `low` to `high`. By default it is uniform."""

    kind: Literal["beta"] = "beta"
    a: Annotated[Number, Field(ge=1e-12, le=1e12)] = 1.0
    b: Annotated[Number, Field(ge=1e-12, le=1e12)] = 1.0
    low: Moderate = 0.0
    high: Moderate = 1.0

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.high <= self.low:
            raise ValueError("high must be above low")
        return self

    @property
    def shape(self) -> Shape:
        share, width = self.a / (self.a + self.b), self.high - self.low
        sd = width * math.sqrt(share * (1 - share) / (self.a + self.b + 1))
        return Shape(self.low + width * share, sd, self.low, self.high)

    def draw(self, rng: Generator, size: int) -> Floats:
        values = self.low + (self.high - self.low) * rng.beta(self.a, self.b, size)
        return np.minimum(values, self.high)


def _by_name(value: Any) -> Any:
    return {"kind": value} if isinstance(value, str) else value


if TYPE_CHECKING:
    DistributionSpec = Distribution
else:
    DistributionSpec = Annotated[
        one_of([Binary, Normal, Lognormal, Counts, Beta]), BeforeValidator(_by_name)
    ]
