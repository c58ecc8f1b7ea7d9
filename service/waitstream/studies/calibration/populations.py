"""Where simulated units come from: a named distribution, or real outcomes drawn again."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Protocol, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from waitstream.stats.fields import Columns, Floats
from waitstream.stats.spec import Spec
from waitstream.studies.calibration.distributions import LARGEST, Distribution, Shape

MOST_OUTCOMES = 100_000
EXTRA_VISITS = 2
"""A named distribution's denominator is 1 plus a Poisson count with this mean."""

Units = dict[str, Floats]
"""`value`, and any of `covariate`, `denominator` and `exposure`."""


def weights_of(units: Columns) -> Floats | None:
    """What a ratio or a rate divides by."""
    return units.get("denominator", units.get("exposure"))


class Population(Protocol):
    @property
    def shape(self) -> Shape:
        """For a ratio, the mean is the ratio of the means, and the deviation is its own."""

    def draw(self, rng: Generator, size: int) -> Units: ...


@dataclass(frozen=True)
class Named:
    distribution: Distribution
    fields: frozenset[str]
    correlation: float

    @property
    def shape(self) -> Shape:
        return self.distribution.shape

    def draw(self, rng: Generator, size: int) -> Units:
        values = self.distribution.draw(rng, size)
        if "covariate" in self.fields:
            signal = self.correlation * (values - self.shape.mean)
            noise = math.sqrt(1 - self.correlation**2) * self.shape.sd
            return {"value": values, "covariate": rng.normal(signal, noise)}
        if "denominator" in self.fields:
            visits = 1.0 + rng.poisson(EXTRA_VISITS, size)
            return {"value": values * visits, "denominator": visits}
        if "exposure" in self.fields:
            return {"value": values, "exposure": np.ones(size)}
        return {"value": values}


@dataclass(frozen=True)
class Resampled:
    """Whole rows, drawn with replacement."""

    units: Units
    shape: Shape

    def draw(self, rng: Generator, size: int) -> Units:
        rows = rng.integers(len(self.units["value"]), size=size)
        return {name: values[rows] for name, values in self.units.items()}


_Finite = Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST, le=LARGEST)]
_Length = Field(min_length=1, max_length=MOST_OUTCOMES, fail_fast=True)
_Column = Annotated[list[_Finite], _Length]
_Weights = Annotated[list[Annotated[_Finite, Field(ge=0)]], _Length]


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
    def sampled(cls, population: Population) -> "Outcomes":
        """Always the same units, as many as there may be."""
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
        """With the columns that a test of these fields takes."""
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
