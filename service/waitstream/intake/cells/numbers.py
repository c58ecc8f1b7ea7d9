"""Numbers as people write them: 1.234,50 €, (12), 7%, yes.

The cells of a column together say which sign is the decimal mark.
"""

import math
import re
import struct
import unicodedata
from difflib import get_close_matches
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from waitstream.analysis.names import fold
from waitstream.intake.cells.column import ColumnReader, Example, Undecided, first_rows
from waitstream.intake.chunks import Cells, Chunk, Positions, as_floats, distinct
from waitstream.intake.options import Mark, ReadOptions
from waitstream.intake.wording import is_empty, is_word, listing, quote
from waitstream.stats.fields import Field, Floats
from waitstream.stats.results import DataWarning

_YES = (
    "true t yes y wahr vrai verdadero verdadeiro vero waar sant sand prawda истина "
    "oui ja sí si sì sim tak ano evet kyllä igen da да так ναι 是 はい 예 네"
)
_NO = (
    "false f no n falsch faux falso onwaar falskt falsk fałsz ложь "
    "non nein nee nej nei não nao nie ne hayır hayir ei nem nu нет ні όχι 否 いいえ 아니요 아니오"
)
_WORDS = {
    **dict.fromkeys(_YES.split(), 1.0),
    **dict.fromkeys(_NO.split(), 0.0),
    **dict.fromkeys(["inf", "+inf", "infinity", "+infinity"], math.inf),
    **dict.fromkeys(["-inf", "-infinity"], -math.inf),
    "nan": math.nan,
}
_CURRENCY = (
    r"(?:[a-z]{0,2}\$|[¢-¥\u20a0-\u20c0฿元円]|kr\.?|zł|kč|rs\.?|usd|eur|gbp|jpy|chf|cad|aud|nzd|cny"
    r"|inr|brl|mxn|sek|nok|dkk|pln|czk|huf|rub|krw|sgd|hkd|zar|try)"
)
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<open>\()?(?P<inner>[-+]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<exponent>e[-+]?[0-9]{1,4})?"
    rf"(?P<last>-?)(?(open)\)) ?(?P<after>{_CURRENCY}|%)?"
)
_ACCOUNTANTS_ZERO = re.compile(rf"({_CURRENCY}) *-|- *({_CURRENCY})")
WRITTEN_NUMBER = re.compile(rf"(?mi)^(?![-+]?[0-9]*\.?[0-9]+$)\(?{_NUMBER.pattern}\)?$")
"""Finds a line that may be a number, and is not a plain one."""
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*"
    r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
)
_TWO_WAYS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_SIGNS = str.maketrans("−–’", "--'")
_MARKS: dict[str, Mark] = {".": "point", ",": "comma"}
_LONGEST = 400


class Spelled(NamedTuple):
    """A cell's value as a number, with the decimal mark and the unit that its spelling shows."""

    value: float
    mark: Mark | None = None
    """The decimal mark under which it has this value. None if it has it under both."""
    otherwise: float | None = None
    """Its value under the other mark, if it has one."""
    unit: str | None = None


def read_number(text: str) -> Spelled | None:
    """
    >>> read_number("1.234,50 €")
    Spelled(value=1234.5, mark='comma', otherwise=None, unit='€')
    >>> read_number("1,234")
    Spelled(value=1.234, mark='comma', otherwise=1234.0, unit=None)
    """
    if len(text) > _LONGEST:
        return None
    if not text.isascii():
        if any(unicodedata.category(character) == "No" for character in text):
            return None  # Normalising would turn 10² into 102.
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = text.strip().lower().removeprefix("'")
    if text in _WORDS:
        return Spelled(_WORDS[text])
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if zero := _ACCOUNTANTS_ZERO.fullmatch(text):
        return Spelled(0.0, unit=zero[1] or zero[2])
    bracketed = text.startswith("(") and text.endswith(")")
    found = _NUMBER.fullmatch(text[1:-1].strip() if bracketed else text)
    if not found or (found["before"] and found["after"]):
        return None
    signs = found["sign"] + found["inner"] + found["last"]
    signs += "-" * (bracketed + bool(found["open"]))
    if len(signs) > 1:
        return None
    unit = found["before"] or found["after"]
    power = int((found["exponent"] or "e0")[1:]) - 2 * (unit == "%")
    digits = found["digits"]

    def value(plain: str) -> float:
        return float(f"{signs}{plain}e{power}")

    if _TWO_WAYS.fullmatch(digits):
        thousands = None if found["exponent"] else value(digits[:-4] + digits[-3:])
        return Spelled(value(digits.replace(",", ".")), _MARKS[digits[-4]], thousands, unit)
    split = _split(digits)
    return None if split is None else Spelled(value(split[0]), split[1], None, unit)


def _split(digits: str) -> tuple[str, Mark | None] | None:
    """Digits as Python spells them, and the decimal mark that their spelling proves."""
    if digits.isdigit():
        return digits, None
    if _GROUPED.fullmatch(digits):
        proven: Mark | None = "comma" if "." in digits else "point" if "," in digits else None
        return re.sub(r"\D", "", digits), proven
    place = max(digits.rfind("."), digits.rfind(","))
    whole, sign, fraction = digits[:place], digits[place], digits[place + 1 :]
    if place < 0 or sign in whole or (fraction and not fraction.isdigit()):
        return None
    if whole and not whole.isdigit() and not _GROUPED.fullmatch(whole):
        return None
    return re.sub(r"\D", "", whole) + "." + fraction, _MARKS[sign]


_CELLS_TRIED_FOR_PROOF = 50
_EMPTY = Spelled(math.nan)
_OTHER_WORD = Spelled(0.0)
_MOST_WORDS_KEPT = 10


class AmbiguousMark(Undecided):
    """Only the option `decimal` can settle a cell such as 1,234."""


class NumberReader(ColumnReader):
    """A column of numbers, with the meaning that the options give to empty cells and words."""

    def __init__(
        self, field: Field, default: float | None, options: ReadOptions, *, needs_yes: bool = False
    ) -> None:
        """With `needs_yes`, a column of words must hold one of those that `true` names."""
        super().__init__(field.name)
        self._field = field
        self._default = default
        self._options = options
        self._needs_yes = needs_yes
        self.is_boolean: bool | None = None
        """Whether all cells that are not empty are booleans or words. None while all are empty."""
        self._refuse_text = self._keyed = self._point_is_decimal = False
        self._file_decimal: Mark | None = None
        self._proofs: dict[Mark, Example] = {}
        """For each decimal mark, a cell that can only be read with it."""
        self._doubts: dict[Mark, Example] = {}
        """For each sign, a cell such as 1,234, in which it may also separate thousands."""
        self._thousands: list[tuple[Mark, Positions, Floats]] = []
        """All such cells: their sign, their rows, and their values if it separates thousands."""
        self._units: dict[str, Example] = {}
        self._bare: Example | None = None
        """A cell such as 7, which beside 7% has probably lost its sign."""
        self._other_words: dict[str, None] = {}
        """The first words that `true` does not name, and which so count as 0."""
        self._at_other_words: list[Positions] = []

    def convert(self, cells: Cells, chunk: Chunk) -> Floats:
        self._refuse_text = chunk.typed and self._options.decimal is None
        self._file_decimal, self._point_is_decimal = chunk.decimal, chunk.point_is_decimal
        self._keyed = chunk.keyed
        values = self._plain(cells)
        if values is None:
            return self._spelled(cells)
        if len(values) and self.is_boolean is not False:
            self.is_boolean = all(isinstance(cell, bool | np.bool_) for cell in cells)
        return values

    def finish(self) -> Floats:
        values: Floats = super().finish()
        if self._units or self._doubts or len(self._proofs) > 1:
            self._settle(values)
        self._check_other_words(values)
        allowed = self._field.allows(values)
        if not allowed.all():
            empty, rule = np.isnan(values), self._field.requirement
            self.reject(~allowed & ~empty, lambda i: f"{rule}, not {values[i]:g}")
            self._fill_or_reject(values, empty)
        return values

    def _fill_or_reject(self, values: Floats, empty: Any) -> None:
        """Give the empty cells the meaning that the field and the option `missing` call for."""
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
            advice = (
                f"; if that means 0, set {self.advise('missing', 'zero')}" if zero_fills else ""
            )
            self.reject(empty, lambda _: f"is empty in every row, so check the column{advice}")
        elif zero_fills and self._default is None:
            advice = f"{self._either_missing()} says what that means"
            self.reject(empty, lambda _: f"is empty; {advice}")
        else:
            advice = f"fill it in, or leave such rows out with {self.advise('missing', 'skip')}"
            self.reject(empty, lambda _: f"is empty, and 0 cannot stand for it; {advice}")

    def _plain(self, cells: Cells) -> Floats | None:
        """The fast path: the values, if all cells are plain numbers or empty."""
        if isinstance(cells, np.ndarray):
            return cells.astype(np.float64)
        if isinstance(cells, list) and (values := _plain_numbers(cells)) is not None:
            return None if np.isnan(values).any() else values
        found = None if self._refuse_text or isinstance(cells, list) else _plain_text(cells)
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

    def _spelled(self, cells: Cells) -> Floats:
        """The slow path, which reads each different cell once."""
        texts, places = distinct(cells)
        readings = [self._read(text) for text in texts]
        known = [reading or _EMPTY for reading in readings]
        values: Floats = np.array([reading.value for reading in known], np.float64)[places]
        if None in readings:
            bad = np.array([reading is None for reading in readings])[places]
            self.reject(bad, lambda i: self._complaint(texts[places[i]]))
            values[bad] = min(max(0, self._field.low), self._field.high)
        for cell, reading, row in zip(texts, known, first_rows(places), strict=True):
            if reading is not _EMPTY:
                self._note(reading, (self.size + row, cell))
        if any(at_word := [reading is _OTHER_WORD for reading in known]):
            self._at_other_words.append(np.array(at_word)[places].nonzero()[0] + self.size)
        for mark in self._doubts:
            others = np.array([r.otherwise if r.mark == mark else None for r in known], np.float64)
            rows = np.flatnonzero(~np.isnan(others)[places])
            self._thousands.append((mark, rows + self.size, others[places[rows]]))
        return values

    def _note(self, reading: Spelled, example: Example) -> None:
        """Keep the first cell that shows each unit, each decimal mark and each doubt."""
        if self.is_boolean is not False:
            self.is_boolean = isinstance(example[1], bool) or is_word(str(example[1]))
        if reading.unit:
            self._units.setdefault(reading.unit, example)
        elif abs(reading.value) > 1:
            self._bare = self._bare or example
        if reading.mark:
            found = self._proofs if reading.otherwise is None else self._doubts
            found.setdefault(reading.mark, example)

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
        elif not (values == 1).any() and (
            self._needs_yes
            or any(get_close_matches(word, self._other_words) for word in self._options.true)
        ):
            raise Undecided(
                int(self._at_other_words[0][0]),
                f"the column has {words} but never {listing(self._options.true, 'or')}, so all "
                f"would count as 0. Name the word for 1 with {self.advise('true')}.",
            )
        elif len(self._other_words) > 1:
            message = f"Counted {words} as 0, and only {listing(self._options.true)} as 1."
            self.warnings.append(DataWarning(code="words_as_zero", message=message))

    def _complaint(self, cell: Any) -> str:
        reading = read_number(cell) if isinstance(cell, str) else _from_object(cell)
        if reading is None and isinstance(cell, str) and is_word(cell):
            hint = f"in a column of words, {self.advise('true')} names the one that means 1"
            return f"{quote(cell)} is not a number; {hint}"
        if reading is None:
            return f"{quote(cell)} is not a number"
        if isinstance(cell, str) and self._refuse_text:
            mark = reading.mark if reading.otherwise is None else None
            remedy = self.advise("decimal", mark or "point")
            return f"{quote(cell)} is text, not a number; {remedy} reads such text"
        if math.isnan(reading.value):
            return f"NaN is not a number; {self._either_missing()} takes it as empty"
        return f"{quote(cell)} is not a number with a decimal {self._options.decimal}"

    def _settle(self, values: Floats) -> None:
        """Choose the column's decimal mark, or refuse a column whose cells disagree."""
        bare = [self._bare] if self._bare and "%" in self._units else []
        units = sorted([*self._units.values(), *bare])
        if len(units) > 1:
            (_, one), (position, other) = units[:2]
            message = f"{quote(other)} and {quote(one)} are in different units. Convert to one."
            raise Undecided(position, message)
        if len(self._proofs) > 1:
            (_, one), (position, other) = sorted(self._proofs.values())
            message = f"{quote(other)} and {quote(one)} have different decimal marks."
            raise Undecided(position, f"{message} Write them all with one.")
        decimal = next(iter(self._proofs), self._file_decimal)
        trusts_points = self._point_is_decimal and not self._units
        doubts = [
            cell for mark, cell in self._doubts.items() if mark == "comma" or not trusts_points
        ]
        if doubts and decimal is None:
            position, text = min(doubts)
            raise AmbiguousMark(
                position,
                f"{quote(text)} is ambiguous: its sign may be a decimal mark or a thousands "
                f"separator. Set {self.advise('decimal', 'point')} or "
                f"{self.advise('decimal', 'comma')}.",
            )
        for mark, positions, others in self._thousands:
            if mark != (decimal or "point"):
                values[positions] = others

    def _either_missing(self) -> str:
        return f"{self.advise('missing', 'skip')} or {self.advise('missing', 'zero')}"


def _is_nan(text: str) -> bool:
    """Whether the text is NaN. That is empty only under `missing`, as it may hide a failure."""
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


def _plain_text(cells: pl.Series) -> tuple[Floats, Mark | None] | None:
    """The values and the decimal mark, if the cells hold only digits and one kind of mark."""
    whole = cells.cast(pl.Int64, strict=False)
    if whole.null_count() == cells.null_count():
        return whole.cast(pl.Float64).to_numpy(writable=True), None
    if (values := as_floats(cells)) is not None:
        return values, "point"
    if cells.str.contains(".", literal=True).any():
        return None
    values = as_floats(cells.str.replace(",", ".", literal=True))
    return None if values is None else (values, "comma")


def _from_object(cell: Any) -> Spelled | None:
    if not isinstance(cell, Number | np.bool_) or isinstance(cell, complex):
        return None
    try:
        return Spelled(float(cell))  # type: ignore[arg-type]
    except OverflowError:
        return Spelled(math.inf)
