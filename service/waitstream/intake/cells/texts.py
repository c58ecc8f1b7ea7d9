"""An event's name, ids and properties, as Polars columns of text.

Nobody knows yet which properties an experiment will add up, so all are kept as text.
"""

import json
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, time
from functools import cached_property
from types import NoneType
from typing import Any

import numpy as np
import polars as pl

from waitstream.analysis.names import fold
from waitstream.events.columns import SHORT, nulls
from waitstream.events.frames import EXPOSURE
from waitstream.intake.cells.column import ColumnReader, Undecided
from waitstream.intake.cells.ids import NOBODY, read_id_cells
from waitstream.intake.cells.numbers import WRITTEN_NUMBER, AmbiguousMark, NumberReader, read_number
from waitstream.intake.chunks import Cells, Chunk, as_list, chunk_of
from waitstream.intake.options import ReadOptions
from waitstream.intake.wording import label
from waitstream.stats.fields import Field, Floats

_DEFUSED = r"^'('*[=+\-@\t\r＝＋－＠])"
_ODD_ID = r"[^!-&(-~]|E\+|^[^0-9]{0,9}$|^0{8}-"
"""An id that does not match needs no closer look."""
_WHOLE_DECIMAL = r"^(0|[1-9][0-9]*)\.0+$"
_PLAIN_NUMBERS = 1e-4, 1e15
"""Between these sizes, Polars spells a number as Python does."""
_EXPOSURE = re.compile(rf"[\W_]*{EXPOSURE}s?[\W_]*")
_SAMPLED_CELLS, _FEW_TEXTS = 200, 20


class TextReader(ColumnReader):
    """Each cell as text, and null where it is empty."""

    def convert(self, cells: Cells, chunk: Chunk) -> pl.Series:
        if len(cells) > SHORT:
            cells = _as_column(cells)
        if not isinstance(cells, pl.Series):
            given = as_list(cells)
            return _series(given if _are_plain(given) else list(map(_text, given)))
        series = cells.str.strip_chars()
        if chunk.defused and series.str.starts_with("'").any():
            series = series.str.replace(_DEFUSED, "$1")
        return series.replace("", None) if (series == "").any() else series

    def skip(self, rows: int) -> None:
        self.size += rows

    def take(self, rows: int) -> pl.Series:
        """The rows since the last call, which it then forgets. It may have skipped the first."""
        parts, self._parts = self._parts, []
        if (skipped := rows - sum(map(len, parts))) or not parts:
            parts.insert(0, nulls(skipped))
        whole: pl.Series = parts[0] if len(parts) == 1 else pl.concat(parts)
        return whole.alias(self.name)


class NameReader(TextReader):
    """Events' names. `exposure` is recognised in any letter case, and with stray punctuation."""

    def take(self, rows: int) -> pl.Series:
        names = super().take(rows)
        seen = set(names.to_list()) if len(names) <= SHORT else names.unique()
        others = [n for n in seen if n and n != EXPOSURE and _EXPOSURE.fullmatch(fold(n[:100]))]
        return names.replace(others, [EXPOSURE]) if others else names


class EventIdReader(TextReader):
    """Ids by the rules for rows. One such as "undefined" is taken as empty."""

    def __init__(self, name: str, longest: int) -> None:
        super().__init__(name)
        self._longest = longest

    def convert(self, cells: Cells, chunk: Chunk) -> pl.Series:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iu":
            return pl.Series(cells).cast(pl.String)
        if isinstance(cells, list) and not any(cells) and cells.count(None) == len(cells):
            return nulls(len(cells))
        if len(cells) > SHORT:
            cells = _as_column(cells)
        if not isinstance(cells, pl.Series):
            return self._checked(cells, np.arange(len(cells)), chunk)
        if cells.str.contains(".0", literal=True).any():
            cells = cells.str.replace(_WHOLE_DECIMAL, "$1")
        odd = (cells.str.contains(_ODD_ID) | (cells.str.len_bytes() > self._longest)).arg_true()
        if odd.is_empty():
            return cells
        return cells.clone().scatter(odd, self._checked(cells.gather(odd), odd.to_numpy(), chunk))

    def _checked(self, cells: Cells, rows: Any, chunk: Chunk) -> pl.Series:
        """`rows` are the cells' positions in the chunk."""
        ids, complaints = read_id_cells(cells, self._longest, chunk)
        self.reject_each({int(rows[i]): why for i, why in complaints.items()}, chunk.size)
        if not NOBODY.isdisjoint(ids):
            ids = [None if id in NOBODY else id for id in ids]
        return pl.Series(ids, dtype=pl.String)


class PropertyReader(TextReader):
    """A property's text, and beside it the numbers that cells such as 1.234,50 € stand for."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        super().__init__(name)
        self._options = ReadOptions(decimal=options.decimal, missing="skip")
        self._lenient = options.skip_invalid
        self._like: Chunk | None = None
        """A chunk that may hold such numbers, without its rows."""
        self.has_written_numbers, self._numeric, self._filled = False, 0.0, 0

    def convert(self, cells: Cells, chunk: Chunk) -> pl.Series:
        is_json = chunk.typed and isinstance(cells, list) and not self._options.decimal
        if not is_json or WRITTEN_NUMBER.search("\n".join(_texts_among(as_list(cells)))):
            self._like = replace(
                chunk_of((), ()), point_is_decimal=chunk.point_is_decimal, decimal=chunk.decimal
            )
            self._is_json = is_json
        return super().convert(cells, chunk)

    def take(self, rows: int) -> pl.Series:
        column = super().take(rows)
        if self._like is None or self.has_written_numbers:
            return column
        # An SDK's batch has versions and the like, which are few and no numbers.
        few = set(column.to_list()) if rows <= SHORT else None
        if few is None or len(few) > _FEW_TEXTS or _share_of_numbers([*few]):
            self.has_written_numbers = bool(
                _share_of_numbers(_sample(self._written(column, self._like)))
            )
        return column

    def _written(self, column: pl.Series, like: Chunk) -> pl.Series:
        """The cells with a digit that cannot be taken at face value."""
        cells, mark = column.drop_nulls(), self._options.decimal or like.decimal
        if mark == "comma" or (mark is None and not like.point_is_decimal):
            odd = cells.filter(cells.str.contains("[^-0-9]"))
        else:
            odd = cells.filter(cells.cast(pl.Float64, strict=False).is_null())
        return odd.filter(odd.str.contains(r"\d"))

    def read_numbers(self, part: pl.Series) -> None:
        """If it `has_written_numbers`, give it each part of the column again, and then ask."""
        assert self._like is not None
        # JSON's own numbers say nothing about the decimal mark of its text.
        own = part.cast(pl.Float64, strict=False) if self._is_json else None
        self._numbers.feed(part if own is None else part.set(own.is_not_null(), None), self._like)
        self._numeric += _share_of_numbers(_sample(cells := part.drop_nulls())) * len(cells)
        self._filled += len(cells)

    def numbers(self) -> Floats | None:
        """None if the text will do."""
        try:
            numbers: Floats = self._numbers.finish()
        except AmbiguousMark:
            # An SDK must not lose an event over a property that no experiment may use.
            if self._numeric > self._filled / 2 and not (self._is_json and self._lenient):
                raise
            return None
        except Undecided:
            return None  # As of several currencies, which an experiment's checks then report.
        for fault in self._numbers.faults():
            numbers[fault.positions] = np.nan
        return numbers

    def spelled(self, numbers: Floats, part: pl.Series) -> pl.Series:
        """The plain spellings of a part's `numbers`."""
        found = pl.Series(numbers, nan_to_null=True)
        own = found.fill_null(part.cast(pl.Float64, strict=False)) if self._is_json else found
        return own.cast(pl.String)

    @cached_property
    def _numbers(self) -> NumberReader:
        return NumberReader(Field(self.name, sparse=True), None, self._options)


def _texts_among(cells: list[Any]) -> set[str]:
    with suppress(TypeError):  # Cells repeat, but a nested one cannot be hashed.
        cells = list(set(cells))
    return {cell for cell in cells if type(cell) is str}


def _sample(cells: pl.Series) -> list[str]:
    return cells.gather_every(len(cells) // _SAMPLED_CELLS + 1).to_list()


def _share_of_numbers(sample: list[str]) -> float:
    numbers = sum(
        count
        for cell, count in Counter(sample).items()
        if cell and any(map(str.isdigit, cell)) and read_number(cell)
    )
    return numbers / max(len(sample), 1)


def _as_column(cells: Cells) -> Cells:
    """The cells as a column of text, if all are text or all are numbers. Otherwise as they are."""
    if isinstance(cells, pl.Series):
        return cells
    if isinstance(cells, list) and type(next(filter(None, cells), None)) is str:
        with suppress(UnicodeError, TypeError):  # It refuses a cell of another type.
            return pl.Series(cells, dtype=pl.String, strict=True)
    kinds = set(map(type, cells)) - {NoneType} if isinstance(cells, list) else {cells.dtype.type}
    with suppress(UnicodeError, TypeError, OverflowError):
        if kinds <= {str}:
            return pl.Series(cells, dtype=pl.String)
        if kinds <= {int, np.int64}:
            return pl.Series(cells, dtype=pl.Int64).cast(pl.String)
        if kinds <= {int, float, np.float64}:
            numbers = pl.Series(cells, dtype=pl.Float64).fill_nan(None)
            if (numbers.abs().is_between(*_PLAIN_NUMBERS, "left") | (numbers == 0)).all():
                return numbers.cast(pl.String).str.strip_suffix(".0").replace("-0", "0")
    return cells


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
        return pl.Series([cell and storable(cell) for cell in cells], dtype=pl.String)


def storable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text.encode(errors="replace").decode()
