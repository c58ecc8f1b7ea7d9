"""The incremental aggregator: a test's score and its running max, after every row.

M_t = W(H_t), so the running max H is all the state that the e-process needs, and the times at
which H sets a record give every level's stopping time.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from waitstream.analysis.state import Moment, Track
from waitstream.stats.fields import Columns, Floats, Ints, row_count, take
from waitstream.stats.running import Values, at, finite, operations_for
from waitstream.stats.schedules.base import LARGEST_SCORE
from waitstream.stats.scores.base import Rows, SequentialTest

BLOCK_ROWS = 16_384
"""Long batches are scored in blocks, which bounds memory and stays in the processor's cache."""


def blocks(columns: Columns, one_as_floats: bool) -> Iterator[tuple[int, Rows]]:
    """Each block's size and rows."""
    size = row_count(columns)
    if size == 1 and one_as_floats:
        yield 1, {name: values.item() for name, values in columns.items()}
        return
    for start in range(0, size, BLOCK_ROWS):
        yield min(BLOCK_ROWS, size - start), take(columns, slice(start, start + BLOCK_ROWS))


def start_track(test: SequentialTest) -> Track:
    return {"t": 0, "score": None, "running_max": 0.0, "test": test.start()}


class TrackStep(NamedTuple):
    """The result of scoring some rows: the new track, and the test's numbers after each row."""

    track: Track
    earlier_max: float
    times: Values
    scores: Values
    maxima: Values
    trace: Mapping[str, Values]
    traced: tuple[str, ...]
    """The names in `trace` that a moment keeps."""

    def crossing(self, threshold: float) -> int | None:
        """The position of the first row after which the running max is at least `threshold`."""
        if self.track["running_max"] < threshold:
            return None
        return int(np.searchsorted(np.atleast_1d(self.maxima), threshold))

    def moment(self, position: int) -> Moment:
        values = [float(at(values, position)) for values in self._series()]
        return Moment.unpack(values, self.traced)

    def packed_moments(self, positions: Ints) -> Floats:
        """A packed moment for each of these rows."""
        series = self._series()
        table = np.empty((len(positions), len(series)))
        for column, values in enumerate(series):
            table[:, column] = at(values, positions)
        return table

    def _series(self) -> tuple[Values, ...]:
        return (self.times, self.scores, self.maxima, *(self.trace[name] for name in self.traced))

    def records(self) -> tuple[Values, Values]:
        """The times and heights at which the running max rose."""
        if self.track["running_max"] == self.earlier_max:
            return [], []
        if not isinstance(self.maxima, np.ndarray):
            return [self.track["t"]], [self.maxima]
        rose = np.diff(self.maxima, prepend=self.earlier_max) > 0
        return self.times[rose].astype(np.int64), self.maxima[rose]


def step(test: SequentialTest, track: Track, rows: Rows) -> TrackStep:
    """Score one or more rows, and follow the running max through them."""
    update = test.update(track["test"], rows)
    ops = operations_for(update.scores)
    scores = ops.clip(update.scores, -LARGEST_SCORE, LARGEST_SCORE)
    times = ops.count(track["t"], scores) if update.times is None else update.times
    maxima = ops.peak(track["running_max"], scores)
    score = ops.last(scores)
    after: Track = {
        **track,
        "t": int(ops.last(times)),
        "score": None if math.isnan(score) else score,
        "running_max": ops.last(maxima),
        "test": update.state,
    }
    taken = TrackStep(after, track["running_max"], times, scores, maxima, update.trace, test.traced)
    deadline = test.deadline_row(update.state)
    if deadline is not None and track["t"] < deadline <= after["t"]:
        after["at_deadline"] = list(map(finite, taken.moment(deadline - track["t"] - 1).pack()))
    return taken


class Records:
    """The records of a running max, in memory."""

    def __init__(self) -> None:
        self._chunks: list[tuple[Sequence[int], Sequence[float]]] = []

    def extend(self, times: Sequence[int], heights: Sequence[float]) -> None:
        if len(times):
            self._chunks.append((times, heights))

    def first_time(self, heights: Sequence[float]) -> list[int | None]:
        """For each height, when the running max first reached it, or None."""
        return [self._first_time(height) for height in heights]

    def _first_time(self, height: float) -> int | None:
        index = bisect_left(self._chunks, height, key=lambda chunk: chunk[1][-1])
        if index == len(self._chunks):
            return None
        times, heights = self._chunks[index]
        return int(times[bisect_left(heights, height)])
