"""Records in numpy arrays: the form in which events and units are stored, and units are scored.

A step makes hundreds of small selections. Each takes Polars about 0.1 ms, and numpy a microsecond.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.stats.fields import Ints

Table = NDArray[np.void]
Lines = NDArray[np.object_]
NO_LINES: Lines = np.empty(0, object)


@dataclass(frozen=True, slots=True)
class KeyedRecords:
    """A table of numbers that has a `key`, with a line of text for each row."""

    table: Table
    lines: Lines
    """Strings without a line break. Empty if they were not asked for."""

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.table[column]

    def at(self, places: Ints) -> "KeyedRecords":
        """A copy of these rows."""
        lines = self.lines.take(places) if len(self.lines) else NO_LINES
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


def as_lines(texts: list[str]) -> Lines:
    return np.fromiter(texts, object, len(texts))


def as_bytes(table: Table) -> Table:
    """Each row as one value. numpy would copy or compare a row a field at a time."""
    return table.view(f"V{table.dtype.itemsize}")


def join_tables(tables: Sequence[Table], dtype: np.dtype[Any]) -> Table:
    return np.concatenate([*map(as_bytes, tables)]).view(dtype) if tables else np.empty(0, dtype)


def join_records(parts: Sequence[KeyedRecords], dtype: np.dtype[Any]) -> KeyedRecords:
    if len(parts := [part for part in parts if len(part)]) == 1:
        return parts[0]
    lines = np.concatenate([NO_LINES, *(part.lines for part in parts)])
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


def unit_frame(units: KeyedRecords, names: Sequence[str] = ()) -> pl.DataFrame:
    """Some or all of the units' columns, and their lines as `id`."""
    ids = pl.Series("id", units.lines.tolist(), pl.String)
    return number_frame(units.table, names).hstack([ids], in_place=True)
