"""Schedules whose levels halve: `dyadic`, `weighted_dyadic` and `fractional_dyadic`."""

import math
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from waitstream.stats.fields import Floats
from waitstream.stats.schedules.base import (
    ROUND_DOWN,
    Schedule,
    ScheduleKind,
    log_or_minus_infinity,
    settle_count,
)
from waitstream.stats.spec import Finite

LOG_2 = math.log(2)
SERIES_TERMS = 11


class HalvingSchedule(Schedule):
    """α_k = e^-start 2^-k, each with weight 1."""

    rho = 0.0
    start = 0.0

    def thresholds(self, k: ArrayLike) -> Floats:
        return self.start + np.asarray(k, dtype=np.float64) * LOG_2

    def log_weights(self, k: ArrayLike) -> Floats:
        return np.zeros(np.shape(k))

    def _fired(self, x: Floats) -> Floats:
        return settle_count(np.floor((x - self.start) / LOG_2), x, self.thresholds)

    def _log_w(self, x: Floats) -> Floats:
        return log_or_minus_infinity(self._fired(x))


class GrowingSchedule(HalvingSchedule):
    """Halving levels with the weights e^log_scale 2^(rho k) / (k (k + shift))."""

    def __init__(self, rho: float, log_scale: float, shift: int = 0, start: float = 0.0) -> None:
        self.rho, self.log_scale, self.shift, self.start = rho, log_scale, shift, start
        self._sums, self._moments = _tables(rho, shift)

    def log_weights(self, k: ArrayLike) -> Floats:
        return self.log_scale + _log_terms(np.asarray(k, dtype=np.float64), self.rho, self.shift)

    def _log_w(self, x: Floats) -> Floats:
        fired = self._fired(x)
        tabled = len(self._sums) - 1
        log_sums = self._sums[np.minimum(fired, tabled).astype(np.intp)]
        beyond = fired > tabled
        if beyond.any():
            log_sums[beyond] = self._log_sums_by_series(fired[beyond])
        return self.log_scale + log_sums

    def _log_sums_by_series(self, n: Floats) -> Floats:
        """Term n-j is term n times 2^(-rho j) / ((1 - j/n)(1 - j/(n + shift))); expand in j."""
        near, far = 1 / n, 1 / (n + self.shift)
        total, power, coefficient = np.zeros_like(n), np.ones_like(n), np.ones_like(n)
        for moment in self._moments:
            total += moment * coefficient
            power *= near
            coefficient = coefficient * far + power
        return _log_terms(n, self.rho, self.shift) + np.log(total)


def _log_terms(k: Floats, rho: float, shift: int) -> Floats:
    terms: Floats = rho * LOG_2 * k - np.log(k) - np.log(k + shift)
    return terms


@lru_cache(maxsize=16)
def _tables(rho: float, shift: int) -> tuple[Floats, list[float]]:
    """Log partial sums, far enough for the series to be exact to rounding, and Σ j^m 2^(-rho j)."""
    k = np.arange(1.0, math.ceil(4096 / max(rho, 1 / 16)) + 1)
    sums = np.concatenate(([-np.inf], np.logaddexp.accumulate(_log_terms(k, rho, shift))))
    j = np.arange(256 / rho)
    decay = np.exp2(-rho * j)
    return sums, [float((j**m * decay).sum()) for m in range(SERIES_TERMS)]


class Dyadic(ScheduleKind):
    """α_k = 2^-k with weight 1. M counts the fired levels, so it grows only linearly (ρ = 0).

    >>> round(Dyadic().build().threshold(0.05), 3)
    13.863
    """

    kind: Literal["dyadic"] = "dyadic"

    def build(self, alpha: float = 0.05) -> Schedule:
        return HalvingSchedule()


class WeightedDyadic(ScheduleKind):
    """α_k = 2^-k with weight (6/π²) 2^k / k². The paper's simplest schedule with ρ = 1.

    >>> round(WeightedDyadic().build().threshold(0.05), 3)
    7.625
    """

    kind: Literal["weighted_dyadic"] = "weighted_dyadic"

    def build(self, alpha: float = 0.05) -> Schedule:
        return GrowingSchedule(1.0, math.log(ROUND_DOWN * 6 / math.pi**2))


class FractionalDyadic(ScheduleKind):
    """α_k = 2^-k with weight c 2^(ρk) / k². It attains any exponent `rho` up to 1.

    >>> round(FractionalDyadic(rho=0.5).build().threshold(0.05), 3)
    14.556
    """

    kind: Literal["fractional_dyadic"] = "fractional_dyadic"
    rho: Annotated[Finite, Field(ge=0.01, le=1)] = 0.5

    def build(self, alpha: float = 0.05) -> Schedule:
        from scipy.special import spence

        # Σ z^k / k² is the dilogarithm, which scipy takes at 1 - z.
        cost = float(spence(-math.expm1((self.rho - 1) * LOG_2)))
        return GrowingSchedule(self.rho, math.log(ROUND_DOWN / cost))
