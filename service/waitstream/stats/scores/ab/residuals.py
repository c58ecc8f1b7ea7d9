"""What is learnt from earlier rows: each outcome's prediction, and in the warm-up their scale.

None of it looks at the arms, which is what keeps the test exact. Each `from_` function takes its
own memory (empty at first) and returns the residuals and the memory after them.
"""

import math
from itertools import pairwise
from typing import TypedDict

import numpy as np

from waitstream.stats.running import Operations, Values

DECAY = 0.999
LARGEST_RESIDUAL = 1e120
"""A ratio over a vanishing denominator is unbounded, and its square must stay finite."""
CHANGES = 40
CLIP_RANK = 3
Runs = list[list[float]]
"""The outcomes so far, as [value, how many times in a row]."""


class MeanMemory(TypedDict, total=False):
    """The first value, and the sum of all values' distances from it."""

    origin: float
    total: float


class CovariateMemory(TypedDict, total=False):
    """The means, the centred sums of products, and the range of y."""

    y: MeanMemory
    c: MeanMemory
    yc: float
    cc: float
    low: float
    high: float


class RatioMemory(TypedDict, total=False):
    """The decaying sums of the outcome and of the denominator."""

    y: float
    d: float


def from_mean(
    memory: MeanMemory, y: Values, n: Values, ops: Operations
) -> tuple[Values, MeanMemory]:
    """y less the mean of earlier y, where `n` counts each row itself; 0 for the first row."""
    # Summing from the first value keeps the digits of outcomes that share a large offset.
    origin, carried = (memory["origin"], memory["total"]) if memory else (ops.first(y), 0.0)
    shifted = y - origin
    total = ops.sum(carried, shifted)
    residuals = shifted - ops.before(carried, total) / ops.maximum(n - 1, 1)
    return residuals, {"origin": origin, "total": ops.last(total)}


def from_covariate(
    memory: CovariateMemory, y: Values, covariate: Values, n: Values, warm: Values, ops: Operations
) -> tuple[Values, CovariateMemory]:
    """y less its least-squares prediction (CUPED), kept within the range of earlier y.

    The slope is 0 on rows that are not yet `warm`.
    """
    first = ops.first(y)
    memory = memory or {"y": {}, "c": {}, "yc": 0.0, "cc": 0.0, "low": first, "high": first}
    dy, y_memory = from_mean(memory["y"], y, n, ops)
    dc, c_memory = from_mean(memory["c"], covariate, n, ops)
    welford = dc * ((n - 1) / n)
    yc, cc = ops.sum(memory["yc"], welford * dy), ops.sum(memory["cc"], welford * dc)
    slope = ops.ratio(ops.before(memory["yc"], yc), ops.before(memory["cc"], cc))
    low, high = -ops.peak(-memory["low"], -y), ops.peak(memory["high"], y)
    least, most = y - ops.before(memory["high"], high), y - ops.before(memory["low"], low)
    residuals = ops.clip(dy - ops.where(warm, slope * dc, 0.0), least, most)
    return residuals, {
        "y": y_memory,
        "c": c_memory,
        "yc": ops.last(yc),
        "cc": ops.last(cc),
        "low": ops.last(low),
        "high": ops.last(high),
    }


def from_ratio(
    memory: RatioMemory, y: Values, d: Values, ops: Operations
) -> tuple[Values, RatioMemory]:
    """y less d times the ratio of the decaying sums of earlier y and d; 0 until there is one."""
    memory = memory or {"y": 0.0, "d": 0.0}
    y_sum, d_sum = _decaying_sum(memory["y"], y), _decaying_sum(memory["d"], d)
    earlier_y, earlier_d = ops.before(memory["y"], y_sum), ops.before(memory["d"], d_sum)
    residuals = ops.where(earlier_d > 0, y - ops.ratio(earlier_y * d, earlier_d), 0.0)
    bounded = ops.clip(residuals, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)
    return bounded, {"y": ops.last(y_sum), "d": ops.last(d_sum)}


def _decaying_sum(start: float, terms: Values) -> Values:
    if not isinstance(terms, np.ndarray):
        return DECAY * start + terms
    from scipy.signal import lfilter

    return lfilter([1.0], [1.0, -DECAY], terms, zi=[DECAY * start])[0]


def extend_runs(runs: Runs, y: Values) -> tuple[Runs, int | None]:
    """Add outcomes up to the 40th change. Also gives that change's position in `y`, if it came."""
    if isinstance(y, np.ndarray):
        starts = np.flatnonzero(y[1:] != y[:-1])[: CHANGES + 1] + 1
        edges = [0, *starts.tolist(), len(y)]
        added = [(start, float(y[start]), stop - start) for start, stop in pairwise(edges)]
    else:
        added = [(0, y, 1)]
    runs = list(runs)
    for start, value, length in added:
        if runs and runs[-1][0] == value:
            runs[-1] = [value, runs[-1][1] + length]
        elif len(runs) < CHANGES:
            runs.append([value, length])
        else:
            return [*runs, [value, 1]], start
    return runs, None


def clipped_variance(runs: Runs) -> float:
    """The variance after clipping to the third smallest and third largest outcome."""
    ordered = sorted(value for value, length in runs for _ in range(min(int(length), CLIP_RANK)))
    low, high = ordered[CLIP_RANK - 1], ordered[-CLIP_RANK]
    clipped = [(min(max(value, low), high) - low, length) for value, length in runs]
    n = sum(length for _, length in clipped)
    mean = math.fsum(value * length for value, length in clipped) / n
    return math.fsum((value - mean) ** 2 * length for value, length in clipped) / n
