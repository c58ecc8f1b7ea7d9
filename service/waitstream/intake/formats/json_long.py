"""A long JSON document, parsed a run of rows at a time.

Parsed whole, it would take twenty times its size, and hold the GIL for seconds.
"""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.errors import InvalidObservations
from waitstream.intake.chunks import Chunk
from waitstream.intake.formats import json_text
from waitstream.intake.formats.json_outline import arrays_at, document_ends
from waitstream.intake.formats.objects import document_chunk, enforce_equal_lengths
from waitstream.intake.formats.repeated_keys import repeated_key_notices
from waitstream.intake.limits import Limits
from waitstream.stats.results import DataWarning

_RUN_BYTES = 2**19
_ARRAY = re.compile(rb"\s*\[")
_COLUMNS = re.compile(rb'\s*\{\s*"columns"\s*:\s*\{')
_PAGE = re.compile(rb'\s*\{\s*(?:"next"\s*:[^,]{1,100},\s*)?"items"\s*:\s*\[')
_SPACE = re.compile(rb"\s*")


def long_json_chunks(text: bytes, limits: Limits) -> Iterator[Chunk]:
    if _ARRAY.match(text):
        return _rows(text, 1, limits)
    if _PAGE.match(text):
        return _rows(text, 2, limits)
    return _columns(text, limits) if _COLUMNS.match(text) else _documents(text, limits)


def _rows(text: bytes, level: int, limits: Limits) -> Iterator[Chunk]:
    """An array of rows, alone or as the `items` of a page."""
    arrays = arrays_at(text, level, limits)
    frame, notices = _frame(text, arrays, limits)
    if level == 2 and (len(arrays) > 1 or not frame.keys() <= {"items", "next"}):
        yield from _documents(text, limits)
        return
    [marks] = arrays
    for start, end in _runs(np.diff(marks), limits):
        rows, repeats = _elements(text, marks, start, end, limits)
        document = rows if level == 1 else {**frame, "items": rows}
        yield document_chunk(document, limits, notices + repeats)


def _columns(text: bytes, limits: Limits) -> Iterator[Chunk]:
    arrays = arrays_at(text, 3, limits)
    frame, notices = _frame(text, arrays, limits)
    shape = document_chunk(frame, limits, notices)  # It refuses any other shape.
    columns = {name: arrays[place] for name, [place] in frame["columns"].items()}
    lengths = [_length(text, marks) for marks in columns.values()]
    enforce_equal_lengths(shape.names, lengths)
    sizes = np.zeros(max(lengths, default=0), np.int64)
    for marks in columns.values() if len(sizes) else ():
        sizes += np.diff(marks)
    for start, end in _runs(sizes, limits):
        cells = {
            name: _elements(text, marks, start, end, limits)[0] if end else []
            for name, marks in columns.items()
        }
        yield document_chunk({"columns": cells}, limits, notices)


def _documents(text: bytes, limits: Limits) -> Iterator[Chunk]:
    """One long object, or objects one after another, as jq writes them."""
    marks = np.concatenate([[0], document_ends(text, limits)[:-1], [len(text)]])
    if len(marks) == 2:
        limits.enforce(row_bytes=len(text))
        yield json_text.json_chunk(text, limits)
        return
    for start, end in _runs(np.diff(marks), limits):
        piece = text[marks[start] : marks[end]]
        try:
            rows, notices = json_text.several_documents(piece, limits)
        except json.JSONDecodeError as error:
            raise _located(error, text, int(marks[start])) from None
        yield document_chunk(rows, limits, notices)


def _frame(
    text: bytes, arrays: Sequence[NDArray[Any]], limits: Limits
) -> tuple[Any, list[DataWarning]]:
    """The document, with each array's position among `arrays` in place of its elements."""
    starts = [0, *(int(marks[-1]) for marks in arrays)]
    ends = [*(int(marks[0]) + 1 for marks in arrays), len(text)]
    limits.enforce(row_bytes=sum(ends) - sum(starts))
    pieces = [
        text[start:end] + (b"%d" % place if place < len(arrays) else b"")
        for place, (start, end) in enumerate(zip(starts, ends, strict=True))
    ]
    short = b"".join(pieces)
    try:
        frame = json_text.parse(short, limits)
    except json.JSONDecodeError as error:
        position, place = _byte_position(error), 0
        while place < len(arrays) and position >= len(pieces[place]):
            position, place = position - len(pieces[place]), place + 1
        raise _not_json(error.msg, text, starts[place] + position) from None
    return frame, repeated_key_notices(short, frame)


def _length(text: bytes, marks: NDArray[Any]) -> int:
    is_empty = len(marks) == 2 and _SPACE.fullmatch(text, int(marks[0]) + 1, int(marks[1]))
    return 0 if is_empty else len(marks) - 1


def _runs(sizes: NDArray[Any], limits: Limits) -> Iterator[tuple[int, int]]:
    """The first and the end of each run of rows, for rows of these sizes in bytes."""
    limits.enforce(row_bytes=int(sizes.max(initial=0)))
    blocks = np.cumsum(sizes, dtype=np.int64) // _RUN_BYTES
    cuts = ((blocks[1:] != blocks[:-1]).nonzero()[0] + 1).tolist()
    return zip([0, *cuts], [*cuts, len(sizes)], strict=True)


def _elements(
    text: bytes, marks: NDArray[Any], start: int, end: int, limits: Limits
) -> tuple[list[Any], list[DataWarning]]:
    """The elements of an array from `start` up to `end`."""
    first = int(marks[start])
    piece = b"[%b]" % text[first + 1 : marks[end]]
    try:
        elements = json_text.parse(piece, limits, measured=True)
    except json.JSONDecodeError as error:
        raise _located(error, text, first) from None
    if not elements and len(marks) > 2:
        raise _not_json("Expecting value", text, int(marks[end]))
    return elements, repeated_key_notices(piece, elements) if b":" in piece else []


def _byte_position(error: json.JSONDecodeError) -> int:
    return len(error.doc[: error.pos].encode())


def _located(error: json.JSONDecodeError, text: bytes, offset: int) -> InvalidObservations:
    return _not_json(error.msg, text, offset + _byte_position(error))


def _not_json(cause: str, text: bytes, position: int) -> InvalidObservations:
    line_start = text.rfind(b"\n", 0, position) + 1
    return json_text.not_json(cause, text.count(b"\n", 0, position) + 1, position - line_start + 1)
