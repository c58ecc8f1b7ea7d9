"""Where simulated units come from: a named distribution, or real outcomes drawn again."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import BeforeValidator, Field, model_validator

from waitstream.stats.fields import Columns, Floats
from waitstream.stats.spec import Number, Positive, Probability, Spec, one_of

LARGEST = 1e50
"""Far enough below the largest value that a test takes, for any tail or lift."""

Moderate = Annotated[Number, Field(ge=-LARGEST, le=LARGEST)]
Scale = Annotated[Positive, Field(le=LARGEST)]
MOST_OUTCOMES = 100_000
EXTRA_VISITS = 2
"""A named distribution's denominator is 1 plus a Poisson count with this mean."""
Units = dict[str, Floats]
"""`value`, and any of `covariate`, `denominator` and `exposure`."""
_Finite = Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST, le=LARGEST)]
_Length = Field(min_length=1, max_length=MOST_OUTCOMES, fail_fast=True)
_Column = Annotated[list[_Finite], _Length]
_Weights = Annotated[list[Annotated[_Finite, Field(ge=0)]], _Length]


class Shape(NamedTuple):
    """An outcome's moments and range. For a ratio, the mean is the ratio of the means."""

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


class PoissonCounts(Distribution):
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
        one_of([Binary, Normal, Lognormal, PoissonCounts, Beta]), BeforeValidator(_by_name)
    ]


def weights_of(units: Columns) -> Floats | None:
    """What a ratio or a rate divides by."""
    return units.get("denominator", units.get("exposure"))


@dataclass(frozen=True)
class NamedPopulation:
    """Units from a named distribution, with made-up values for the test's other fields."""

    distribution: Distribution
    fields: frozenset[str]
    correlation: float

    @property
    def shape(self) -> Shape:
        return self.distribution.shape

    def draw(self, rng: Generator, size: int) -> Units:
        values = self.distribution.draw(rng, size)
        units = {"value": values}
        if "covariate" in self.fields:
            signal = self.correlation * (values - self.shape.mean)
            noise = math.sqrt(1 - self.correlation**2) * self.shape.sd
            units["covariate"] = rng.normal(signal, noise)
        if "denominator" in self.fields:
            visits = 1.0 + rng.poisson(EXTRA_VISITS, size)
            units |= {"value": values * visits, "denominator": visits}
        if "exposure" in self.fields:
            units["exposure"] = np.ones(size)
        return units


@dataclass(frozen=True)
class Resampled:
    """A population of real units, whose rows are drawn with replacement."""

    units: Units
    shape: Shape

    def draw(self, rng: Generator, size: int) -> Units:
        rows = rng.integers(len(self.units["value"]), size=size)
        return {name: values[rows] for name, values in self.units.items()}


OutcomePopulation = NamedPopulation | Resampled


class Outcomes(Spec):
    """Real units, as equally long columns."""

    value: _Column
    covariate: _Column | None = None
    denominator: _Weights | None = None
    exposure: _Weights | None = None

    @model_validator(mode="after")
    def _equally_long(self) -> Self:
        for name, column in self:
            if column is not None and len(column) != len(self.value):
                raise ValueError(f"{name} has {len(column):,} rows, and value {len(self.value):,}")
        return self

    @classmethod
    def sampled(cls, population: OutcomePopulation) -> "Outcomes":
        """The largest sample allowed of a population, with a fixed seed."""
        units = population.draw(np.random.default_rng(0), MOST_OUTCOMES)
        columns: dict[str, Any] = {name: values.tolist() for name, values in units.items()}
        return cls.model_construct(**columns)

    def as_scored(self, above: float | None, floor: float | None) -> Self:
        """The outcomes after a test's `above` or `floor`."""
        values = np.array(self.value)
        if above is not None:
            values = (values > above) * 1.0
        if floor is not None:
            values = np.maximum(values, floor)
        return self.model_copy(update={"value": values.tolist()})

    def resampled(self, fields: frozenset[str]) -> Resampled:
        """These units as a population, with the columns that a test of these fields takes."""
        given = {"exposure": np.ones(len(self.value))} | {k: v for k, v in self if v is not None}
        for name in ("covariate", "denominator"):
            if name in fields and name not in given:
                raise ValueError(f"the test has a {name}, and the outcomes have none")
        units = {name: np.array(given[name]) for name in given if name in fields or name == "value"}
        values, weights = units["value"], weights_of(units)
        weights = np.ones(len(values)) if weights is None else weights
        if weights.mean() < 1 / LARGEST:
            raise ValueError("the outcomes' denominators or exposures are all 0")
        mean = float(values.mean() / weights.mean())
        sd = float((values - mean * weights).std() / weights.mean())
        whole = bool((values == values.round()).all())
        return Resampled(units, Shape(mean, sd, float(values.min()), float(values.max()), whole))
