"""Ceilings on the score, so that a decision needs the arms' means to differ too.

The accounts detect any difference between the arms, such as one long tail that has not shown itself
yet. A ceiling only lowers the score, so what is exact stays exact.
"""

import math

import numpy as np

from waitstream.stats.running import Operations, Values, at, log_normal_cdf
from waitstream.stats.scores.ab.accounts import OPEN_WEIGHT
from waitstream.stats.scores.base import Snapshot

LOG_2 = math.log(2)


def at_most_z_test(
    log_e: Values, sums: Snapshot, signs: tuple[int, ...], ops: Operations
) -> Values:
    """min(log E, -log p) with the p-value of s/√v: the ceiling for outcomes of 0 and 1."""
    s, v = sums["s"], sums["v"]
    toward = s if len(signs) == 2 else ops.maximum(signs[0] * s, 0.0)
    # -log p is slow to compute, and at least half of the squared statistic.
    doubtful = (2 * log_e * v >= toward * toward) & (log_e > 0)
    if not ops.largest(doubtful):
        return log_e
    u = ops.ratio(at(s, doubtful), at(v, doubtful) ** 0.5)
    surprise = -math.log(len(signs)) - log_normal_cdf(
        -(abs(u) if len(signs) == 2 else signs[0] * u)
    )
    if not isinstance(log_e, np.ndarray):
        return min(log_e, surprise)
    scores = log_e.copy()
    scores[doubtful] = np.minimum(log_e[doubtful], surprise)
    return scores


def skew_corrected(sums: Snapshot, signs: tuple[int, ...], ops: Operations) -> Values:
    """The t statistic s/√A in the direction tested, after Hall's transformation.

    Skew that flatters the statistic counts double, since the sample's understates it.
    """
    s, a = sums["s"], ops.maximum(sums["a"], 1e-300)
    scale = (ops.copysign(1.0, s) if len(signs) == 2 else signs[0]) / a**0.5
    u, skew = s * scale, sums["cubes"] / a * scale
    third = ops.maximum(ops.minimum(skew, 2 * skew), -1.0) / 3
    bend = third * u
    return u * (1 + bend * (1 + bend / 3)) + third / 2


def open_ceiling(h: Values, v: Values, kappa: float, sides: int, ops: Operations) -> Values:
    """The normal mixture's score for a sum that is `h` standard errors from 0."""
    spread = v + kappa
    k = h * (v / spread) ** 0.5
    toward = ops.maximum(k, 0.0)
    ceiling = (toward * toward - ops.log(spread) + math.log(kappa)) / 2
    return ceiling if sides == 2 else ceiling + LOG_2 + log_normal_cdf(k)


def deadline_ceiling(
    of_open: Values, h: Values, t: Values, size: Values, log_weight: float, ops: Operations
) -> Values:
    """The larger of the open ceiling at its weight and, up to row N, O'Brien-Fleming's score."""
    of_open = of_open + math.log(OPEN_WEIGHT)
    if ops.first(t) > ops.largest(size):
        return of_open
    by_deadline = log_weight - LOG_2 - log_normal_cdf(-h * (t / size) ** 0.5)
    larger = ops.maximum(of_open, by_deadline)
    return larger if ops.last(t) <= at(size, -1) else ops.where(t > size, of_open, larger)
