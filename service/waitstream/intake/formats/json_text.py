"""JSON and NDJSON."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import msgspec
import numpy as np
import orjson
from msgspec import Raw

from waitstream.errors import InvalidInput, InvalidObservations, Problem
from waitstream.intake.chunks import Cells, Chunk
from waitstream.intake.formats.objects import document_chunk, enforce_equal_lengths
from waitstream.intake.limits import MEBIBYTE, Limits, NeedsIsolation, check_allowance
from waitstream.intake.wording import quote

PARSED_AT_ONCE = 2 * MEBIBYTE
"""A shorter text cannot take much memory or time, whatever it holds."""
_RUN_BYTES = MEBIBYTE // 2
_LINES_AT_ONCE = 2**14
_VALUES_A_ROW = 2.5
"""Times the limit on rows, it is the most values that a long text may hold outside isolation."""
_STAND_INS = {b"NaN": b"0e-0000000001", b"Infinity": b"0e-0000000002"}
"""Python writes these words, and msgspec refuses them. A stand-in is valid in a string too."""
_LENIENT = json.JSONDecoder(parse_int=lambda text: int(text) if len(text) < 300 else float(text))


class _Outline(msgspec.Struct, gc=False):
    """An object's keys that can hold many rows, not yet parsed."""

    items: Raw = Raw()
    next: Raw = Raw(b"null")
    columns: Raw = Raw()


def parse(text: bytes, limits: Limits) -> Any:
    """The document. NaN, Infinity and 1e999 are let through, so that an error can name the row."""
    try:
        document = orjson.loads(text)
    except ValueError:
        try:
            document = _LENIENT.decode(text.decode())
        except RecursionError:
            raise limits.exceeded("depth") from None
    if len(text) > 2 * limits.depth:
        _enforce_depth(text, document, limits)
    return document


def _enforce_depth(text: bytes, document: Any, limits: Limits) -> None:
    """Go down level by level, until too few brackets are left to nest too deeply."""
    brackets, depth, level = text.count(b"[") + text.count(b"{"), 0, [document]
    while depth + brackets > limits.depth:
        if not (level := [each for each in level if type(each) in (dict, list)]):
            return
        depth, brackets = depth + 1, brackets - len(level)
        limits.enforce(depth=depth)
        if depth + brackets > limits.depth:
            level = [*chain.from_iterable(e.values() if type(e) is dict else e for e in level)]


def refuse_repeated_keys(text: bytes | str) -> None:
    """Raise if an object in valid JSON gives a key twice. Parsers silently keep the last."""

    def check(pairs: list[tuple[str, Any]]) -> None:
        seen = set()
        for key, _ in pairs:
            if key in seen:
                problem = Problem("is given twice", quote(key).strip('"'))
                raise InvalidInput(f"The key {quote(key)} is given twice. Give it once.", [problem])
            seen.add(key)

    json.loads(text, object_pairs_hook=check)


def ndjson_chunks(blocks: Iterable[bytes], limits: Limits) -> Iterator[Chunk]:
    first_line, count = 1, 0
    for block in blocks:
        limits.enforce_lines(first_line + block.count(b"\n"))
        texts = block.split(b"\n")
        numbers = [number for number, text in enumerate(texts) if text.strip()]
        count += len(numbers)
        limits.enforce(rows=count)
        for start in range(0, len(numbers), _LINES_AT_ONCE):
            run = numbers[start : start + _LINES_AT_ONCE]
            chunk = _lines_chunk([texts[number] for number in run], limits)
            chunk.lines = np.array(run, np.int64) + first_line
            yield chunk
        first_line += len(texts) - 1


def _lines_chunk(lines: list[bytes], limits: Limits) -> Chunk:
    rows: list[Any] = []
    broken = {}
    for place, line in enumerate(lines):
        try:
            rows.append(parse(line, limits))
        except json.JSONDecodeError as error:
            broken[place] = f"is not valid JSON: {error.msg} at column {error.colno}"
            rows.append({})
    chunk = document_chunk(rows, limits)
    chunk.broken = dict(sorted({**chunk.broken, **broken}.items()))
    return chunk


def json_chunks(text: bytes, limits: Limits) -> Iterator[Chunk]:
    """One document, or objects one after another, as jq writes them."""
    if len(text) <= PARSED_AT_ONCE:
        try:
            yield document_chunk(parse(text, limits), limits)
            return
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise _not_json(error.msg, error.lineno, error.colno) from None
    most_values = _VALUES_A_ROW * limits.rows
    if limits.isolate and len(text) > most_values:
        values = sum(map(text.count, b",[{"))
        limits.enforce(cells=values)
        if values > most_values:
            raise NeedsIsolation("JSON")
    yield from _LongJson(text, limits).chunks()


class _LongJson:
    """A document that msgspec cuts into rows or columns, which are parsed a few at a time.

    Parsed whole, it would take twenty times its size, and hold the GIL for seconds.
    """

    def __init__(self, text: bytes, limits: Limits) -> None:
        self._stand_ins = {word: number for word, number in _STAND_INS.items() if word in text}
        for word, number in self._stand_ins.items():
            text = text.replace(word, number)
        self._text, self._limits = text, limits

    def chunks(self) -> Iterator[Chunk]:
        try:
            yield from self._by_shape()
        except RecursionError:
            raise self._limits.exceeded("depth") from None
        except msgspec.DecodeError as error:
            cause, _, place = str(error).removeprefix("JSON is malformed: ").partition(" (byte ")
            end = int(place.rstrip(")")) if place else len(self._text)
            line, column = (
                self._text.count(b"\n", 0, end) + 1,
                end - self._text.rfind(b"\n", 0, end),
            )
            raise _not_json(cause, line, column) from None

    def _by_shape(self) -> Iterator[Chunk]:
        text = self._text
        if re.match(rb"\s*\[", text):
            return self._rows(msgspec.json.decode(text, type=list[Raw]))
        first, *others = msgspec.json.Decoder(_Outline).decode_lines(text)
        if others:
            return self._rows(msgspec.json.Decoder(Raw).decode_lines(text))
        rows = first.columns or first.items
        self._limits.enforce(row_bytes=len(text) - len(rows))
        parts = msgspec.json.decode(text, type=dict[str, Raw])
        key, opening = ("columns", b"{") if first.columns else ("items", b"[")
        if bytes(memoryview(rows)[:1]) != opening or parts.keys() - {key, "next"}:
            self._limits.enforce(row_bytes=len(text))
            return iter([document_chunk(self._parse(text), self._limits)])
        rest = {name: self._parse(bytes(part)) for name, part in parts.items() if name != key}
        document_chunk(
            {**rest, key: {} if first.columns else []}, self._limits
        )  # It refuses any other shape.
        if first.columns:
            return self._columns(msgspec.json.decode(rows, type=dict[str, Raw]))
        return self._rows(msgspec.json.decode(rows, type=list[Raw]))

    def _rows(self, rows: list[Raw]) -> Iterator[Chunk]:
        self._limits.enforce(rows=len(rows))
        sizes = np.fromiter(map(len, rows), np.int64, len(rows))
        self._limits.enforce(row_bytes=int(sizes.max(initial=0)))
        cuts = np.flatnonzero(np.diff(sizes.cumsum() // _RUN_BYTES)) + 1
        for start, end in pairwise([0, *cuts.tolist(), len(rows)]):
            yield document_chunk(self._parse(b"[%b]" % b",".join(rows[start:end])), self._limits)

    def _columns(self, columns: dict[str, Raw]) -> Iterator[Chunk]:
        """Only the columns that are asked for are parsed."""
        self._limits.enforce(columns=len(columns))
        names = tuple(columns)

        def parsed(name: str) -> Cells:
            check_allowance()
            column = {name: self._parse(bytes(columns[name]))}
            return document_chunk({"columns": column}, self._limits).read([0])[0]

        def read(places: Sequence[int]) -> list[Cells]:
            found = [
                parsed(names[place]) if names[place] != shortest else known for place in places
            ]
            asked = [shortest, *(names[place] for place in places)]
            enforce_equal_lengths(asked, [len(known), *map(len, found)])
            return found

        if names:
            shortest = min(names, key=lambda name: len(columns[name]))
            known = parsed(shortest)
            yield Chunk(names, len(known), read, typed=True)

    def _parse(self, piece: bytes) -> Any:
        for word, number in self._stand_ins.items():
            piece = piece.replace(number, word)
        try:
            return parse(piece, self._limits)
        except json.JSONDecodeError as error:
            raise InvalidObservations(f"This is not valid JSON: {error.msg}.") from None


def _not_json(cause: str, line: int, column: int) -> InvalidObservations:
    cause = cause.removesuffix(" at")
    message = f"This is not valid JSON: {cause} at line {line}, column {column}."
    return InvalidObservations(message, [Problem(cause, line=line)])
