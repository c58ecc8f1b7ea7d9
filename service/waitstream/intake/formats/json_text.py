"""JSON and NDJSON."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson

from waitstream.core.errors import InvalidObservations, Problem
from waitstream.intake.chunks import Chunk
from waitstream.intake.formats.objects import document_chunk, records_chunk
from waitstream.intake.limits import Limits

_SAFE_TO_PARSE = 2**20
"""A shorter text cannot take much memory, whatever it holds."""
_SCANNED_AT_ONCE = 2**20
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}",'))
_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1
_COLUMNS = re.compile(rb'\s*\{\s*"columns"\s*:\s*\{')


def strictly(text: bytes, limits: Limits) -> Any:
    """The document, or None if the text is not one document of valid JSON."""
    measured = len(text) > _SAFE_TO_PARSE
    if measured:
        _enforce_shape(text, limits)
    try:
        document = orjson.loads(text)
    except ValueError:
        return None
    if not (measured or len(text) <= 2 * limits.depth or _plainly_shallow(text, document, limits)):
        _enforce_shape(text, limits)
    return document


def parse(text: bytes, limits: Limits) -> Any:
    """Lets NaN, Infinity and 1e999 through, so that the error can name their row."""
    document = strictly(text, limits)
    if document is not None:
        return document
    if _SAFE_TO_PARSE >= len(text) > limits.depth:
        _enforce_shape(text, limits)
    return _LENIENT.decode(text.decode())


def json_chunk(text: bytes, limits: Limits) -> Chunk:
    try:
        document = parse(text, limits)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":
            document = _several_documents(text.decode(), limits)
        else:
            raise _not_json(error) from None
    return document_chunk(document, limits)


def ndjson_chunks(blocks: Iterable[bytes], limits: Limits) -> Iterator[Chunk]:
    first_line, count = 1, 0
    for block in blocks:
        limits.enforce_lines(first_line + block.count(b"\n"))
        texts = block.split(b"\n")[:-1]
        numbers = [number for number, text in enumerate(texts) if text.strip()]
        count += len(numbers)
        limits.enforce(rows=count)
        rows: list[Any] = []
        broken = {}
        for number in numbers:
            try:
                rows.append(parse(texts[number], limits))
            except json.JSONDecodeError as error:
                broken[len(rows)] = f"is not valid JSON: {error.msg} at column {error.colno}"
                rows.append({})
        chunk = records_chunk(rows, limits)
        chunk.typed = True
        chunk.lines = np.array(numbers, np.int64) + first_line
        chunk.broken = dict(sorted({**chunk.broken, **broken}.items()))
        yield chunk
        first_line += len(texts)


def _whole_number(digits: str) -> int | float:
    return int(digits) if len(digits) < 300 else float(digits)


_LENIENT = json.JSONDecoder(parse_int=_whole_number)
_SPACE = re.compile(r"\s*")


def _several_documents(text: str, limits: Limits) -> list[Any]:
    """Objects one after another, each over several lines, as jq writes them."""
    rows, end = [], 0
    try:
        while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            row, end = _LENIENT.raw_decode(text, start)
            rows.append(row)
            limits.enforce(rows=len(rows))
    except json.JSONDecodeError as error:
        raise _not_json(error) from None
    return rows


def _not_json(error: json.JSONDecodeError) -> InvalidObservations:
    cause = error.msg.removesuffix(" at")
    message = f"This is not valid JSON: {cause} at line {error.lineno}, column {error.colno}."
    return InvalidObservations(message, [Problem(cause, line=error.lineno)])


def _plainly_shallow(text: bytes, document: Any, limits: Limits) -> bool:
    """Whether too few brackets are left, beside one for each row, to nest too deeply."""
    if len(text) < 2048:
        return text.count(b"[") + text.count(b"{") <= limits.depth
    # The two opening brackets differ in one bit.
    brackets = int(np.count_nonzero((np.frombuffer(text, np.uint8) | 32) == ord("{")))
    if isinstance(document, list) and document and isinstance(document[0], dict):
        brackets -= len(document) - 1
    return brackets <= limits.depth


def _enforce_shape(text: bytes, limits: Limits) -> None:
    """Measure a document from its brackets and commas, before any of it is built."""
    in_columns = bool(_COLUMNS.match(text))
    is_array = text[:4096].lstrip().startswith(b"[")
    depth = quotes = cells = commas = columns = objects = 0
    escaped = False
    for start in range(0, len(text), _SCANNED_AT_ONCE):
        block = text[start + escaped : start + _SCANNED_AT_ONCE]
        if b"\\" in block:
            block = block.replace(b"\\\\", b"").replace(b'\\"', b"")
        escaped = block.endswith(b"\\")
        signs = np.frombuffer(block.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
        is_quote = signs == ord('"')
        signs = signs[((np.cumsum(is_quote, dtype=np.int32) + quotes) & 1) == 0]
        quotes = (quotes + int(is_quote.sum())) & 1
        if not len(signs):
            continue
        steps = _STEP[signs]
        depths = np.cumsum(steps, dtype=np.int32) + depth
        depth = int(depths[-1])
        is_comma = signs == ord(",")
        # A list or an object takes the memory of several numbers.
        cells += int(is_comma.sum()) + 4 * int((steps > 0).sum())
        commas += int((is_comma & (depths == (3 if in_columns else 1))).sum())
        columns += int(((steps > 0) & (depths == 3)).sum()) if in_columns else 0
        objects += int(((steps > 0) & (depths == 1)).sum())
        limits.enforce(depth=int(depths.max()), columns=columns)
        if in_columns or is_array:
            limits.enforce(rows=commas // max(1, columns) + 1)
        else:
            limits.enforce(rows=objects, columns=commas // max(1, objects) + 1)
        limits.enforce(cells=cells)
