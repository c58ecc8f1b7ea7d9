"""The limit on one id's events, which keeps a bot from exhausting the server."""

import numpy as np
from numpy.typing import NDArray

from waitstream.analysis.mixing import mix
from waitstream.analysis.times import DAY
from waitstream.stats.fields import Ints

MOST_A_DAY = 10_000
_COUNTERS = 256

Counters = NDArray[np.int64]
"""Two rows: the busiest pairs of id and day, hashed, and counts that are never too high."""

NO_COUNTERS: Counters = np.empty((2, 0), np.int64)


def within_limit(counters: Counters, keys: Ints, times: Ints) -> tuple[NDArray[np.bool_], Counters]:
    """Which events are among their id's first `MOST_A_DAY` of their day, and the next counters.

    Only the busiest ids are remembered from one batch to the next (Misra and Gries, 1982). So the
    memory is fixed, and no id is cut off early.
    """
    cells = mix(keys.view(np.uint64) + (times // DAY).view(np.uint64)).view(np.int64)
    distinct, added = np.unique(np.append(cells, counters[0]), return_counts=True)
    places = distinct.searchsorted(counters[0])
    added[places] -= 1
    counts = added.copy()
    counts[places] += counters[1]
    allowed = np.ones(len(cells), bool)
    over = counts > MOST_A_DAY
    for cell, room in zip(distinct[over], MOST_A_DAY - (counts - added)[over], strict=True):
        allowed[np.flatnonzero(cells == cell)[max(room, 0) :]] = False
    if len(counts) > _COUNTERS:
        counts -= np.partition(counts, -_COUNTERS - 1)[-_COUNTERS - 1]
    return allowed, np.stack([distinct, counts])[:, counts > 0]
