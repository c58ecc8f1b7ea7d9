"""Schedules of unit weights, α_k = c e^-h(k) / k: `power`, `log_corrected` and `iterated_log`."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from waitstream.errors import InvalidConfig
from waitstream.stats.fields import Floats
from waitstream.stats.schedules.base import (
    LARGEST_SCORE,
    ROUND_DOWN,
    ROUNDING,
    Schedule,
    ScheduleKind,
    log_or_minus_infinity,
    settle_count,
)
from waitstream.stats.spec import Finite

TABLED_LEVELS = 2**14
LOG_LARGEST_COUNT = 52 * math.log(2)

Penalty = Callable[[Floats], Floats]


class CountingSchedule(Schedule):
    """α_k = c e^-h(k) / k for k ≥ `first`, with weight 1, so M counts the levels that fired.

    `h` takes an array of log k, since k itself overflows, and must not decrease. `tail(n)` is an
    upper bound on Σ_{k>n} e^-h(k) / k; c follows from it, and a loose bound only wastes budget.
    With h = o(log k) the exponent is 1 (Ram and Ramdas); pass `rho` for any other h.

    >>> cubed = CountingSchedule(lambda u: 3 * np.log(u), lambda n: 0.5 / math.log(n) ** 2, first=3)
    >>> bool(cubed.log_w(1650) > 1620)
    True
    """

    def __init__(
        self, h: Penalty, tail: Callable[[int], float], first: int = 1, rho: float = 1.0
    ) -> None:
        if not 1 <= first <= 10**9:
            raise InvalidConfig(f"first must be from 1 to 1e9, not {first}")
        self.h, self.first, self.rho = h, first, rho
        last = first + TABLED_LEVELS - 1
        log_k = np.log(np.arange(first, last + 1.0))
        further = np.geomspace(2 * log_k[-1], LARGEST_SCORE, 1000)
        penalties = h(np.concatenate((log_k, further)))
        if not (np.isfinite(penalties).all() and (np.diff(penalties) >= 0).all()):
            raise InvalidConfig(f"h must be finite and must not decrease, from k = {first} on")
        bound = tail(last)
        least = self._least_tail(last)
        if not least <= bound < math.inf:
            raise InvalidConfig(
                f"tail({last}) is {bound:g}, but the tail is at least {least:g}, "
                "so the schedule would be over budget"
            )
        costs = np.exp(-log_k - penalties[:TABLED_LEVELS])
        self._log_c = math.log(ROUND_DOWN / (math.fsum(costs) + bound))
        self._table = self.thresholds(np.arange(1, TABLED_LEVELS + 1))
        self._log_counts = log_or_minus_infinity(np.arange(TABLED_LEVELS + 1.0))

    def _least_tail(self, n: int) -> float:
        """A lower sum of ∫ e^-h du, which catches a `tail` that is plainly no bound."""
        log_k = np.geomspace(math.log(n + 1), LARGEST_SCORE, 100_000)
        return float((np.diff(log_k) * np.exp(-self.h(log_k[1:]))).sum())

    def thresholds(self, k: ArrayLike) -> Floats:
        return self._height(np.log(np.asarray(k, dtype=np.float64) + (self.first - 1)))

    def log_weights(self, k: ArrayLike) -> Floats:
        return np.zeros(np.shape(k))

    def _height(self, log_k: Floats) -> Floats:
        return log_k + self.h(log_k) - self._log_c

    def _log_w(self, x: Floats) -> Floats:
        log_counts = np.empty_like(x)
        tabled = x < self._table[-1]
        log_counts[tabled] = self._log_counts[self._table.searchsorted(x[tabled], side="right")]
        if not tabled.all():
            log_counts[~tabled] = self._log_counts_beyond_table(x[~tabled])
        return log_counts

    def _log_counts_beyond_table(self, x: Floats) -> Floats:
        log_counts: Floats = self._solve(x)
        whole = log_counts < LOG_LARGEST_COUNT
        estimate = np.floor(np.exp(log_counts[whole])) - (self.first - 1)
        log_counts[whole] = np.log(settle_count(estimate, x[whole], self.thresholds))
        return log_counts

    def _solve(self, x: Floats) -> Floats:
        """The log k whose threshold is x: by secants, or by bisection where h is too rough."""
        low = math.log(self.first + TABLED_LEVELS - 1)
        high = low + (x - self._table[-1])  # The height rises at least as fast as log k.
        root: Floats = high
        miss = self._height(root) - x
        slope = np.ones_like(x)
        tolerance = ROUNDING * x
        for _ in range(8):
            previous, previous_miss = root, miss
            root = np.maximum(root - miss / slope, low)
            miss = self._height(root) - x
            if (np.abs(miss) <= tolerance).all():
                return root
            step = root - previous
            np.divide(miss - previous_miss, step, out=slope, where=np.abs(step) > 1e-9 * root)
            np.maximum(slope, 1.0, out=slope)
        rough = np.abs(miss) > tolerance
        root[rough] = self._bisect(x[rough], low, high[rough])
        return root

    def _bisect(self, x: Floats, start: float, high: Floats) -> Floats:
        low = np.full_like(x, start)
        for _ in range(64):
            middle = low + (high - low) / 2
            fired = self._height(middle) <= x
            low, high = np.where(fired, middle, low), np.where(fired, high, middle)
        return low


def _smooth(h: Penalty, integral: Callable[[float], float], first: int, rho: float) -> Schedule:
    """For a smooth h with `integral(log n)` = ∫ from n of e^-h(k) / k, sum the tail to rounding."""

    def tail(n: int) -> float:
        log_k = np.log([n, n + 1.0])
        here, after = np.exp(-log_k - h(log_k))
        # The midpoint rule, with its first Euler-Maclaurin correction.
        return integral(math.log(n + 0.5)) + float(after - here) / 24

    return CountingSchedule(h, tail, first, rho)


@lru_cache(maxsize=16)
def _power(epsilon: float) -> Schedule:
    return _smooth(
        lambda u: epsilon * u, lambda u: math.exp(-epsilon * u) / epsilon, 1, 1 / (1 + epsilon)
    )


@lru_cache(maxsize=16)
def _log_corrected(p: float) -> Schedule:
    return _smooth(lambda u: p * np.log(u), lambda u: u ** (1 - p) / (p - 1), 10, 1.0)


@lru_cache(maxsize=1)
def _iterated_log() -> Schedule:
    def h(log_k: Floats) -> Floats:
        log_log_k = np.log(log_k)
        return np.asarray(log_log_k + 2 * np.log(log_log_k))

    return _smooth(h, lambda u: 1 / math.log(u), 16, 1.0)


class Power(ScheduleKind):
    """α_k = k^-(1+ε) / ζ(1+ε) with weight 1, for ρ = 1/(1+ε).

    >>> round(Power(epsilon=0.5).build().threshold(0.05), 3)
    5.454
    """

    kind: Literal["power"] = "power"
    epsilon: Annotated[Finite, Field(ge=1e-6, le=20)] = 0.5

    def build(self, alpha: float = 0.05) -> Schedule:
        return _power(self.epsilon)


class LogCorrected(ScheduleKind):
    """α_k = c / (k (log k)^p) for k ≥ 10, with weight 1 and ρ = 1.

    >>> round(LogCorrected().build().threshold(0.05), 3)
    4.984
    """

    kind: Literal["log_corrected"] = "log_corrected"
    p: Annotated[Finite, Field(gt=1, le=20)] = 2.0

    def build(self, alpha: float = 0.05) -> Schedule:
        return _log_corrected(self.p)


class IteratedLog(ScheduleKind):
    """α_k = c / (k log k (log log k)²) for k ≥ 16, with weight 1 and ρ = 1.

    >>> round(IteratedLog().build().threshold(0.05), 3)
    5.291
    """

    kind: Literal["iterated_log"] = "iterated_log"

    def build(self, alpha: float = 0.05) -> Schedule:
        return _iterated_log()
