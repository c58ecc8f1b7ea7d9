"""CSV and its relatives, block by block. Every row keeps the number of its line."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import chain

import numpy as np

from waitstream.intake import pacing
from waitstream.intake.chunks import Cells, Chunk, header_chunk
from waitstream.intake.formats.header import TOTALS_COMPLAINT, ends_in_totals, is_totals
from waitstream.intake.formats.layout import Layout, find_layout
from waitstream.intake.formats.regular import regular_chunk
from waitstream.intake.formats.text import BLOCK_BYTES
from waitstream.intake.limits import Limits
from waitstream.intake.options import ReadOptions
from waitstream.stats.results import DataWarning

_ROWS_AT_ONCE = 2**16
_LINES_BETWEEN_CHECKS = 2**12
_SPLIT_NUMBER = re.compile(r"[0-9],[0-9]")
_OPEN_QUOTE = "has a quotation mark that is not closed, or a cell of over 131,072 characters"


def delimited_chunks(
    blocks: Iterator[bytes], options: ReadOptions, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    first = next(blocks, b"\n")
    layout = find_layout(first, options.delimiter, wanted, limits)
    yield header_chunk(layout.names, layout.warnings)
    splitter = _Splitter(layout, limits, keep_blank=options.missing is not None)
    block: bytes | None = first.split(b"\n", layout.header_lines)[-1]
    while block is not None:
        following = next(blocks, None)
        for chunk in splitter.split(block, last=following is None):
            chunk.defused, chunk.point_is_decimal = True, layout.point_is_decimal
            chunk.decimal = layout.decimal
            yield chunk
        block = following


class _Splitter:
    def __init__(self, layout: Layout, limits: Limits, *, keep_blank: bool) -> None:
        self._layout = layout
        self._limits = limits
        self._width = len(layout.names)
        self._named_width = max((i for i, name in enumerate(layout.names, 1) if name), default=0)
        self._keep_blank = keep_blank
        self._line = layout.header_lines + 1
        self._unfinished = b""
        """Lines that end inside a quoted cell, which the next block may close."""

    def split(self, block: bytes, *, last: bool) -> Iterator[Chunk]:
        block, self._unfinished = self._unfinished + block, b""
        self._limits.enforce_lines(self._line + block.count(b"\n"))
        if last:
            block = block.rstrip(b"\n") + b"\n" if block.strip(b"\n") else b""
        final_line = block[block.rfind(b"\n", 0, -1) + 1 :][:100].decode(errors="ignore")
        totals = last and is_totals(final_line.replace('"', "").split(self._layout.delimiter))
        chunk = None if totals else regular_chunk(block, self._layout, self._line)
        if chunk is not None:
            self._line += chunk.size
            yield chunk
            return
        rows: list[list[str] | None] = []
        lines: list[int] = []
        for line, row in self._records(block, last):
            if not line % _LINES_BETWEEN_CHECKS:
                pacing.check()
            if self._width > 1 and row is not None and not "".join(row).strip():
                continue
            if len(rows) == _ROWS_AT_ONCE:
                yield self._chunk(rows, lines, last=False)
                rows, lines = [], []
            rows.append(row)
            lines.append(line)
        yield self._chunk(rows, lines, last=last)

    def _records(self, block: bytes, last: bool) -> Iterator[tuple[int, list[str] | None]]:
        """Each row with its line, or None for a line whose quotation marks make no sense."""
        delimiter = self._layout.delimiter
        lines = block.decode().split("\n")[:-1]
        done = 0
        while done < len(lines):
            start = done
            source = (lines[i] + "\n" for i in range(start, len(lines)))
            reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                for row in reader:
                    yield self._line + done, row
                    done = start + reader.line_num
            except csv.Error as error:
                if "end of data" in str(error) and not last:
                    unfinished = "\n".join(chain(lines[done:], [""])).encode()
                    if len(unfinished) <= BLOCK_BYTES:
                        self._unfinished = unfinished
                        break
                # A stray mark must not swallow good rows, so the lines that it spanned are read
                # one by one. A quotation opened in them would run into the same error, and trying
                # each would take quadratic time.
                resume = max(done + 1, start + reader.line_num - 1)
                for number in range(done, resume):
                    yield self._line + number, _lenient(lines[number], delimiter)
                done = resume
        self._line += done

    def _chunk(self, found: list[list[str] | None], lines: list[int], *, last: bool) -> Chunk:
        width = self._width
        warnings = []
        if width == 1 and not self._keep_blank:
            blank = [row is not None and not "".join(row).strip() for row in found]
            if any(blank):
                message = (
                    f"Ignored blank lines, the first at line {lines[blank.index(True)]}. "
                    "If they are empty values, set `missing=skip` or `missing=zero`."
                )
                warnings.append(DataWarning(code="blank_lines", message=message))
                found = [row for row, gap in zip(found, blank, strict=True) if not gap]
                lines = [line for line, gap in zip(lines, blank, strict=True) if not gap]
        broken, short = {}, []
        rows = [row or [] for row in found]
        usual = min((size for size in set(map(len, rows)) if size >= width), default=width)
        for position, row in enumerate(rows):
            if len(row) == width:
                continue
            if found[position] is None:
                broken[position] = _OPEN_QUOTE
            elif "".join(row[width:]).strip() or (
                # An unquoted 1,234 pushes an empty last cell beyond the other rows' width.
                len(row) > usual and _SPLIT_NUMBER.search(self._layout.delimiter.join(row))
            ):
                broken[position] = (
                    f"has {len(row)} cells, but the header has {width}; a cell that holds "
                    "the delimiter needs quotation marks"
                )
            elif len(row) < self._named_width and width > 1:
                short.append(lines[position])
            rows[position] = [] if position in broken else row
        if last and ends_in_totals(rows):
            broken[len(rows) - 1] = TOTALS_COMPLAINT
            rows[-1] = []
        if short:
            message = (
                f"Some rows have fewer cells than the header, the first at line {short[0]}. "
                "Their last cells were taken as empty."
            )
            warnings.append(DataWarning(code="short_rows", message=message))

        def read(places: Sequence[int]) -> list[Cells]:
            return [[row[place] if place < len(row) else "" for row in rows] for place in places]

        return Chunk(self._layout.names, len(rows), read, np.array(lines, int), broken, warnings)


def _lenient(line: str, delimiter: str) -> list[str] | None:
    """One line's cells, or None if it leaves a quotation open. Text may follow a closing mark."""
    try:
        row = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return None if row and row[-1].endswith("\n") else row
