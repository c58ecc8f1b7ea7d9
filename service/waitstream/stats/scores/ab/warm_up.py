"""The warm-up, which learns the outcome's scale without looking at the arms."""

import math
from itertools import pairwise

import numpy as np

from waitstream.stats.running import Values

CHANGES = 40
CLIP_RANK = 3

Runs = list[list[float]]
"""The outcomes so far, as [value, how many times in a row]."""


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
