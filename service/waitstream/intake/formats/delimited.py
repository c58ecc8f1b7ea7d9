"""CSV and its relatives. Polars splits the cells, and every row keeps the number of its line."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from waitstream.errors import InvalidObservations
from waitstream.intake.cells.numbers import read_number
from waitstream.intake.chunks import Cells, Chunk, Positions, header_chunk
from waitstream.intake.formats.header import (
    SEARCHED_ROWS,
    TOTALS_COMPLAINT,
    ends_in_totals,
    filled,
    header_position,
    hits,
    is_totals,
    notices_above,
)
from waitstream.intake.limits import Limits, check_allowance
from waitstream.intake.options import Mark, ReadOptions
from waitstream.intake.wording import restore
from waitstream.reading_options import option
from waitstream.stats.results import DataWarning

_DELIMITERS = ",;\t|"
_USUAL_MARKS: dict[str, Mark] = {",": "point", ";": "comma"}
_SAMPLE_BYTES = 2**19
_DECLARATION = re.compile(r'"?sep=([^"\w\n])"?[,;\t]*\n', re.IGNORECASE)
_NO_DELIMITER = "\x1f"
"""For a single column, in which a comma is part of a number."""
_QUOTE, _NEWLINE = ord('"'), ord("\n")
_LONGEST_QUOTATION = 2**20
"""Bytes. One that is still open further from a block's end is a stray mark."""
_SPLIT_NUMBER = re.compile(rb"[0-9],[0-9]")


@dataclass(frozen=True)
class Layout:
    """A delimited text's delimiter, header and decimal mark, as its first lines show them."""

    delimiter: str
    names: tuple[str, ...]
    header_lines: int
    """The lines up to the end of the header."""
    point_is_decimal: bool
    decimal: Mark | None
    warnings: Sequence[DataWarning]


def delimited_chunks(
    blocks: Iterator[bytes], options: ReadOptions, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    block = next(blocks, b"")
    layout = _find_layout(block, options.delimiter, wanted, limits)
    yield header_chunk(layout.names, layout.warnings)
    block = b"".join(block.split(b"\n", layout.header_lines)[layout.header_lines :])
    line = layout.header_lines + 1
    for following in chain(blocks, [b""]):
        limits.enforce_lines(line + block.count(b"\n"))
        rest = b""
        if following or block.strip(b"\n"):
            records = _Records(block, layout, line, last=not following)
            yield records.chunk(keep_blank=options.missing is not None)
            rest, line = records.rest, line + records.text.count(b"\n")
            limits.enforce(row_bytes=len(rest))
        block = rest + following


class _Records:
    """The rows of one block: where each starts and ends, and how many cells it has."""

    def __init__(self, block: bytes, layout: Layout, first_line: int, *, last: bool) -> None:
        self._layout, self._last = layout, last
        self._lacks_ending = last and not block.endswith(b"\n")
        self._delimiter = delimiter = layout.delimiter.encode()
        block = block.rstrip(b"\n") + b"\n" if last else block
        if delimiter == b" ":
            block = re.sub(rb"(?m)^ +| (?= )", b"", block)
        self._left_open: list[int] = []
        if b'"' in block and not _is_well_quoted(block, delimiter[0], last):
            block, self._left_open = _requoted(block, delimiter, last)
        data = np.frombuffer(block, np.uint8)
        breaks, is_separator = np.flatnonzero(data == _NEWLINE), data == delimiter[0]
        self._end_lines = np.arange(len(breaks))
        if b'"' in block:
            outside = ~np.logical_xor.accumulate(data == _QUOTE)
            self._end_lines, is_separator = self._end_lines[outside[breaks]], is_separator & outside
        self._edges = np.append(0, breaks[self._end_lines] + 1)
        self._lines = first_line + np.append(0, self._end_lines + 1)
        self._separators = np.flatnonzero(is_separator)
        self._first_separators = self._separators.searchsorted(self._edges)
        self.text, self.rest = block[: self._edges[-1]], block[self._edges[-1] :]
        """`rest` ends inside a quoted cell, which the next block may close."""

    def chunk(self, *, keep_blank: bool) -> Chunk:
        layout, width = self._layout, len(self._layout.names)
        widths = np.diff(self._first_separators) + 1
        padding = b' \t"\n\xc2\xa0' + self._delimiter
        table = bytes(byte not in padding for byte in range(256))
        content = np.frombuffer(self.text.translate(table), np.bool_)
        filled = np.logical_or.reduceat(content, self._edges[:-1])
        named = max((place for place, name in enumerate(layout.names, 1) if name), default=0)
        short = filled & (widths < named)
        broken = self._too_wide(widths, filled, padding) | self._bad_ending(filled, short)
        for row in self._end_lines.searchsorted(self._left_open).tolist():
            broken[row] = "has a quotation mark that is not closed"
        is_broken = np.zeros(len(filled), bool)
        is_broken[list(broken)] = True
        kept = filled | (width == 1 and keep_blank)
        # Stray quotation marks can join good lines, so each line of a broken row counts as one.
        rows = np.repeat(np.arange(len(kept)), np.where(is_broken, np.diff(self._lines), kept))
        lines, at_fault = self._lines[rows], np.flatnonzero(is_broken[rows])
        lines[at_fault] += at_fault - rows.searchsorted(rows[at_fault])

        def read(places: Sequence[int]) -> list[Cells]:
            if not places:
                return []
            frame = self._frame(places)
            if broken or len(rows) < len(kept):
                frame = frame.select(pl.all().gather(pl.Series(rows).scatter(at_fault, None)))
            return [frame[f"c{place}"] for place in places]

        chunk = Chunk(layout.names, len(rows), read, lines, defused=True, decimal=layout.decimal)
        chunk.point_is_decimal = layout.point_is_decimal
        chunk.broken = {place: broken[rows[place]] for place in at_fault.tolist()}
        chunk.warnings = self._notices(~kept & (width == 1), short & ~is_broken)
        return chunk

    def _frame(self, places: Sequence[int]) -> pl.DataFrame:
        # A header of our own keeps Polars from taking the first bytes for a compressed file.
        header = self._delimiter.join(b"c%d" % place for place in range(len(self._layout.names)))
        return pl.read_csv(
            header + b"\n" + self.text,
            separator=self._layout.delimiter,
            infer_schema=False,
            columns=sorted(set(places)),
            truncate_ragged_lines=True,
        )

    def _too_wide(self, widths: Positions, filled: Any, padding: bytes) -> dict[int, str]:
        """The rows with cells beyond the header's. Empty ones do no harm."""
        width, broken = len(self._layout.names), {}
        rows = np.flatnonzero(filled & (widths > width))
        usual = widths[filled & (widths >= width)].min() if len(rows) else width
        surplus = self._separators[self._first_separators[rows] + width - 1]
        spans = (rows, widths[rows], self._edges[rows], surplus, self._edges[rows + 1])
        for row, size, start, middle, end in zip(*(each.tolist() for each in spans), strict=True):
            # An unquoted 1,234 pushes an empty last cell beyond the other rows' width.
            if self.text[middle:end].strip(padding) or (
                size > usual and _SPLIT_NUMBER.search(self.text, start, end)
            ):
                broken[row] = (
                    f"has {size} cells, but the header has {width}; a cell that holds the "
                    "delimiter needs quotation marks"
                )
        return broken

    def _bad_ending(self, filled: Any, short: Any) -> dict[int, str]:
        rows = np.flatnonzero(filled)[-SEARCHED_ROWS:].tolist() if self._last else []

        def first_cells(row: int) -> list[str]:
            text = self.text[self._edges[row] : self._edges[row + 1]][:100].decode(errors="ignore")
            return text.replace('"', "").split(self._layout.delimiter)

        if rows and is_totals(first_cells(rows[-1])) and ends_in_totals([*map(first_cells, rows)]):
            return {rows[-1]: TOTALS_COMPLAINT}
        if self._lacks_ending and short[-1]:
            return {rows[-1]: "ends before its last cell, so the file looks cut short"}
        return {}

    def _notices(self, blank: Any, short: Any) -> list[DataWarning]:
        notices = []
        if blank.any():
            message = (
                f"Ignored blank lines, the first at line {self._lines[blank.argmax()]}. If they "
                f"are empty values, set {option('missing', 'skip')} or {option('missing', 'zero')}."
            )
            notices.append(DataWarning(code="blank_lines", message=message))
        if short.any():
            message = (
                "Some rows have fewer cells than the header, the first at line "
                f"{self._lines[short.argmax()]}. Their last cells were taken as empty."
            )
            notices.append(DataWarning(code="short_rows", message=message))
        return notices


def _is_well_quoted(block: bytes, delimiter: int, last: bool) -> bool:
    """Whether quotation marks stand only around whole cells, as Polars needs them to."""
    data = np.frombuffer(block, np.uint8)
    marks = np.flatnonzero(data == _QUOTE)
    if len(marks) % 2 and (last or len(block) - marks[-1] > _LONGEST_QUOTATION):
        return False
    # Before the first byte comes the last, which is a line feed.
    neighbours = np.concatenate([data[marks[0::2] - 1], data[marks[1::2] + 1]])
    return bool(np.isin(neighbours, [delimiter, _NEWLINE, _QUOTE]).all())


def _requoted(block: bytes, delimiter: bytes, last: bool) -> tuple[bytes, list[int]]:
    """The block well quoted, and the lines from 0 that left a quotation open and were cut off."""
    stops = re.escape(delimiter) + b"\n"
    cell_with_quotes = re.compile(
        rb"""(?<![^%b]) (?:
            \ *+ " ([^"]*+ (?:""[^"]*+)*+) (?: "\ *?(?=[%b]) | (?P<unfinished>\Z) )
          | \ *+ " ((?:[^"\n]|"")*+) " ([^%b]*)  # Text follows the closing mark.
          | \ *+ (?P<open>") .*
          | ([^%b"]*+ " [^%b]*)                  # A mark within bare text, as in 5" disk.
        )"""
        % ((stops,) * 5),
        re.VERBOSE,
    )
    left_open = []

    def mended(cell: re.Match[bytes]) -> bytes:
        check_allowance()
        if cell["unfinished"] is not None and not last and len(cell[0]) <= _LONGEST_QUOTATION:
            return b'"' + cell[1]
        if cell["open"] or cell["unfinished"] is not None:
            left_open.append(cell.start())
            # Only doubled marks follow an unfinished cell, and they stand for no text.
            return b"?" + b"".join(cell[0].partition(b"\n")[1:]).replace(b'""', b"")
        bare = (cell[4] or cell[6] or b"").replace(b'"', b'""')
        return b'"%b%b"' % (cell[1] or cell[3] or b"", bare)

    text = cell_with_quotes.sub(mended, block)
    breaks = np.flatnonzero(np.frombuffer(block, np.uint8) == _NEWLINE)
    return text, breaks.searchsorted(left_open).tolist()


def _find_layout(
    block: bytes, delimiter: str | None, wanted: Collection[str], limits: Limits
) -> Layout:
    text = (block + b"\n")[:_SAMPLE_BYTES].decode(errors="ignore")
    lines = [line + "\n" for line in text.split("\n", 20 * SEARCHED_ROWS)[:-1]]
    if not lines:
        limits.enforce(columns=max(map(text.count, _DELIMITERS)))
        raise InvalidObservations("The first line is far too long for a header of columns.")
    if declared := _DECLARATION.fullmatch(lines[0]):
        delimiter = delimiter or (declared[1] if declared[1].isascii() else None)
        lines[0] = "\n"
    is_given = delimiter is not None
    # The delimiters that do not occur all give one column, so one of them stands for the rest.
    absent = [mark for mark in _DELIMITERS if mark not in text]
    marks_to_try = delimiter or [mark for mark in _DELIMITERS if mark not in absent[1:]]
    samples = (_sample(lines, mark, wanted) for mark in marks_to_try)
    _, delimiter, rows, position, header_lines = max(samples, key=lambda sample: sample.fit)
    if not rows:
        raise InvalidObservations("There is no header: the first lines are empty.")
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
    if len(names) == 1 and not is_given:
        delimiter = _NO_DELIMITER
    return Layout(delimiter, tuple(names), header_lines, point_is_decimal, decimal, warnings)


class _Sample(NamedTuple):
    """The first rows that are not blank, as one delimiter splits them."""

    fit: tuple[int, float, int]
    """The wanted names in the header, the share of rows that are as wide as it, and that width."""
    delimiter: str
    rows: list[list[str]]
    header: int = 0
    header_lines: int = 0


def _sample(lines: list[str], delimiter: str, wanted: Collection[str]) -> _Sample:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    with suppress(csv.Error):  # Reading the rows in earnest will name the line.
        for row in islice(filter(filled, reader), SEARCHED_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    if not rows:
        return _Sample((0, 0, 1), delimiter, rows)
    header = header_position(rows, wanted)
    width = len(rows[header])
    alike = [*map(len, rows)].count(width) / len(rows) if width > 1 else 0
    fit = hits(rows[header], wanted), alike, width
    return _Sample(fit, delimiter, rows, header, ends[header])


def _has_row_names(names: list[str], data: list[list[str]]) -> bool:
    """Whether the rows start with their numbers under no name, as R writes them."""
    return len(data) > 1 and all(
        len(row) == len(names) + 1 and row[0] == str(number) and row[-1] != ""
        for number, row in enumerate(data[:10], 1)
    )


def _decimal_marks(rows: list[list[str]]) -> set[str]:
    """The decimal marks that cells in any column prove."""
    cells, marks = {cell for row in rows for cell in row[:200]}, set()
    for mark, own, other in (("point", ".", ","), ("comma", ",", ".")):
        readings = (read_number(cell) for cell in cells if own in cell or cell.count(other) > 1)
        if any(each and each.mark == mark and each.otherwise is None for each in readings):
            marks.add(mark)
    return marks
