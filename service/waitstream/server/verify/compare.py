"""Where stored values differ from replayed ones.

One row and a batch take their logarithms from different libraries, and processors differ too, so
floats are compared to nine digits. Whole numbers must be equal.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.stats.fields import Floats, Ints

TOLERANCE = 1e-9


def alike(stored: Floats, replayed: Floats) -> NDArray[np.bool_]:
    return np.isclose(stored, replayed, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)


def state_differences(stored: Any, replayed: Any, place: str = "state") -> Iterator[str]:
    """
    >>> list(state_differences({"n": [1, 2], "x": 0.1 + 0.2}, {"n": [1, 3], "x": 0.3}))
    ['state.n.1: 2 is stored, and the replay gives 3']
    """
    if isinstance(stored, dict) and isinstance(replayed, dict):
        for name in replayed | stored:
            if name not in stored or name not in replayed:
                yield f"{place}.{name}: only {'stored' if name in stored else 'in the replay'}"
            elif name != "at":  # A clock cannot be replayed.
                yield from state_differences(stored[name], replayed[name], f"{place}.{name}")
    elif isinstance(stored, list) and isinstance(replayed, list) and len(stored) == len(replayed):
        for index, pair in enumerate(zip(stored, replayed, strict=True)):
            yield from state_differences(pair[0], pair[1], f"{place}.{index}")
    elif not _same(stored, replayed):
        yield f"{place}: {stored!s:.60} is stored, and the replay gives {replayed!s:.60}"


def _same(stored: Any, replayed: Any) -> bool:
    if {type(stored), type(replayed)} in ({float}, {float, int}):
        return math.isclose(stored, replayed, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    return bool(stored == replayed)


def first_parting(stored: tuple[Ints, Floats], replayed: tuple[Ints, Floats]) -> int | None:
    """The first time at which two lists of records give another running max.

    Rounding may turn a tie into a record, so the lists themselves need not be equal.
    """
    times = np.union1d(stored[0], replayed[0])
    one, other = (
        np.concatenate(([0.0], heights))[own_times.searchsorted(times, side="right")]
        for own_times, heights in (stored, replayed)
    )
    parted = times[~alike(one, other)]
    return int(parted[0]) if len(parted) else None
