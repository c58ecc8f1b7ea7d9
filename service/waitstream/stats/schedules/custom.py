"""A schedule that lists its levels."""

import math
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from waitstream.stats.fields import Floats
from waitstream.stats.schedules.base import ROUNDING, Schedule, ScheduleKind, log_or_minus_infinity
from waitstream.stats.spec import Spec

MOST_LEVELS = 10_000


class ListedSchedule(Schedule):
    """Finitely many levels, each given with the value of M once it and those before have fired."""

    rho = 0.0

    def __init__(self, alphas: Floats, weights: Floats, totals: Floats) -> None:
        self.size = len(alphas)
        self.budget = math.fsum(alphas * weights)
        self._thresholds = -np.log(alphas)
        self._log_weights = log_or_minus_infinity(weights)
        self._log_totals = log_or_minus_infinity(np.concatenate(([0.0], totals)))

    def thresholds(self, k: ArrayLike) -> Floats:
        return np.asarray(self._thresholds[np.asarray(k, dtype=np.intp) - 1])

    def log_weights(self, k: ArrayLike) -> Floats:
        return np.asarray(self._log_weights[np.asarray(k, dtype=np.intp) - 1])

    def _log_w(self, x: Floats) -> Floats:
        return self._log_totals[self._thresholds.searchsorted(x, side="right")]


class Level(Spec):
    alpha: Annotated[float, Field(strict=True, gt=0, lt=1)]
    weight: Annotated[float, Field(strict=True, ge=0, le=1e300)]


class Custom(ScheduleKind):
    """Your own levels, in falling order of alpha. M is bounded, so ρ = 0.

    >>> round(Custom(levels=[{"alpha": 0.05, "weight": 20}]).build().threshold(0.05), 3)
    2.996
    """

    kind: Literal["custom"] = "custom"
    levels: Annotated[list[Level], Field(min_length=1, max_length=MOST_LEVELS)]

    @model_validator(mode="after")
    def _falls_within_budget(self) -> Self:
        for k, (level, following) in enumerate(pairwise(self.levels), 2):
            if following.alpha >= level.alpha:
                raise ValueError(f"alpha must fall from level to level, but level {k}'s does not")
        budget = math.fsum(level.alpha * level.weight for level in self.levels)
        # 0.05 is a little more than 1/20 as a float, and a weight of 20 is meant to fit.
        if budget > 1 + ROUNDING:
            raise ValueError(
                f"the budget, the sum of weight × alpha, is {budget:.16g}; "
                "it must be at most 1, so lower some weights"
            )
        return self

    def build(self, alpha: float = 0.05) -> Schedule:
        weights = [level.weight for level in self.levels]
        # Exact totals: two hundred weights of 0.1 must reach 20.
        totals = [float(total) for total in accumulate(map(Fraction, weights))]
        alphas = [level.alpha for level in self.levels]
        return ListedSchedule(np.array(alphas), np.array(weights), np.array(totals))
