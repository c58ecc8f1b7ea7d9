"""Records in numpy arrays: the form in which events and units are stored, and units are scored.

A step makes hundreds of small selections. Each takes Polars about 0.1 ms, and numpy a microsecond.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.events.columns import SHORT
from waitstream.stats.fields import Ints

Table = NDArray[np.void]
_LINE_FEED, _SCANNED_BYTES = 10, 1 << 18


@dataclass(frozen=True, slots=True)
class Lines:
    """Lines of UTF-8, as places in one text. Choosing some copies no text, and makes no strings."""

    data: bytes
    starts: Ints
    ends: Ints
    """Just after each line's line feed."""

    @classmethod
    def of(cls, text: bytes) -> "Lines":
        """Every line of `text` ends with a line feed."""
        codes, starts = np.frombuffer(text, np.uint8), range(0, len(text) or 1, _SCANNED_BYTES)
        blocks = (codes[start : start + _SCANNED_BYTES] == _LINE_FEED for start in starts)
        ends = np.concatenate(
            [np.flatnonzero(b) + s + 1 for b, s in zip(blocks, starts, strict=True)]
        )
        return cls(text, np.append(0, ends)[:-1], ends)

    @classmethod
    def of_column(cls, texts: pl.Series) -> "Lines":
        """They have no null and no line feed."""
        if len(texts) <= SHORT:
            return cls.of("\n".join([*texts.to_list(), ""]).encode())
        return cls.of(texts.str.join("\n").cast(pl.Binary).item() + b"\n")

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        shifts = np.cumsum([0, *(len(part.data) for part in parts)])[:-1]
        shifts = shifts.repeat([len(part) for part in parts])
        starts = np.concatenate([part.starts for part in parts]) + shifts
        ends = np.concatenate([part.ends for part in parts]) + shifts
        return cls(b"".join([part.data for part in parts]), starts, ends)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: Ints | slice) -> "Lines":
        return Lines(self.data, self.starts[chosen], self.ends[chosen])

    def text(self) -> bytes:
        """Each line and its line feed."""
        if not len(self):
            return b""
        # Lines that follow on from each other are copied as one.
        gaps = np.flatnonzero(self.starts[1:] != self.ends[:-1])
        starts, ends = self.starts[np.append(0, gaps + 1)], self.ends[np.append(gaps, -1)]
        data = self.data
        return b"".join([data[a:b] for a, b in zip(starts.tolist(), ends.tolist(), strict=True)])

    def compact(self) -> "Lines":
        """Without the text of the lines that were not chosen."""
        ends = (sizes := self.ends - self.starts).cumsum()
        return Lines(self.text(), ends - sizes, ends)

    def strings(self) -> list[str]:
        return self.text().decode().split("\n")[:-1]


NO_LINES = Lines.of(b"")


@dataclass(frozen=True, slots=True)
class KeyedRecords:
    """A table of numbers that has a `key`, with a line of text for each row."""

    table: Table
    lines: Lines
    """Empty if they were not asked for."""

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.table[column]

    def at(self, places: Ints) -> "KeyedRecords":
        """A copy of these rows."""
        lines = self.lines[places] if len(self.lines) else NO_LINES
        return KeyedRecords(self.table.take(places), lines)

    def where(self, chosen: NDArray[np.bool_]) -> "KeyedRecords":
        return self if chosen.all() else self.at(np.flatnonzero(chosen))

    def having(self, **columns: Any) -> "KeyedRecords":
        """A copy with other values in some columns."""
        table = join_tables([self.table], self.table.dtype)
        for name, values in columns.items():
            table[name] = values
        return KeyedRecords(table, self.lines)


UnitColumns = KeyedRecords | pl.DataFrame
"""Units of the embedded log or of a warehouse. `np.asarray` takes a column of either."""


def as_bytes(table: Table) -> Table:
    """Each row as one value. numpy would copy or compare a row a field at a time."""
    return table.view(f"V{table.dtype.itemsize}")


def join_tables(tables: Sequence[Table], dtype: np.dtype[Any]) -> Table:
    return np.concatenate([*map(as_bytes, tables)]).view(dtype) if tables else np.empty(0, dtype)


def join_records(parts: Sequence[KeyedRecords], dtype: np.dtype[Any]) -> KeyedRecords:
    if len(parts := [part for part in parts if len(part)]) == 1:
        return parts[0]
    lines = Lines.joined([NO_LINES, *(part.lines for part in parts)])
    return KeyedRecords(join_tables([part.table for part in parts], dtype), lines)


def newest_of_each(records: KeyedRecords) -> KeyedRecords:
    """The last record of each key, in order of key."""
    keys = records["key"]
    if (keys[1:] > keys[:-1]).all():
        return records
    order = keys.argsort()
    return records.at(np.maximum.reduceat(order, run_starts(keys[order])))


def run_starts(values: NDArray[Any]) -> Ints:
    """Where each run of equal values starts."""
    return np.flatnonzero(np.append(len(values) > 0, values[1:] != values[:-1]))


def sorted_keys(keys: NDArray[Any]) -> Ints:
    """As `np.unique`, which hashes and takes several times as long."""
    keys = np.sort(keys)
    return keys[run_starts(keys)]


def look_up(values: NDArray[Any], ordered: NDArray[Any]) -> tuple[NDArray[np.bool_], Ints]:
    """Whether each value is among the `ordered` ones, and if so where. Quickest if it is sorted."""
    if not len(ordered):
        return np.zeros(len(values), bool), np.zeros(len(values), np.int64)
    places = np.ascontiguousarray(ordered[:-1]).searchsorted(values)
    return ordered[places] == values, places


def is_one_of(values: Ints, few: Sequence[int] | frozenset[int]) -> NDArray[np.bool_]:
    """As `np.isin`, without its fixed cost."""
    found = np.zeros(len(values), bool)
    for each in few:
        found |= values == each
    return found


def number_frame(table: Table, names: Sequence[str] = ()) -> pl.DataFrame:
    names = names or table.dtype.names or ()
    return pl.DataFrame([pl.Series(name, np.ascontiguousarray(table[name])) for name in names])


def number_table(frame: pl.DataFrame, dtype: np.dtype[Any]) -> Table:
    table = np.empty(len(frame), dtype)
    for name in dtype.names or ():
        table[name] = frame[name].to_numpy()
    return table


def ids_of(units: UnitColumns) -> pl.Series:
    if isinstance(units, pl.DataFrame):
        return units["id"]
    return pl.Series("id", units.lines.strings(), pl.String)


def unit_frame(units: KeyedRecords) -> pl.DataFrame:
    return number_frame(units.table).hstack([ids_of(units)], in_place=True)
