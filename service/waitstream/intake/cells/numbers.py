"""A column of numbers. Its cells together say which sign is the decimal mark."""

import math
import re
import struct
from numbers import Number
from typing import Any

import numpy as np

from waitstream.analysis.names import fold
from waitstream.intake.cells.column import ColumnReader, Undecided
from waitstream.intake.cells.spelling import MARKS, Spelled, read_number
from waitstream.intake.chunks import Cells, Chunk, Positions, TextColumn, distinct
from waitstream.intake.options import Mark, ReadOptions
from waitstream.intake.wording import is_empty, is_word, listing, quote
from waitstream.stats.fields import Field, Floats
from waitstream.stats.results import DataWarning

_PLAIN_TEXT = re.compile(r"[-+0-9.,eE]*")
_CELLS_TRIED_FOR_PROOF = 50
_EMPTY = Spelled(math.nan)
_OTHER_WORD = Spelled(0.0)
_MOST_WORDS_KEPT = 10


class NumberReader(ColumnReader):
    def __init__(self, field: Field, default: float | None, options: ReadOptions) -> None:
        super().__init__(field.name)
        self._field = field
        self._default = default
        self._options = options
        self._refuse_text = False
        self._keyed = False
        self._file_decimal: Mark | None = None
        self._proofs: dict[Mark, tuple[int, str]] = {}
        self._units: dict[str, tuple[int, str]] = {}
        self._bare: tuple[int, str] | None = None
        """A cell such as 7, which beside 7% has probably lost its sign."""
        self._doubts: list[tuple[Mark, Positions, Floats]] = []
        """Cells such as 1,234: the mark under which they were read, and their other values."""
        self._first_doubt: tuple[int, str] | None = None
        self._other_words: dict[str, None] = {}
        """The first words that `true` does not name, and which so count as 0."""
        self._has_true_word = False
        self._at_other_words: list[Positions] = []

    def convert(self, cells: Cells, chunk: Chunk) -> Floats:
        self._refuse_text = chunk.typed and self._options.decimal is None
        self._file_decimal = chunk.decimal
        self._keyed = chunk.keyed
        values = self._plain(cells)
        return self._spelled(cells, chunk) if values is None else values

    def finish(self) -> Floats:
        values = super().finish()
        self._settle(values)
        self._check_other_words(values)
        allowed = self._field.allows(values)
        if allowed.all():
            return values
        empty = np.isnan(values)
        self.reject(~allowed & ~empty, lambda i: f"{self._field.requirement}, not {values[i]:g}")
        missing = self._options.missing
        zero_fills = self._field.zero_fills and self._field.allows(0.0)
        # In a table whose other rows have an exposure or a share, a default would be a guess.
        if self._default is not None and (self._keyed or math.isnan(self._default) or empty.all()):
            values[empty] = self._default
        elif missing == "zero" and zero_fills and self._default is None:
            values[empty] = 0.0
        elif missing == "skip" and self._field.sparse:
            values[empty] = np.nan
        elif missing == "skip":
            self.reject(empty, lambda _: "is empty", refuses=False)
        elif len(values) > 1 and empty.all() and not self._field.sparse:
            advice = "; if that means 0, set `missing=zero`" if zero_fills else ""
            self.reject(empty, lambda _: f"is empty in every row, so check the column{advice}")
        elif zero_fills and self._default is None:
            advice = "`missing=skip` or `missing=zero` says what that means"
            self.reject(empty, lambda _: f"is empty; {advice}")
        else:
            advice = "fill it in, or leave such rows out with `missing=skip`"
            self.reject(empty, lambda _: f"is empty, and 0 cannot stand for it; {advice}")
        return values

    def _plain(self, cells: Cells) -> Floats | None:
        """The values, if they need no closer look."""
        if isinstance(cells, np.ndarray):
            return cells.astype(np.float64)
        if isinstance(cells, list) and (values := _plain_numbers(cells)) is not None:
            return None if np.isnan(values).any() else values
        found = None if self._refuse_text else _plain_text(cells)
        if found is None:
            return None
        parsed, mark = found
        if mark is None or mark == self._options.decimal:
            return parsed
        if self._options.decimal is not None:
            return None
        # One cell such as 0.5 shows that no point in this column separates thousands.
        fractions = (np.floor(parsed) < parsed).nonzero()[0][:_CELLS_TRIED_FOR_PROOF]
        for position in fractions.tolist():
            spelled = read_number(cells[position] or "")
            if spelled and spelled.mark and spelled.otherwise is None:
                self._proofs.setdefault(mark, (self.size + position, str(cells[position])))
                return parsed
        return None

    def _spelled(self, cells: Cells, chunk: Chunk) -> Floats:
        texts, places = distinct(cells)
        readings = [self._read(text) for text in texts]
        values = np.array([(r or _EMPTY).value for r in readings], np.float64)[places]
        if None in readings:
            bad = np.array([reading is None for reading in readings])[places]
            self.reject(bad, lambda i: self._complaint(texts[places[i]]))
            values[bad] = min(max(0, self._field.low), self._field.high)

        if any(at_word := [reading is _OTHER_WORD for reading in readings]):
            self._at_other_words.append(np.array(at_word)[places].nonzero()[0] + self.size)

        def first(flags: list[bool]) -> tuple[int, str]:
            position = int(np.array(flags)[places].argmax())
            return self.size + position, texts[places[position]]

        known = [reading or _EMPTY for reading in readings]
        for unit in {r.unit for r in known if r.unit} - self._units.keys():
            self._units[unit] = first([r.unit == unit for r in known])
        if "%" in self._units and any(bare := [not r.unit and abs(r.value) > 1 for r in known]):
            self._bare = self._bare or first(bare)
        for mark in {r.mark for r in known if r.mark}:
            proofs = [r.mark == mark and r.otherwise is None for r in known]
            if any(proofs) and mark not in self._proofs:
                self._proofs[mark] = first(proofs)
            doubts = [r.mark == mark and r.otherwise is not None for r in known]
            if any(doubts):
                found = np.array(doubts)[places].nonzero()[0]
                others = np.array([r.otherwise or 0.0 for r in known])[places[found]]
                self._doubts.append((mark, found + self.size, others))
                if mark == "comma" or not chunk.point_is_decimal or self._units:
                    self._first_doubt = self._first_doubt or first(doubts)
        return values

    def _read(self, cell: Any) -> Spelled | None:
        """The cell's reading, or None if it is not a number."""
        if cell is None or (isinstance(cell, str) and is_empty(cell) and not _is_nan(cell)):
            return _EMPTY
        if self._options.true and isinstance(cell, str) and (word := self._word(cell)):
            return word
        if isinstance(cell, str) and self._refuse_text:
            return None
        reading = read_number(cell) if isinstance(cell, str) else _from_object(cell)
        if reading is None or (math.isnan(reading.value) and not self._options.missing):
            return None
        decimal = self._options.decimal
        if decimal is None or reading.mark is None:
            return reading
        value = reading.value if reading.mark == decimal else reading.otherwise
        return None if value is None else Spelled(value, unit=reading.unit)

    def _word(self, cell: str) -> Spelled | None:
        """The reading of a word under `true`. Yes, no and NaN keep their own meanings."""
        if not is_word(cell):
            return None
        if (word := fold(cell)) in self._options.true:
            self._has_true_word = True
            return Spelled(1.0)
        if (known := read_number(cell)) is not None:
            return known if math.isfinite(known.value) else None
        if len(self._other_words) < _MOST_WORDS_KEPT:
            self._other_words[word] = None
        return _OTHER_WORD

    def _check_other_words(self, values: Floats) -> None:
        if not self._other_words:
            return
        words = listing(self._other_words)
        if ((values != 0) & (values != 1) & (values == values)).any():
            bad = np.zeros(len(values), bool)
            bad[np.concatenate(self._at_other_words)] = True
            self.reject(bad, lambda _: f"a word cannot stand among amounts; the column has {words}")
        elif len(self._other_words) > 1 or not self._has_true_word:
            message = f"Counted {words} as 0, and only {listing(self._options.true)} as 1."
            self.warnings.append(DataWarning(code="words_as_zero", message=message))

    def _complaint(self, cell: Any) -> str:
        reading = read_number(cell) if isinstance(cell, str) else _from_object(cell)
        if reading is None:
            hint = "; in a column of words, `true=WORD` names the one that means 1"
            may_be_outcome = isinstance(cell, str) and is_word(cell)
            return f"{quote(cell)} is not a number{hint if may_be_outcome else ''}"
        if isinstance(cell, str) and self._refuse_text:
            mark = reading.mark if reading.otherwise is None else None
            option = f"`decimal={mark or 'point'}`"
            return f"{quote(cell)} is text, not a number; {option} reads such text"
        if math.isnan(reading.value):
            return "NaN is not a number; `missing=skip` or `missing=zero` takes it as empty"
        return f"{quote(cell)} is not a number with a decimal {self._options.decimal}"

    def _settle(self, values: Floats) -> None:
        advice = "Set `decimal=point` or `decimal=comma`."
        units = sorted(filter(None, [*self._units.values(), self._bare]))
        if len(units) > 1:
            (_, one), (position, other) = units[:2]
            message = f"{quote(other)} and {quote(one)} are in different units. Convert to one."
            raise Undecided(position, message)
        if len(self._proofs) > 1:
            (_, one), (position, other) = sorted(self._proofs.values())
            message = f"{quote(other)} and {quote(one)} have different decimal marks."
            raise Undecided(position, f"{message} Write them all with one.")
        decimal = next(iter(self._proofs), self._file_decimal)
        if self._first_doubt and decimal is None:
            position, text = self._first_doubt
            raise Undecided(
                position,
                f"{quote(text)} is ambiguous: its sign may be a decimal mark or a thousands "
                f"separator. {advice}",
            )
        for mark, positions, others in self._doubts:
            if mark != (decimal or "point"):
                values[positions] = others


def _is_nan(text: str) -> bool:
    """NaN is empty only under `missing`, since it may be what a failed computation left."""
    return text.strip().lower() == "nan"


def _plain_numbers(cells: list[Any]) -> Floats | None:
    """The values, if all cells are numbers. numpy would also take "1" and None."""
    try:
        return np.frombuffer(bytes(cells), np.uint8).astype(np.float64)
    except (TypeError, ValueError):
        pass
    try:
        return np.frombuffer(struct.Struct(f"{len(cells)}d").pack(*cells)).copy()
    except (struct.error, OverflowError):
        return None


def _plain_text(cells: list[Any] | TextColumn) -> tuple[Floats, Mark | None] | None:
    """The values and the decimal mark, if the cells hold only digits and one kind of mark."""
    try:
        text = None if isinstance(cells, TextColumn) else "".join(cells)
    except TypeError:
        return None
    holds = cells.holds if isinstance(cells, TextColumn) else (text or "").__contains__
    signs = [sign for sign in MARKS if holds(sign)]
    if len(signs) > 1 or not _PLAIN_TEXT.fullmatch(text or ""):
        return None
    sign = signs[0] if signs else "."
    if isinstance(cells, TextColumn):
        values = cells.floats(sign)
    else:
        try:
            values = np.array([float(cell.replace(sign, ".") or "nan") for cell in cells])
        except ValueError:
            return None
    return None if values is None else (values, MARKS[sign] if signs else None)


def _from_object(cell: Any) -> Spelled | None:
    if not isinstance(cell, Number | np.bool_) or isinstance(cell, complex):
        return None
    try:
        return Spelled(float(cell))  # type: ignore[arg-type]
    except OverflowError:
        return Spelled(math.inf)
