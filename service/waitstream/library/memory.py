"""One analysis's state, history and seen ids, kept in memory."""

import os
import time
from collections.abc import Mapping
from copy import deepcopy
from typing import IO, Any

import numpy as np

from waitstream import intake
from waitstream.analysis.engines.aggregator import Records
from waitstream.analysis.engines.base import Engine
from waitstream.analysis.engines.history import ADDED_POINTS, Checkpoint, history_rows
from waitstream.analysis.presentation.views import HistoryPoint
from waitstream.analysis.times import show_time
from waitstream.errors import InvalidConfig, InvalidObservations
from waitstream.intake.cells.ids import other_keys
from waitstream.intake.files import DataFile
from waitstream.library.keywords import rows_and_options
from waitstream.pipeline import Counts, SeenIds, append
from waitstream.pipeline.feed import typed_ids


def open_file(path: "str | os.PathLike[str]") -> IO[bytes]:
    if not os.path.isfile(path):
        raise InvalidObservations(f"There is no file {os.fspath(path)[:200]!r}.")
    return open(path, "rb")


def check_open(state: Mapping[str, Any]) -> None:
    if "closed" in state:
        raise InvalidObservations("The test is closed and takes no more data.")


def spaced(checkpoints: Mapping[int, Checkpoint], rows: int, points: int) -> list[Checkpoint]:
    """Those that a history of at most this many points shows."""
    if points < ADDED_POINTS:
        raise InvalidConfig(f"points must be at least {ADDED_POINTS}, not {points}")
    return [checkpoints[row] for row in history_rows(rows, points)]


class Memory:
    """The storage and the append step that `Stream` and `Experiment` share."""

    def __init__(self, engine: Engine, *, timed: bool = False) -> None:
        """Only if `timed` does it read the clock, so other results depend on their rows alone."""
        self.engine, self._timed = engine, timed
        self.state = engine.start()
        self.records = Records()
        self._checkpoints: dict[int, Checkpoint] = {}
        self._seen: dict[bytes, int] = {}

    def view(self) -> Any:
        """A copy, since a view shares its parts with the state."""
        return deepcopy(self.engine.describe(self.state))

    def close(self) -> None:
        self.state = self.engine.close(self.state, self._now())

    def _now(self) -> str | None:
        return show_time(time.time_ns() // 1000) if self._timed else None

    def observe(self, data: Any, keywords: Mapping[str, Any]) -> Counts:
        check_open(self.state)
        if data is None:
            data, keywords = rows_and_options(keywords, self.engine)
        options = intake.ReadOptions.of(**keywords)
        batch = self._read(data, options)
        seen = self._look_up(batch)
        appended = append(
            self.engine, self.state, batch, seen, skip_invalid=options.skip_invalid, now=self._now()
        )
        advance = appended.advance
        self.state = advance.state
        if len(appended.batch):
            self.records.extend(advance.record_times, advance.record_heights)
            self._checkpoints.update((each.row, each) for each in advance.checkpoints)
            if seen is not None:
                rows, contents = appended.new_ids(seen.keys)
                self._seen.update(zip(seen.keys[rows].tolist(), contents.tolist(), strict=True))
        return appended.counts()

    def history(self, points: int, comparison: int = 0) -> list[HistoryPoint]:
        kept = spaced(self._checkpoints, self.state["rows"], points)
        return self.engine.history(self.state, kept, comparison)

    def _read(self, data: Any, options: intake.ReadOptions) -> intake.Batch:
        if not isinstance(data, str | os.PathLike):
            return intake.read_python(data, self.engine, options)
        with open_file(data) as file:
            return DataFile(file).read(self.engine, options, digests=False)

    def _look_up(self, batch: intake.Batch) -> SeenIds | None:
        keys = batch.id_keys()
        if keys is None:
            return None
        contents = list(map(self._seen.get, keys.tolist()))
        if (others := other_keys(batch, typed_ids(self.state))) is not None:
            pairs = zip(contents, map(self._seen.get, others.tolist()), strict=True)
            contents = [other if own is None else own for own, other in pairs]
        present = np.array([content is not None for content in contents], bool)
        return SeenIds(keys, present, np.array([content or 0 for content in contents], np.int64))
