"""Paths of the service's own Gaussian score, many at a time.

Arrays hold a time in each row and a path in each column. They are made a few rows at a time, so
that they stay in the processor's cache and memory does not grow with the horizon.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.stats.fields import Floats, Ints
from waitstream.stats.scores.one_sample import Gaussian

STRIDE = 32
OUT_OF_REACH = 40.0
"""A null path this far below its running max returns to it with probability under e^-40."""


class Walk:
    """Independent streams of N(`mean`, 1) values. Each score has the bits that a stream gives."""

    def __init__(self, test: Gaussian, mean: float, rng: np.random.Generator, paths: int) -> None:
        self.test, self.mean, self.rng = test, mean, rng
        self.t = 0
        self.total = np.zeros(paths)
        self.peak = np.zeros(paths)

    def advance(self, steps: int) -> Floats:
        """The running max after each of the next steps."""
        totals = self.rng.standard_normal((steps, len(self.total)))
        totals += self.mean
        # Row by row, because numpy's own `accumulate` does not use vector instructions.
        for row in totals:
            self.total = np.add(self.total, row, out=row)
        peaks: Floats = self.test.score(totals, self.t + np.arange(1.0, steps + 1)[:, None])
        for row in peaks:
            self.peak = np.maximum(self.peak, row, out=row)
        self.t += steps
        return peaks

    def drop_fallen(self) -> NDArray[np.bool_]:
        """Stop the paths whose running max is out of reach, and say which are left."""
        left: NDArray[np.bool_] = self.test.score(self.total, self.t) > self.peak - OUT_OF_REACH
        self.total, self.peak = self.total[left], self.peak[left]
        return left


def running_max(walk: Walk, times: Ints) -> Floats:
    """H at each of the rising `times`, which may start from 0."""
    heights = np.zeros((len(times), len(walk.peak)))
    while (start := walk.t) < times[-1]:
        peaks = walk.advance(min(STRIDE, times[-1] - start))
        first, last = times.searchsorted([start, walk.t], side="right")
        heights[first:last] = peaks[times[first:last] - start - 1]
    return heights


def null_running_max(walk: Walk, times: Ints) -> Floats:
    """`running_max` under the null, where most paths soon fall out of reach and can stop."""
    heights = np.zeros((len(times), len(walk.peak)))
    alive, final = np.arange(len(walk.peak)), walk.peak.copy()
    last = 0
    while (start := walk.t) < times[-1] and len(alive):
        peaks = walk.advance(min(STRIDE, times[-1] - start))
        first, last = times.searchsorted([start, walk.t], side="right")
        heights[first:last] = final
        heights[first:last, alive] = peaks[times[first:last] - start - 1]
        final[alive] = walk.peak
        alive = alive[walk.drop_fallen()]
    heights[last:] = final
    return heights


def null_steps(mu: float, horizon: int) -> float:
    """About how long `null_running_max` follows a path."""
    return min(horizon, 4 * OUT_OF_REACH / mu**2 + STRIDE)


def passage_times(walk: Walk, thresholds: Floats, horizon: int) -> NDArray[Any]:
    """τ_b for each of the rising, positive `thresholds`; `horizon` + 1 if it comes later."""
    times = np.full((len(thresholds), len(walk.peak)), horizon + 1, dtype=np.int32)
    passed = np.zeros(len(walk.peak), dtype=np.intp)
    while (start := walk.t) < horizon and passed.min() < len(thresholds):
        peaks = walk.advance(min(STRIDE, horizon - start))
        now_passed = thresholds.searchsorted(walk.peak, side="right")
        while len(paths := (passed < now_passed).nonzero()[0]):
            level = passed[paths]
            times[level, paths] = start + 1 + (peaks[:, paths] < thresholds[level]).sum(axis=0)
            passed[paths] += 1
    return times


def time_grid(horizon: int, points: int) -> Ints:
    """About `points` times up to `horizon`: geometric early, then linear."""
    early = np.unique(np.geomspace(1, max(horizon / 8, 1), points // 3 + 1).round())
    late = np.linspace(early[-1], horizon, points - len(early) + 1).round()
    return np.union1d(early, late).astype(np.int64)
