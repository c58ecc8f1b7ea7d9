"""The base classes of schedules and of their configurations. Everything is on the log scale."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from waitstream.errors import InvalidConfig
from waitstream.stats.fields import Floats
from waitstream.stats.spec import Spec

ROUNDING = 4 * sys.float_info.epsilon
ROUND_DOWN = 1 - 1e-14
"""Scales a normalising constant, so that its own rounding cannot overspend the budget."""

LARGEST_SCORE = 1e300


class Schedule(ABC):
    """Levels α_1 > α_2 > … with weights w_k, whose budget Σ w_k α_k is at most 1."""

    rho: float
    """The exponent lim log W(x) / x. Evidence grows at rho times the rate of the tests."""
    budget: float = 1.0
    size: int | None = None
    """The number of levels, or None if they never end."""

    @abstractmethod
    def thresholds(self, k: ArrayLike) -> Floats:
        """b_k = log(1/α_k), for levels counted from 1."""

    @abstractmethod
    def log_weights(self, k: ArrayLike) -> Floats:
        """log w_k, for levels counted from 1."""

    @abstractmethod
    def _log_w(self, x: Floats) -> Floats:
        """`log_w` of a 1-d array of values from 0 to `LARGEST_SCORE`."""

    def log_w(self, x: ArrayLike) -> Floats:
        """log W(x), the log of the weight of all levels with b_k ≤ x; -inf where there is none."""
        heights = np.asarray(x, dtype=np.float64)
        if np.isnan(heights).any():
            raise InvalidConfig("x cannot be NaN")
        flat = np.minimum(np.maximum(heights.ravel(), 0.0), LARGEST_SCORE)
        log_w = self._log_w(flat)
        # W(x) ≤ e^x, which rounding alone can break where floats are whole numbers apart.
        np.minimum(log_w, flat, out=log_w, where=flat > 1e15)
        return log_w.reshape(heights.shape)

    def threshold(self, alpha: float) -> float:
        """The least running max at which M ≥ 1/alpha, or inf if M never gets there."""
        if not 0 < alpha < 1:
            raise InvalidConfig(f"alpha must be above 0 and below 1, not {alpha}")
        return _threshold(self, alpha)


@lru_cache(maxsize=1024)
def _threshold(schedule: Schedule, alpha: float) -> float:
    target = log_target(alpha)
    return least_float(lambda x: schedule.log_w(x) >= target)


def log_target(alpha: float) -> float:
    """log(1/alpha) less its rounding: a weight of 20 must reach 1/0.05."""
    exact = -math.log(alpha)
    return exact - ROUNDING * max(exact, 1.0)


def least_float(reached: Callable[[Floats], np.ndarray]) -> float:
    """The least float up to `LARGEST_SCORE` at which a rising condition holds, or inf."""
    if not reached(np.array([LARGEST_SCORE]))[0]:
        return math.inf
    # Positive floats are ordered like their bits, so this search ends on an exact float.
    low, high = 0, int(np.float64(LARGEST_SCORE).view(np.int64))
    while high - low > 1:
        probes = np.arange(low + 1, high, max(1, (high - low) // 64), dtype=np.int64)
        holds = reached(probes.view(np.float64))
        first = int(holds.argmax()) if holds.any() else len(probes)
        low = int(probes[first - 1]) if first else low
        high = int(probes[first]) if first < len(probes) else high
    return float(np.int64(high).view(np.float64))


def settle_count(estimate: Floats, x: Floats, thresholds: Callable[[Floats], Floats]) -> Floats:
    """Correct a count of fired levels that rounding may have put off by one."""
    count = np.maximum(estimate, 0.0)
    count += thresholds(count + 1) <= x
    count -= (count > 0) & (thresholds(np.maximum(count, 1.0)) > x)
    return count


def log_or_minus_infinity(values: Floats) -> Floats:
    return np.log(values, out=np.full(values.shape, -np.inf), where=values > 0)


class ScheduleKind(Spec, ABC):
    """The configuration of one family of schedules."""

    kind: str

    @abstractmethod
    def build(self, alpha: float = 0.05) -> Schedule:
        """The schedule, for a stream that rejects at `alpha`."""
