"""Work out from the first lines of a delimited text how it is laid out."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice

from waitstream.errors import InvalidObservations
from waitstream.intake.cells.spelling import read_number
from waitstream.intake.formats.header import (
    SEARCHED_ROWS,
    filled,
    header_position,
    hits,
    notices_above,
)
from waitstream.intake.limits import Limits
from waitstream.intake.options import Mark
from waitstream.intake.wording import restore
from waitstream.stats.results import DataWarning

_DELIMITERS = ",;\t|"
_USUAL_MARKS: dict[str, Mark] = {",": "point", ";": "comma"}
_SAMPLE_BYTES = 2**19
_DECLARATION = re.compile(r'"?sep=([^"\w\n])"?[,;\t]*\n', re.IGNORECASE)
NO_DELIMITER = "\x1f"
"""For a single column, in which a comma is part of a number."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: tuple[str, ...]
    header_lines: int
    """The lines up to the end of the header."""
    point_is_decimal: bool
    decimal: Mark | None
    warnings: Sequence[DataWarning]


def find_layout(
    block: bytes, delimiter: str | None, wanted: Collection[str], limits: Limits
) -> Layout:
    text = block[:_SAMPLE_BYTES].decode(errors="ignore")
    lines = [line + "\n" for line in text.split("\n", 20 * SEARCHED_ROWS)[:-1]]
    if not lines:
        limits.enforce(columns=max(map(text.count, _DELIMITERS)))
        raise InvalidObservations("The first line is far too long for a header of columns.")
    if declared := _DECLARATION.fullmatch(lines[0]):
        delimiter = delimiter or (declared[1] if declared[1].isascii() else None)
        lines[0] = "\n"
    samples = {mark: _sample(lines, mark) for mark in delimiter or _DELIMITERS}
    delimiter = max(samples, key=lambda mark: _fit(samples[mark][0], wanted))
    rows, ends = samples[delimiter]
    if not rows:
        raise InvalidObservations("There is no header: the first lines are empty.")
    position = header_position(rows, wanted)
    names = [restore(name.strip()) for name in rows[position]]
    limits.enforce(columns=len(names))
    data = rows[position + 1 :]
    warnings = notices_above(rows, position)
    if len(names) > 1 and _has_row_names(names, data):
        names.insert(0, "")
        message = "The header is one name short, so the first column was taken for row numbers."
        warnings.append(DataWarning(code="index_column", message=message))
    marks = _decimal_marks(data)
    # Beside semicolons, a 2.1 in another column may be a version, and 1.234 a thousand.
    suits_points = delimiter == "," or (delimiter != ";" and "point" in marks)
    point_is_decimal = suits_points and "comma" not in marks
    usual = _USUAL_MARKS.get(delimiter)
    decimal = usual if marks == {usual} else None
    if len(names) == 1 and len(samples) > 1:
        delimiter = NO_DELIMITER
    return Layout(delimiter, tuple(names), ends[position], point_is_decimal, decimal, warnings)


def _sample(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows that are not blank, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in islice(filter(filled, reader), SEARCHED_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # Reading the rows in earnest will name the line.
    return rows, ends


def _fit(rows: list[list[str]], wanted: Collection[str]) -> tuple[int, float, int]:
    """A delimiter fits if it brings out the wanted names, and rows as wide as the header."""
    if not any(len(row) > 1 for row in rows):
        return max((hits(row, wanted) for row in rows), default=0), 0, 1
    position = header_position(rows, wanted)
    width = len(rows[position])
    alike = Counter(map(len, rows))[width] / len(rows)
    return hits(rows[position], wanted), alike if width > 1 else 0, width


def _has_row_names(names: list[str], data: list[list[str]]) -> bool:
    """R writes row numbers without a name above them."""
    return len(data) > 1 and all(
        len(row) == len(names) + 1 and row[0] == str(number) and row[-1] != ""
        for number, row in enumerate(data[:10], 1)
    )


def _decimal_marks(rows: list[list[str]]) -> set[str]:
    """The decimal marks that cells in any column prove."""
    cells = {cell for row in rows for cell in row[:200] if "," in cell or "." in cell}
    readings = filter(None, map(read_number, cells))
    return {reading.mark for reading in readings if reading.mark and reading.otherwise is None}
