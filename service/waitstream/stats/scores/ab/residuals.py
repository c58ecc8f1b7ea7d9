"""Each outcome less its prediction from earlier rows.

No prediction looks at the arms, which is what keeps the test exact. Each function takes its own
memory (empty at first) and returns the residuals and the memory after them.
"""

from typing import TypedDict

import numpy as np

from waitstream.stats.running import Operations, Values

DECAY = 0.999
LARGEST_RESIDUAL = 1e120
"""A ratio over a vanishing denominator is unbounded, and its square must stay finite."""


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
