"""How long a test's rows have been coming, counted from where they became dense.

A tester's visit last month must not make a test look a month old. So at rows 1, 2, 4, 8 and so on
the start is worked out again, and moves past any head of the rows that came far more slowly than
the rest. It depends only on the times so far, and never on their batching.
"""

from itertools import pairwise
from typing import NamedTuple, TypedDict

import numpy as np

from waitstream.stats.running import Values, at, operations_for

SLOWER = 20
"""A head is stray if its rows came this many times more slowly than the later ones."""
HEAD_SHARE = 1 / 8
"""The largest share of the rows that can be a stray head."""


class SpanState(TypedDict):
    """Times are in microseconds."""

    start: int
    latest: int
    landmarks: list[list[int]]
    """The row and the time of the first row, and of each row whose number is a power of two."""


class Spanned(NamedTuple):
    """The new state, and the start and the latest time after each row."""

    state: SpanState
    starts: Values
    latest: Values


def update_span(
    state: SpanState | None, t: int, times: Values, head_share: float = HEAD_SHARE
) -> Spanned:
    """Take the times of the rows after row `t`.

    >>> update_span(None, 0, np.array([5.0, *range(1000, 1015)])).state["start"]
    1000
    """
    ops = operations_for(times)
    if state is None:
        first = int(ops.first(times))
        state = {"start": first, "latest": first, "landmarks": [[t + 1, first]]}
    latest = ops.peak(state["latest"], times * 1.0)
    is_batch = isinstance(latest, np.ndarray)
    start, landmarks = state["start"], state["landmarks"]
    starts: Values = np.full(len(latest), float(start)) if is_batch else start
    row = 1 << max(t, landmarks[-1][0]).bit_length()
    while row <= t + (len(latest) if is_batch else 1):
        landmarks = [*landmarks, [row, int(at(latest, row - t - 1))]]
        start = _dense_start(landmarks, head_share)
        if is_batch:
            starts[row - t - 1 :] = start
        else:
            starts = start
        row *= 2
    after: SpanState = {"start": start, "latest": int(ops.last(latest)), "landmarks": landmarks}
    return Spanned(after, starts, latest)


def _dense_start(landmarks: list[list[int]], head_share: float) -> int:
    (_, start), (rows, now) = landmarks[0], landmarks[-1]
    for (earlier_row, earlier), (row, time) in pairwise(landmarks):
        if row > head_share * rows:
            break
        if (time - earlier) / (row - earlier_row) > SLOWER * (now - time) / (rows - row):
            start = time
    return start
