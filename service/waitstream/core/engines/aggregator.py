"""The incremental aggregator: a test's score and its running max, after every row.

M_t = W(H_t), so the running max H is all the state that the e-process needs, and the times at
which H sets a record give every level's stopping time.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from waitstream.core.engines.base import State
from waitstream.core.fields import Columns, Floats, Ints, row_count, take
from waitstream.core.running import Values, at, operations_for
from waitstream.core.schedules.base import LARGEST_SCORE
from waitstream.core.scores.base import Rows, SequentialTest

BLOCK_ROWS = 16_384
"""Long batches are scored in blocks, which bounds memory and stays in the processor's cache."""

MOMENT_FIELDS = ("t", "score", "running_max")
"""A moment is these, with NaN for no score, followed by the test's traced quantities."""


def blocks(columns: Columns, one_as_floats: bool) -> Iterator[tuple[int, Rows]]:
    """Each block's size and rows."""
    size = row_count(columns)
    if size == 1 and one_as_floats:
        yield 1, {name: values.item() for name, values in columns.items()}
        return
    for start in range(0, size, BLOCK_ROWS):
        yield min(BLOCK_ROWS, size - start), take(columns, slice(start, start + BLOCK_ROWS))


def start_track(test: SequentialTest) -> State:
    """One test's progress: its own state, its time, its score and their running max."""
    return {"t": 0, "score": None, "running_max": 0.0, "test": test.start()}


def present_moment(test: SequentialTest, track: State) -> list[float]:
    score, state = track["score"], track["test"]
    head = [track["t"], math.nan if score is None else score, track["running_max"]]
    return head + [state[name] for name in test.traced]


class Step(NamedTuple):
    """What some rows did to a track."""

    track: State
    earlier_max: float
    series: tuple[Values, ...]
    """Each part of a moment, after each row."""

    def crossing(self, threshold: float) -> int | None:
        """The position of the first row after which the running max is at least `threshold`."""
        if self.track["running_max"] < threshold:
            return None
        maxima = self.series[2]
        return int(maxima.searchsorted(threshold)) if isinstance(maxima, np.ndarray) else 0

    def moment(self, position: int) -> list[float]:
        return [float(at(values, position)) for values in self.series]

    def moments(self, positions: Ints) -> Floats:
        table = np.empty((len(positions), len(self.series)))
        for column, values in enumerate(self.series):
            table[:, column] = at(values, positions)
        return table

    def records(self) -> tuple[Values, Values]:
        """The times and heights at which the running max rose."""
        if self.track["running_max"] == self.earlier_max:
            return [], []
        times, _, maxima = self.series[:3]
        if not isinstance(maxima, np.ndarray):
            return [self.track["t"]], [maxima]
        rose = np.diff(maxima, prepend=self.earlier_max) > 0
        return times[rose].astype(np.int64), maxima[rose]


def step(test: SequentialTest, track: State, rows: Rows) -> Step:
    """Judge the score after each of one or more rows."""
    update = test.update(track["test"], rows)
    ops = operations_for(update.scores)
    scores = ops.clip(update.scores, -LARGEST_SCORE, LARGEST_SCORE)
    times = ops.count(track["t"], scores) if update.times is None else update.times
    maxima = ops.peak(track["running_max"], scores)
    score = ops.last(scores)
    after = {
        "t": int(ops.last(times)),
        "score": None if math.isnan(score) else score,
        "running_max": ops.last(maxima),
        "test": update.state,
    }
    series = (times, scores, maxima, *[update.trace[name] for name in test.traced])
    return Step(after, track["running_max"], series)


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
