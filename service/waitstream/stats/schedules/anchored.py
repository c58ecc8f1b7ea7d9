"""Schedules made from a list of levels: the caller's own, and the default, `anchored`."""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from waitstream.stats.fields import Floats
from waitstream.stats.schedules.base import (
    ROUND_DOWN,
    ROUNDING,
    Schedule,
    ScheduleKind,
    log_or_minus_infinity,
)
from waitstream.stats.schedules.halving import GrowingSchedule
from waitstream.stats.spec import WHOLE, Probability, Spec

MOST_LEVELS = 10_000
DEADLINE_SHARE = 0.98
"""The default `share` for a test with a deadline, which has little use for the tail."""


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


class AnchoredSchedule(Schedule):
    """K anchors at which M reaches K/(αi), for i = K, …, 1, and then a tail of halving levels."""

    rho = 1.0

    def __init__(self, alpha: float, share: float, family_size: int) -> None:
        i = np.arange(family_size, 0.0, -1)
        levels = share * alpha * i / (family_size * math.fsum(1 / i))
        totals = family_size / (alpha * i)
        self._anchor_count = family_size
        self._anchors = ListedSchedule(levels, np.diff(totals, prepend=0.0), totals)
        start = float(self._anchors.thresholds(family_size))
        log_scale = math.log(ROUND_DOWN * (1 - share)) + start
        self._tail = GrowingSchedule(1.0, log_scale, shift=1, start=start)

    def _split(self, k: ArrayLike) -> tuple[np.ndarray, Floats, Floats]:
        level = np.asarray(k, dtype=np.float64)
        count = self._anchor_count
        return level <= count, np.minimum(level, count), np.maximum(level - count, 1)

    def thresholds(self, k: ArrayLike) -> Floats:
        anchored, anchor, j = self._split(k)
        return np.where(anchored, self._anchors.thresholds(anchor), self._tail.thresholds(j))

    def log_weights(self, k: ArrayLike) -> Floats:
        anchored, anchor, j = self._split(k)
        return np.where(anchored, self._anchors.log_weights(anchor), self._tail.log_weights(j))

    def _log_w(self, x: Floats) -> Floats:
        return np.logaddexp(self._anchors._log_w(x), self._tail._log_w(x))


_anchored = lru_cache(maxsize=256)(AnchoredSchedule)


class Anchored(ScheduleKind):
    """Spends `share` of the budget at the stream's own alpha, and the rest on a tail with ρ = 1.

    It rejects almost as early as the bare test. In return M is 0 until then, and a much smaller
    alpha is reached later than with `log_corrected`. With `family_size` K, the one anchor becomes
    the K values of M that the e-BH procedure looks at.

    >>> round(Anchored().build(alpha=0.05).threshold(0.05), 3)
    3.101
    """

    kind: Literal["anchored"] = "anchored"
    share: Probability = 0.9
    family_size: Annotated[int, Field(strict=True, ge=1, le=MOST_LEVELS), WHOLE] = 1

    def build(self, alpha: float = 0.05) -> Schedule:
        return _anchored(alpha, self.share, self.family_size)
