"""The experiment to simulate for each kind of test: its units, and what an effect does to them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from waitstream.stats.fields import Columns
from waitstream.stats.scores import AB, SequentialTest
from waitstream.stats.scores.bernoulli import Bernoulli
from waitstream.stats.scores.bounded import Bounded
from waitstream.stats.scores.gaussian import Gaussian
from waitstream.stats.scores.poisson import Poisson
from waitstream.stats.scores.two_arms import TwoArmTest
from waitstream.studies.calibration.changes import Change, Events, Scaling, Shift, TowardsAnEnd
from waitstream.studies.calibration.distributions import (
    Beta,
    Binary,
    Counts,
    Distribution,
    Normal,
    Shape,
)
from waitstream.studies.calibration.populations import Population, weights_of

FIXED_HORIZON_DEVIATIONS = 2.8
"""The effect, in standard errors, that a 5% test finds 80% of the time."""


def underlying_test(test: SequentialTest) -> SequentialTest:
    """A kind that takes its caller's results is fed by a caller who runs the default `ab` test."""
    return AB() if test.guarantee["rejection"] == "caller" else test


def null_distribution(test: SequentialTest) -> Distribution:
    """What a test of one sample assumes; for two arms, a conversion rate of 10%."""
    match test:
        case Gaussian():
            return Normal.parse({"mean": test.mean, "sd": test.sd})
        case Bernoulli():
            return Binary(rate=test.rate)
        case Poisson():
            return Counts(rate=test.rate)
        case Bounded():
            share = (test.mean - test.low) / (test.high - test.low)
            ends = {"low": test.low, "high": test.high}
            return Beta.parse({"a": 4 * share, "b": 4 * (1 - share), **ends})
    return Binary()


@dataclass(frozen=True)
class Design:
    test: SequentialTest
    population: Population
    baseline: float
    """The mean from which effects are measured: control's, or the one that the test names."""
    change: Change

    @classmethod
    def of(cls, test: SequentialTest, population: Population) -> Self:
        shape = population.shape
        _check_fit(test, shape)
        match test:
            case Gaussian():
                return cls(test, population, test.mean, Shift())
            case Bernoulli():
                return cls(test, population, test.rate, TowardsAnEnd(shape.mean, (0.0, 1.0)))
            case Poisson():
                return cls(test, population, test.rate, Events(shape.mean))
            case Bounded():
                ends = (test.low, test.high)
                return cls(test, population, test.mean, TowardsAnEnd(shape.mean, ends))
        is_ratio = isinstance(test, AB) and test.denominator is not None
        return cls(test, population, shape.mean, _natural_change(shape, is_ratio))

    @property
    def share(self) -> float | None:
        """Treatment's share of the units; None for one sample."""
        return self.test.treatment_share if isinstance(self.test, TwoArmTest) else None

    @property
    def cap(self) -> float | None:
        return self.test.cap if isinstance(self.test, AB) else None

    @property
    def planned_n(self) -> int:
        return int(getattr(self.test, "planned_n"))  # noqa: B009

    def allows(self, effect: float) -> bool:
        low, high = self.change.reach
        return low <= self.baseline + effect <= high

    def telling_effects(self) -> list[float]:
        """The effect that the test is tuned for, and twice that, where they are possible."""
        spread = 1.0 if self.share is None else self.share * (1 - self.share)
        error = self.population.shape.sd / math.sqrt(self.planned_n * spread)
        found = FIXED_HORIZON_DEVIATIONS * error * (-1 if self.test.side == "less" else 1)
        found = getattr(self.test, "effect", None) or found
        effects = (self.test.null_effect + times * found for times in (1, 2))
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
        if effect and effect == self.test.null_effect and self.cap is not None:
            # The margin is about capped outcomes. Lowering an arm keeps it under the cap.
            lowered = treated == (effect < 0)
            by_unit = abs(effect) * (1.0 if weights is None else weights)
            values = np.minimum(values, self.cap) - lowered * by_unit
        elif effect:
            rows = np.flatnonzero(treated)
            own = 1.0 if weights is None else weights[rows]
            values[rows] = self.change.apply(rng, values[rows], own, effect)
        shares = np.full(size, self.share)
        return {
            **units,
            "value": values,
            "arm": treated.astype(np.int16),
            "treatment_share": shares,
        }


def _natural_change(shape: Shape, is_ratio: bool) -> Change:
    if shape.whole and shape.low >= 0 and shape.high <= 1 and not is_ratio:
        return TowardsAnEnd(shape.mean, (0.0, 1.0))
    return Scaling(shape.mean) if shape.low >= 0 and shape.mean > 0 else Shift()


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
