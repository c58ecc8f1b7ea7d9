"""The experiment to simulate for each kind of test: its units, and what an effect does to them."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from waitstream.stats.fields import Columns, Floats
from waitstream.stats.scores import AB, SequentialTest
from waitstream.stats.scores.bounded import Bounded
from waitstream.stats.scores.one_sample import Bernoulli, Gaussian, Poisson
from waitstream.stats.scores.two_arms import PLANNED_N, TwoArmTest
from waitstream.studies.calibration.populations import (
    LARGEST,
    Beta,
    Binary,
    Distribution,
    Normal,
    OutcomePopulation,
    PoissonCounts,
    Shape,
    weights_of,
)

MOST_EVENTS = 1e15
FIXED_HORIZON_DEVIATIONS = 2.8
"""The effect, in standard errors, that a 5% test finds 80% of the time."""


class MeanChange(NamedTuple):
    """How an effect changes outcomes."""

    how: Literal["shift", "scale", "convert", "thin"]
    mean: float
    reach: tuple[float, float]
    """The least and the greatest mean that it can give."""

    def apply(self, rng: Generator, values: Floats, weights: Floats | float, by: float) -> Floats:
        """New values, whose mean for each unit of `weights` is `by` higher."""
        if self.how == "shift":
            return values + by * weights
        if self.how == "scale":  # Who spent nothing still spends nothing.
            return values * (1 + by / self.mean)
        if self.how == "convert":  # Some outcomes go to an end of their range.
            end = self.reach[by > 0]
            return np.where(rng.random(len(values)) * abs(end - self.mean) < abs(by), end, values)
        # Adding or dropping events at random keeps Poisson counts Poisson.
        if by > 0:
            return values + rng.poisson(np.minimum(by * weights, MOST_EVENTS), len(values))
        kept = max(1 + by / self.mean, 0.0)
        return rng.binomial(values.astype(np.int64), kept).astype(np.float64)


def underlying_test(test: SequentialTest) -> SequentialTest:
    """The test that scores the units. For `external` and `black_box` it is the default `ab`."""
    return AB() if test.guarantee["rejection"] == "caller" else test


def null_distribution(test: SequentialTest) -> Distribution:
    """The default outcomes: those of a one-sample test's null, or else a rate of 10%."""
    match test:
        case Gaussian():
            return Normal.parse({"mean": test.mean, "sd": test.sd})
        case Bernoulli():
            return Binary(rate=test.rate)
        case Poisson():
            return PoissonCounts(rate=test.rate)
        case Bounded():
            share = (test.mean - test.low) / (test.high - test.low)
            ends = {"low": test.low, "high": test.high}
            return Beta.parse({"a": 4 * share, "b": 4 * (1 - share), **ends})
    return Binary()


@dataclass(frozen=True)
class SimulatedTest:
    """A test, the units that it is fed, and what an effect does to them."""

    test: SequentialTest
    population: OutcomePopulation
    baseline: float
    """The mean from which effects are measured: control's, or the one that the test names."""
    change: MeanChange

    @classmethod
    def of(cls, test: SequentialTest, population: OutcomePopulation) -> Self:
        shape = population.shape
        _check_fit(test, shape)
        baseline = getattr(test, "mean", getattr(test, "rate", shape.mean))
        return cls(test, population, baseline, _mean_change(test, shape))

    @property
    def share(self) -> float | None:
        """Treatment's share of the units; None for one sample."""
        return self.test.treatment_share if isinstance(self.test, TwoArmTest) else None

    @property
    def cap(self) -> float | None:
        return self.test.cap if isinstance(self.test, AB) else None

    @property
    def deadline(self) -> int | None:
        rows = self.test.deadline if isinstance(self.test, AB) else None
        return rows if isinstance(rows, int) else None

    @property
    def null_effect(self) -> float:
        """The margin, in the outcome's units."""
        return self.test.null_effect * (self.baseline if self.test.has_relative_null else 1.0)

    @property
    def planned_n(self) -> int:
        return int(getattr(self.test, "planned_n", None) or self.deadline or PLANNED_N)

    def allows(self, effect: float) -> bool:
        low, high = self.change.reach
        return low <= self.baseline + effect <= high

    def telling_effects(self) -> list[float]:
        """The effect that the test is tuned for, and twice that, where they are possible."""
        spread = 1.0 if self.share is None else self.share * (1 - self.share)
        error = self.population.shape.sd / math.sqrt(self.planned_n * spread)
        found = FIXED_HORIZON_DEVIATIONS * error * (-1 if self.test.side == "less" else 1)
        found = getattr(self.test, "effect", None) or found
        effects = (self.null_effect + times * found for times in (1, 2))
        return [effect for effect in effects if found and self.allows(effect)]

    def rows(self, rng: Generator, size: int, effect: float) -> Columns:
        """The next units, as the test takes them."""
        units = self.population.draw(rng, size)
        values, weights = units["value"], weights_of(units)
        if self.share is None:
            if by := self.baseline + effect - self.population.shape.mean:
                values = self.change.apply(rng, values, 1.0 if weights is None else weights, by)
            return {**units, "value": values}
        treated = rng.random(size) < self.share
        if effect and effect == self.null_effect and self.cap is not None:
            # The margin is about capped outcomes. Lowering an arm keeps it under the cap.
            lowered = treated == (effect < 0)
            by_unit = abs(effect) * (1.0 if weights is None else weights)
            values = np.minimum(values, self.cap)
            if self.test.has_relative_null:
                factor = 1 + self.test.null_effect
                values = values * np.where(lowered, min(factor, 1 / factor), 1.0)
            else:
                values = values - lowered * by_unit
        elif effect:
            rows = np.flatnonzero(treated)
            own = 1.0 if weights is None else weights[rows]
            values[rows] = self.change.apply(rng, values[rows], own, effect)
        split: Columns = {
            "arm": treated.astype(np.int16),
            "treatment_share": np.full(size, self.share),
        }
        return {**units, "value": values, **split}


def _mean_change(test: SequentialTest, shape: Shape) -> MeanChange:
    mean, is_ratio = shape.mean, isinstance(test, AB) and test.denominator is not None
    if isinstance(test, Poisson):
        return MeanChange("thin", mean, (0.0, MOST_EVENTS))
    if isinstance(test, Bounded):
        return MeanChange("convert", mean, (test.low, test.high))
    if not isinstance(test, Gaussian) and shape.low >= 0:
        if shape.whole and shape.high <= 1 and not is_ratio:
            return MeanChange("convert", mean, (0.0, 1.0))
        if mean > 0:
            return MeanChange("scale", mean, (0.0, mean * 1e9))
    return MeanChange("shift", mean, (-LARGEST, LARGEST))


def _check_fit(test: SequentialTest, shape: Shape) -> None:
    if isinstance(test, TwoArmTest | Gaussian):
        return
    field = test.fields[0]
    # A Poisson distribution has no upper end, but never comes near a count's limit.
    high = shape.mean if shape.whole and shape.high == math.inf and field.high > 1e9 else shape.high
    if shape.low < field.low or high > field.high or (field.whole and not shape.whole):
        raise ValueError(
            f"a value of a {test.kind} test {field.requirement}, and not all of these outcomes are"
        )
