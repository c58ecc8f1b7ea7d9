"""The fast path for a long block of well-formed CSV, which polars splits."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.intake.chunks import Cells, Chunk
from waitstream.intake.formats.layout import Layout

WORTHWHILE_BYTES = 2**16
_QUOTE, _NEWLINE = ord('"'), ord("\n")


def regular_chunk(block: bytes, layout: Layout, first_line: int) -> Chunk | None:
    """The block's rows, if each is one line that is not blank and has the header's width."""
    if len(block) < WORTHWHILE_BYTES or layout.delimiter == " " or block.startswith(b"\xef\xbb"):
        return None
    delimiter, width = layout.delimiter.encode(), len(layout.names)
    data = np.frombuffer(block, np.uint8)
    ends = (data == _NEWLINE).nonzero()[0]
    is_separator = data == delimiter[0]
    if b'"' in block:
        quoted = _quoted(data, delimiter[0])
        if quoted is None or quoted[ends].any():
            return None
        is_separator &= ~quoted
    if np.count_nonzero(is_separator) != len(ends) * (width - 1):
        return None
    if width > 1:
        separators = is_separator.nonzero()[0].reshape(-1, width - 1)
        if (separators[:, -1] > ends).any() or (separators[1:, 0] < ends[:-1]).any():
            return None
    if re.search(rb'\n[ \t"\xc2\xa0' + re.escape(delimiter) + rb"]*\n", b"\n" + block):
        return None

    def read(places: Sequence[int]) -> list[Cells]:
        import polars as pl

        from waitstream.intake.formats.series import PolarsText

        # A header of our own keeps polars from taking the first bytes for a compressed file.
        header = layout.delimiter.join(f"c{place}" for place in range(width)).encode()
        frame = pl.read_csv(
            header + b"\n" + block,
            separator=layout.delimiter,
            infer_schema=False,
            columns=sorted(set(places)),
        )
        return [PolarsText(frame[f"c{place}"]) for place in places]

    return Chunk(layout.names, len(ends), read, np.arange(first_line, first_line + len(ends)))


def _quoted(data: NDArray[np.uint8], delimiter: int) -> NDArray[Any] | None:
    """Which bytes are inside quotation marks, if those stand only around whole cells."""
    is_quote = data == _QUOTE
    marks = is_quote.nonzero()[0]
    # Before the first byte comes the last, which is a line feed.
    neighbours = np.concatenate([data[marks[0::2] - 1], data[marks[1::2] + 1]])
    if len(marks) % 2 or not np.isin(neighbours, [delimiter, _NEWLINE, _QUOTE]).all():
        return None
    inside: NDArray[Any] = np.logical_xor.accumulate(is_quote)
    return inside
