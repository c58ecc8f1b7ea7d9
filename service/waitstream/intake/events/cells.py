"""An event's ids and properties, as columns of text.

Nobody knows yet which properties an experiment will add up, so all are kept as text.
"""

import json
from collections.abc import Mapping
from datetime import date, time
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
import polars as pl

from waitstream.events import frames
from waitstream.events.columns import SHORT
from waitstream.intake.batch import CellFault
from waitstream.intake.cells.column import Undecided
from waitstream.intake.cells.ids import IdReader
from waitstream.intake.cells.numbers import NumberReader
from waitstream.intake.cells.spelling import read_number
from waitstream.intake.chunks import Cells, Chunk, as_list
from waitstream.intake.formats.series import PolarsText
from waitstream.intake.limits import Limits
from waitstream.intake.options import ReadOptions
from waitstream.intake.wording import label
from waitstream.stats.fields import Field

_LONGEST_PROPERTY_NAME = 128
_DEFUSED = r"^'('*[=+\-@\t\r＝＋－＠])"
_ODD_ID = r"[^!-&(-~]|E\+|^[^0-9]{0,9}$"
"""An id that does not match needs no closer look."""
_SAMPLED_CELLS = 200


@lru_cache(maxsize=4096)
def property_column(name: str) -> str:
    return frames.property_column(_storable(name[:_LONGEST_PROPERTY_NAME]))


def texts(cells: Cells, chunk: Chunk) -> pl.Series:
    """Each cell as text, and null where it is empty."""
    if not isinstance(cells, PolarsText):
        given = as_list(cells)
        return _series(
            given if _are_plain(given) else [None if c is None else _text(c) for c in given]
        )
    series = cells.series.str.strip_chars()
    if chunk.defused and series.str.starts_with("'").any():
        series = series.str.replace(_DEFUSED, "$1")
    return series.replace("", None) if (series == "").any() else series


def event_names(cells: Cells, chunk: Chunk) -> pl.Series:
    """The one reserved name is known in any letter case."""
    names = texts(cells, chunk)
    seen = set(names.to_list()) if len(names) <= SHORT else names.unique()
    others = [n for n in seen if n and n != frames.EXPOSURE and n.lower() == frames.EXPOSURE]
    return names.replace(others, [frames.EXPOSURE]) if others else names


def _are_plain(cells: list[Any]) -> bool:
    """Whether all are as `_text` would give them. Names repeat, so few need a look."""
    try:
        return all(
            cell is None or (type(cell) is str and cell == _text(cell)) for cell in set(cells)
        )
    except TypeError:
        return False


def _text(cell: Any) -> str | None:
    if type(cell) is str:
        return cell.strip() or None
    if cell is None:
        return None
    if isinstance(cell, Mapping | list | tuple):
        return json.dumps(cell, sort_keys=True, default=str)
    return cell.isoformat() if isinstance(cell, date | time) else label(cell) or None


def _series(cells: list[str | None]) -> pl.Series:
    try:
        return pl.Series(cells, dtype=pl.String)
    except (UnicodeError, TypeError):
        return pl.Series([cell and _storable(cell) for cell in cells], dtype=pl.String)


def _storable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text.encode(errors="replace").decode()


def ids(cells: Cells, chunk: Chunk, longest: int) -> tuple[pl.Series, dict[int, str]]:
    """The ids by the rules for rows, and what is wrong with each that cannot be one."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iu":
        return pl.Series(cells).cast(pl.String), {}
    if not isinstance(cells, PolarsText):
        if isinstance(cells, list) and cells.count(None) == len(cells):
            return pl.Series(cells, dtype=pl.String), {}
        return _read_ids(cells, chunk, longest)
    series = cells.series
    odd = (series.str.contains(_ODD_ID) | (series.str.len_bytes() > longest)).arg_true()
    if odd.is_empty():
        return series, {}
    settled, complaints = _read_ids(series.gather(odd).to_list(), chunk, longest)
    places = odd.to_list()
    return series.clone().scatter(odd, settled), {
        places[row]: why for row, why in complaints.items()
    }


def _read_ids(cells: Cells, chunk: Chunk, longest: int) -> tuple[pl.Series, dict[int, str]]:
    reader = IdReader("id", longest, digests=False)
    found = pl.Series(reader.convert(cells, chunk).tolist(), dtype=pl.String)
    return found, {
        row: fault.details.get(row, fault.message)
        for fault in reader.faults()
        if isinstance(fault, CellFault)
        for row in fault.positions.tolist()
    }


def nested_properties(
    cells: Cells, limits: Limits
) -> tuple[dict[str, dict[int, Any]], dict[int, str]]:
    """For each property, its value by row. A table holds each row's object as JSON text."""
    found: dict[str, dict[int, Any]] = {}
    complaints = {}
    for row, cell in enumerate(as_list(cells)):
        if isinstance(cell, str):
            cell = _parsed(cell)
        if isinstance(cell, Mapping):
            for name, value in cell.items():
                found.setdefault(name, {})[row] = value
            limits.enforce(columns=len(found))
        elif cell is not None and cell == cell:
            complaints[row] = "must be an object"
    by_column: dict[str, dict[int, Any]] = {}
    for name, values in found.items():
        by_column.setdefault(property_column(str(name)), {}).update(values)
    return by_column, complaints


def _parsed(text: str) -> Any:
    try:
        return orjson.loads(text.strip() or "null")
    except orjson.JSONDecodeError:
        return text


def merged(
    own: Mapping[str, Cells], nested: Mapping[str, Mapping[int, Any]], size: int
) -> dict[str, Cells]:
    """The nested properties as columns. A value beside the object comes before one in it."""
    columns: dict[str, Cells] = {}
    for name, values in nested.items():
        cells = list(as_list(own[name])) if name in own else [None] * size
        for row, value in values.items():
            if cells[row] is None or cells[row] != cells[row]:
                cells[row] = value
        columns[name] = cells
    return columns


class LocalNumbers:
    """The plain spelling of numbers as people write them, such as 1.234,50 €."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = ReadOptions(decimal=options.decimal, missing="skip")
        self._chunk: Chunk | None = None

    def note(self, chunk: Chunk) -> None:
        """JSON has numbers of its own, so its text stays text unless `decimal` is given."""
        if not chunk.typed or self._options.decimal:
            marks = {"point_is_decimal": chunk.point_is_decimal, "decimal": chunk.decimal}
            self._chunk = Chunk((), 0, lambda _: [], **marks)  # type: ignore[arg-type]

    def plain(self, column: pl.Series, name: str) -> pl.Series | None:
        """None if the text will do. Raises `Undecided` if the decimal mark is in doubt."""
        chunk, cells = self._chunk, column.drop_nulls()
        if chunk is None or not _share_of_numbers(self._not_plain(cells, chunk)):
            return None
        reader = NumberReader(Field(name, sparse=True), None, self._options)
        reader.feed(PolarsText(column), chunk)
        try:
            numbers = reader.finish()
        except Undecided as doubt:
            if "`decimal=" in str(doubt) and _share_of_numbers(cells) > 0.5:
                raise
            return None  # As of several currencies. An experiment that adds them up will warn.
        for fault in reader.faults():
            numbers[fault.positions] = np.nan
        return pl.Series(numbers, nan_to_null=True).cast(pl.String)

    def _not_plain(self, cells: pl.Series, chunk: Chunk) -> pl.Series:
        mark = self._options.decimal or chunk.decimal
        if mark == "comma" or (mark is None and not chunk.point_is_decimal):
            odd = cells.filter(cells.str.contains("[^-0-9]"))
        else:
            odd = cells.filter(cells.cast(pl.Float64, strict=False).is_null())
        return odd.filter(odd.str.contains(r"\d"))


def _share_of_numbers(cells: pl.Series) -> float:
    sample = cells.gather_every(len(cells) // _SAMPLED_CELLS + 1).to_list()
    numbers = sum(bool(read_number(cell)) and any(map(str.isdigit, cell)) for cell in sample)
    return numbers / max(len(sample), 1)
