"""The default schedule, which spends most of its budget at the stream's own alpha."""

import math
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from waitstream.stats.fields import Floats
from waitstream.stats.schedules.base import ROUND_DOWN, Schedule, ScheduleKind
from waitstream.stats.schedules.custom import MOST_LEVELS, ListedSchedule
from waitstream.stats.schedules.halving import GrowingSchedule
from waitstream.stats.spec import WHOLE, Probability

DEADLINE_SHARE = 0.98
"""The default `share` for a test with a deadline, which has little use for the tail."""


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
