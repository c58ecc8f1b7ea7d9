"""What `Stream` and `Experiment` share: their common methods, and the store of a test of rows."""

import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sized
from contextlib import contextmanager
from copy import deepcopy
from datetime import date
from typing import Any, Generic, TypeVar, cast

import numpy as np

from waitstream import intake
from waitstream.analysis.config import DeadlineMove
from waitstream.analysis.engines.aggregator import Records
from waitstream.analysis.engines.base import Engine
from waitstream.analysis.engines.history import ADDED_POINTS, Checkpoint, history_rows
from waitstream.analysis.presentation.views import HistoryPoint
from waitstream.analysis.times import show_time
from waitstream.errors import InvalidConfig, InvalidObservations
from waitstream.intake import OPTIONS
from waitstream.intake.formats.objects import is_column
from waitstream.intake.limits import LOCAL_LIMITS
from waitstream.intake.mapping import ColumnMapping
from waitstream.intake.reader import DataFile
from waitstream.intake.rows import read_rows
from waitstream.intake.wording import listing, quote
from waitstream.pipeline import Appended, Counts, SeenIds, append

View = TypeVar("View")


@contextmanager
def open_file(path: "str | os.PathLike[str]") -> Iterator[DataFile]:
    if not os.path.isfile(path):
        raise InvalidObservations(f"There is no file {os.fspath(path)[:200]!r}.")
    with open(path, "rb") as stream:
        yield DataFile(stream, name=os.fspath(path))


def check_open(state: Mapping[str, Any]) -> None:
    if "closed" in state:
        raise InvalidObservations("The test is closed and takes no more data.")


def spaced(checkpoints: Mapping[int, Checkpoint], rows: int, points: int) -> list[Checkpoint]:
    """The checkpoints that a history of at most this many points shows."""
    if points < ADDED_POINTS:
        raise InvalidConfig(f"points must be at least {ADDED_POINTS}, not {points}")
    return [checkpoints[row] for row in history_rows(rows, points)]


class LocalTest(Generic[View]):
    """The methods that a stream and an experiment have in common."""

    _engine: Engine
    _memory: Any

    @property
    def state(self) -> View:
        return cast(View, self._memory.view())

    def move_deadline(self, deadline: int | str | date) -> View:
        """Move it to a number of rows, a date or a duration such as "21d", until it is reached."""
        check_open(self._memory.state)
        value = DeadlineMove.parse({"deadline": deadline}).deadline
        self._memory.state = self._engine.move_deadline(self._memory.state, value)
        return self.state

    def close(self) -> View:
        """End the test: it takes no more data, and its recommendation is final."""
        self._memory.close()
        return self.state

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._memory.view()['summary']}>"


class Memory:
    """Keeps the state, the history and the seen ids of a test that takes rows."""

    def __init__(self, engine: Engine, *, timed: bool = False) -> None:
        """`timed` stamps rows with the clock. Without it, results depend on the rows alone."""
        self.engine, self._timed = engine, timed
        self.state = engine.start()
        self.records = Records()
        self._checkpoints: dict[int, Checkpoint] = {}
        self._seen: dict[bytes, int] = {}
        self._latest_ids: tuple[Any, Any] | None = None
        """The last batch's ids. They join `_seen` only when another comes, which saves memory."""

    def view(self) -> Any:
        """The state as the API shows it, copied so that a caller cannot change the test."""
        return deepcopy(self.engine.describe(self.state))

    def close(self) -> None:
        self.state = self.engine.close(self.state, self._now())

    def _now(self) -> str | None:
        return show_time(time.time_ns() // 1000) if self._timed else None

    def observe(self, data: Any, keywords: Mapping[str, Any]) -> Counts:
        check_open(self.state)
        if data is None:
            data, keywords = _rows_and_options(keywords, self.engine)
        options = intake.ReadOptions.of(**keywords)
        if not isinstance(data, str | os.PathLike):
            return self._append(intake.read_python(data, self.engine, options), options).counts()
        with open_file(data) as file:
            return self.observe_file(file, options).counts()

    def observe_file(
        self,
        file: DataFile,
        options: intake.ReadOptions,
        other_arms: Collection[str] = (),
        on_scoring: Callable[[float], None] | None = None,
    ) -> Appended:
        """Score a file's rows, but for those of `other_arms`."""
        first_file = self.state.get("feed", {}).get("first_file", {})
        mapping = ColumnMapping(self.engine, options, other_arms, first_file)
        chunks = file.chunks(options, mapping.headers.values())
        return self._append(
            read_rows(chunks, mapping, LOCAL_LIMITS, digests=True), options, on_scoring
        )

    def _append(
        self,
        batch: intake.Batch,
        options: intake.ReadOptions,
        on_progress: Callable[[float], None] | None = None,
    ) -> Appended:
        seen = self._look_up(batch)
        appended = append(
            self.engine,
            self.state,
            batch,
            seen,
            skip_invalid=options.skip_invalid,
            now=self._now(),
            on_progress=on_progress,
        )
        advance = appended.advance
        self.state = advance.state
        if len(appended.batch):
            self.records.extend(advance.record_times, advance.record_heights)
            self._checkpoints.update((each.row, each) for each in advance.checkpoints)
            if seen is not None:
                rows, contents = appended.new_ids(seen.keys)
                self._latest_ids = seen.keys[rows], contents
        return appended

    def history(self, points: int, comparison: int = 0) -> list[HistoryPoint]:
        kept = spaced(self._checkpoints, self.state["rows"], points)
        return self.engine.history(self.state, kept, comparison)

    def _look_up(self, batch: intake.Batch) -> SeenIds | None:
        keys = batch.id_keys()
        if keys is None:
            return None
        if self._latest_ids is not None:
            self._seen.update(zip(*(each.tolist() for each in self._latest_ids), strict=True))
            self._latest_ids = None
        if not self._seen:
            return SeenIds(keys, np.zeros(len(keys), bool), np.zeros(len(keys), np.int64))
        contents = list(map(self._seen.get, keys.tolist()))
        present = np.array([content is not None for content in contents], bool)
        return SeenIds(keys, present, np.array([content or 0 for content in contents], np.int64))


def _rows_and_options(
    keywords: Mapping[str, Any], engine: Engine
) -> tuple[dict[str, Any], dict[str, Any]]:
    """One row or a dict of columns, and the options for reading it."""
    fields = [field.source for field in engine.fields]
    own = dict.fromkeys([*fields, "id", "time"])
    for name in keywords:
        if name not in own and name not in OPTIONS:
            raise InvalidConfig(
                f"There is no field or option {quote(name)}. The fields are {listing(own)}."
            )
    rows = {name: value for name, value in keywords.items() if name in own}
    options = {name: value for name, value in keywords.items() if name not in own}
    if "time" in rows and "time" not in fields:
        options["time"] = "time"
    lists = [field.source for field in engine.fields if field.type == "levels"]
    columns = {
        name: value if isinstance(value, Sized) else list(value)
        for name, value in rows.items()
        if name not in lists and is_column(value) and getattr(value, "ndim", 1) != 0
    }
    if not columns:
        return rows, options
    if "id" in rows and "id" not in columns and rows["id"] is not None:
        raise InvalidConfig("With several rows, `id` must be a column: one id for each.")
    size = len(next(iter(columns.values())))
    repeated = {name: [value] * size for name, value in rows.items() if not is_column(value)}
    return rows | columns | repeated, options
