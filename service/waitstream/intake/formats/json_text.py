"""JSON and NDJSON."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson

from waitstream.errors import InvalidObservations, Problem
from waitstream.intake.chunks import Chunk
from waitstream.intake.formats.json_outline import enforce_shape
from waitstream.intake.formats.objects import document_chunk
from waitstream.intake.formats.repeated_keys import repeated_key_notices
from waitstream.intake.limits import Limits
from waitstream.stats.results import DataWarning

PARSED_AT_ONCE = 2**21
"""Bytes. A shorter text cannot take much memory or time, whatever it holds."""
_LINES_AT_ONCE = 2**14


def strictly(text: bytes, limits: Limits, *, measured: bool = False) -> Any:
    """The document, or None if the text is not one document of valid JSON.

    `measured` says that its depth is known to be within the limit.
    """
    try:
        document = orjson.loads(text)
    except ValueError:
        return None
    if not (measured or len(text) <= 2 * limits.depth or _plainly_shallow(text, document, limits)):
        enforce_shape(text, limits)
    return document


def parse(text: bytes, limits: Limits, *, measured: bool = False) -> Any:
    """The document. NaN, Infinity and 1e999 are let through, so that an error can name the row."""
    document = strictly(text, limits, measured=measured)
    if document is not None:
        return document
    if not (measured or _plainly_shallow(text, None, limits)):
        enforce_shape(text, limits)
    return _LENIENT.decode(text.decode())


def json_chunk(text: bytes, limits: Limits) -> Chunk:
    """The rows of a text that is short enough to parse whole."""
    try:
        try:
            document = parse(text, limits)
            notices = repeated_key_notices(text, document)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document, notices = several_documents(text, limits)
    except json.JSONDecodeError as error:
        raise not_json(error.msg, error.lineno, error.colno) from None
    return document_chunk(document, limits, notices)


def ndjson_chunks(blocks: Iterable[bytes], limits: Limits) -> Iterator[Chunk]:
    first_line, count = 1, 0
    for block in blocks:
        limits.enforce_lines(first_line + block.count(b"\n"))
        texts = block.split(b"\n")[:-1]
        numbers = [number for number, text in enumerate(texts) if text.strip()]
        count += len(numbers)
        limits.enforce(rows=count)
        for start in range(0, len(numbers), _LINES_AT_ONCE):
            run = numbers[start : start + _LINES_AT_ONCE]
            chunk = _lines_chunk([texts[number] for number in run], limits)
            chunk.lines = np.array(run, np.int64) + first_line
            yield chunk
        first_line += len(texts)


def _lines_chunk(lines: list[bytes], limits: Limits) -> Chunk:
    rows: list[Any] = []
    broken = {}
    for place, line in enumerate(lines):
        try:
            rows.append(parse(line, limits))
        except json.JSONDecodeError as error:
            broken[place] = f"is not valid JSON: {error.msg} at column {error.colno}"
            rows.append({})
            lines[place] = b"{}"
    notices = repeated_key_notices(b"[%b]" % b",".join(lines), rows)
    chunk = document_chunk(rows, limits, notices)
    chunk.broken = dict(sorted({**chunk.broken, **broken}.items()))
    return chunk


def _whole_number(digits: str) -> int | float:
    return int(digits) if len(digits) < 300 else float(digits)


_LENIENT = json.JSONDecoder(parse_int=_whole_number)
_SPACE = re.compile(r"\s*")


def several_documents(data: bytes, limits: Limits) -> tuple[list[Any], list[DataWarning]]:
    """Objects one after another, each over several lines, as jq writes them."""
    text = data.decode()
    rows, sources, end = [], [], 0
    while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        row, end = _LENIENT.raw_decode(text, start)
        rows.append(row)
        sources.append(text[start:end])
    limits.enforce(rows=len(rows))
    return rows, repeated_key_notices(f"[{','.join(sources)}]".encode(), rows)


def not_json(cause: str, line: int, column: int) -> InvalidObservations:
    cause = cause.removesuffix(" at")
    message = f"This is not valid JSON: {cause} at line {line}, column {column}."
    return InvalidObservations(message, [Problem(cause, line=line)])


def _plainly_shallow(text: bytes, document: Any, limits: Limits) -> bool:
    """Whether too few brackets are left, beside one for each row, to nest too deeply."""
    if len(text) < 2048:
        return text.count(b"[") + text.count(b"{") <= limits.depth
    # The two opening brackets differ in one bit.
    brackets = int(np.count_nonzero((np.frombuffer(text, np.uint8) | 32) == ord("{")))
    if isinstance(document, list) and document and isinstance(document[0], dict):
        brackets -= len(document) - 1
    return brackets <= limits.depth
