"""The base class of column readers, and the `Gathering` that feeds them a chunk at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.errors import InvalidObservations
from waitstream.intake.batch import MOST_PROBLEMS, Batch, CellFault
from waitstream.intake.chunks import Cells, Chunk, Positions, chunk_of, joined
from waitstream.intake.limits import Limits
from waitstream.reading_options import Remedy
from waitstream.stats.fields import Fault
from waitstream.stats.results import DataWarning

Example = tuple[int, Any]
"""A row's position in the column and its cell, for a message to quote."""


def first_rows(places: Positions) -> list[int]:
    """The first row of each distinct cell, given the positions that `distinct` returns."""
    rows: list[int] = np.unique(places, return_index=True)[1].tolist()
    return rows


class Undecided(InvalidObservations):
    """The error for a column that can be read in two ways, where skipping rows would not help."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position

    def refusal(self, batch: Batch, reader: "ColumnReader") -> InvalidObservations:
        problem = batch.problem(self.position, reader.name, str(self))
        return InvalidObservations(f"At {problem}", [problem], reader.remedies)


class ColumnReader(ABC):
    """Converts one column, chunk by chunk. A late cell can settle how an early one is meant."""

    dtype: Any = np.float64

    def __init__(self, name: str) -> None:
        self.name = name
        self.size = 0
        self.warnings: list[DataWarning] = []
        self.remedies: list[Remedy] = []
        self._parts: list[Any] = []
        self._faults: dict[bool, tuple[list[NDArray[Any]], dict[int, str]]] = {}

    def feed(self, cells: Cells, chunk: Chunk) -> None:
        self._parts.append(self.convert(cells, chunk))
        self.size += len(cells)

    def skip(self, rows: int) -> None:
        """The column first appears after this many rows."""
        empty: list[Any] = [None] * rows
        self.feed(empty, chunk_of([self.name], [empty]))

    @property
    def latest(self) -> Any:
        """The values of the last chunk."""
        return self._parts[-1]

    @abstractmethod
    def convert(self, cells: Cells, chunk: Chunk) -> Any:
        """The values of one chunk, with any placeholder where a cell is rejected."""

    def finish(self) -> Any:
        self.size = 0
        return joined(self._parts, self.dtype)

    def reject(self, bad: Any, why: Callable[[int], str], *, refuses: bool = True) -> None:
        """Mark cells as faulty. `bad` is a mask of this chunk, or after `finish` of the column."""
        places: Positions = bad.nonzero()[0]
        if len(places):
            positions, details = self._faults.setdefault(refuses, ([], {}))
            positions.append(places + self.size)
            for place in places[:MOST_PROBLEMS].tolist():
                details.setdefault(place + self.size, why(place))

    def reject_each(self, complaints: Mapping[int, str], size: int) -> None:
        """Mark the cells at these positions in a chunk of `size` rows, each for its own reason."""
        if complaints:
            self.reject(np.isin(np.arange(size), list(complaints)), complaints.__getitem__)

    def advise(self, option: str, value: str | None = None) -> Remedy:
        """An option for a complaint to name. A refusal of this column then offers it."""
        if (remedy := Remedy(option, value)) not in self.remedies:
            self.remedies.append(remedy)
        return remedy

    def faults(self) -> list[Fault]:
        return [
            CellFault(
                np.unique(np.concatenate(found)),
                self.name,
                "is not valid",
                refuses,
                details,
                self.remedies,
            )
            for refuses, (found, details) in self._faults.items()
        ]


class Gathering:
    """Reads the columns of one input, of rows or of events, chunk by chunk."""

    def __init__(self, reader_for: Callable[[str], ColumnReader], limits: Limits) -> None:
        self._reader_for, self._limits = reader_for, limits
        self.readers: dict[str, ColumnReader] = {}
        self.names: dict[str, None] = {}
        """Of all the input's columns so far."""
        self.headers: dict[str, str] = {}
        """The input's name for each column that is read."""
        self.size = 0
        self._lines: list[NDArray[Any]] = []
        self._broken: list[int] = []
        self._why_broken: dict[int, str] = {}
        self._warnings: dict[str, DataWarning] = {}

    def announce(self, chunk: Chunk) -> None:
        """Take a chunk's names, and refuse it unread if it is past a limit."""
        self.names.update(dict.fromkeys(chunk.names))
        columns = max(len(chunk.names), len(self.names))
        self._limits.enforce(rows=self.size + chunk.size, columns=columns)

    def add(self, chunk: Chunk, cells: Mapping[str, Cells], broken: Mapping[int, str]) -> None:
        """A column that was in an earlier chunk and is not among `cells` is empty here."""
        for key in cells:
            self.open(key)
        for key, reader in self.readers.items():
            reader.feed(cells[key] if key in cells else [None] * chunk.size, chunk)
        if chunk.lines is not None:
            self._lines.append(chunk.lines.astype(np.int32))
        for row in sorted(broken):
            self._broken.append(self.size + row)
            if len(self._why_broken) < MOST_PROBLEMS:
                self._why_broken[self.size + row] = broken[row]
        for notice in chunk.warnings:
            self._warnings.setdefault(notice["code"], notice)
        self.size += chunk.size

    def open(self, key: str) -> None:
        if key not in self.readers:
            self.readers[key] = self._reader_for(key)
            if self.size:
                self.readers[key].skip(self.size)

    @property
    def has_readable_rows(self) -> bool:
        return self.size > len(self._broken)

    def finish(self) -> tuple[Batch, dict[str, Any], list[Fault]]:
        """A batch that can place the rows but has no columns yet, the columns, and their faults."""
        lines = joined(self._lines, np.int32) if self._lines else None
        batch = Batch({}, lines=lines, headers=self.headers, warnings=(*self._warnings.values(),))
        columns: dict[str, Any] = {}
        faults: list[Fault] = []
        if self._broken:
            positions = np.array(self._broken)
            faults.append(CellFault(positions, "", "cannot be read", True, self._why_broken))
        for key, reader in self.readers.items():
            try:
                columns[key] = reader.finish()
            except Undecided as doubt:
                raise doubt.refusal(batch, reader) from None
            faults += reader.faults()
            batch.warnings += tuple(reader.warnings)
        return batch, columns, faults
