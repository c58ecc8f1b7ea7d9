"""JSON and NDJSON, with limits on nesting and a warning for a key that is given twice."""

import io
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from itertools import chain, pairwise
from operator import attrgetter
from typing import Annotated, Any

import msgspec
import numpy as np
import orjson
from msgspec import Raw

from waitstream.analysis.names import fold_header
from waitstream.errors import InvalidObservations, Problem
from waitstream.intake.chunks import Cells, Chunk
from waitstream.intake.formats.objects import document_chunk, enforce_equal_lengths
from waitstream.intake.limits import MEBIBYTE, Limits, NeedsIsolation, check_allowance
from waitstream.intake.wording import listing
from waitstream.stats.results import DataWarning

PARSED_AT_ONCE = 2 * MEBIBYTE
"""A shorter text cannot take much memory or time, whatever it holds."""
_RUN_BYTES = MEBIBYTE // 2
_COLUMNS_BYTES = 4 * MEBIBYTE
_LINES_AT_ONCE = 2**14
_SHORT_BYTES = 2048
_ESCAPED_COLON = re.compile(rb"\\u003[aA]")
_VALUES_A_ROW = 2.5
"""Times the limit on rows, it is the most values that a long text may hold outside isolation."""
_ISOLATED_BYTES = 32 * MEBIBYTE
_MOST_FLAT_KEYS = 24
_FLAT_CELL: Any = (
    str | Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)] | float | bool | None
)
_UNKNOWN_KEY = re.compile(r"Object contains unknown field `([^`]{0,200})` - at `\$\[\d+\]`$")
_STAND_INS = {b"NaN": b"0e-0000000001", b"Infinity": b"0e-0000000002"}
"""Python writes these words, and msgspec refuses them. A stand-in is valid in a string too."""
_LENIENT = json.JSONDecoder(parse_int=lambda text: int(text) if len(text) < 300 else float(text))


class _Outline(msgspec.Struct, gc=False):
    """An object's keys that can hold many rows, not yet parsed."""

    items: Raw = Raw()
    next: Raw = Raw(b"null")
    columns: Raw = Raw()


def parse(text: bytes, limits: Limits) -> tuple[Any, list[DataWarning]]:
    """The document, and a warning if it gives a key twice."""
    document = _loads(text, limits)
    if type(document) is dict and b"[" not in text and text.count(b":") == len(document):
        return document, []  # One flat row, the commonest request.
    return document, _inspect(text, [document], limits)


def _loads(text: bytes, limits: Limits) -> Any:
    """NaN, Infinity and 1e999 are let through, so that an error can name their row."""
    try:
        return orjson.loads(text)
    except ValueError:
        try:
            return _LENIENT.decode(text.decode())
        except RecursionError:
            raise limits.exceeded("depth") from None


def _inspect(text: bytes, documents: list[Any], limits: Limits) -> list[DataWarning]:
    """Refuse deep nesting and warn of repeated keys. `text` is the documents', joined by commas.

    Counting the text's brackets and colons settles both for flat rows, without a look at a cell.
    """
    brackets, colons = _count(text, "[") + _count(text, "{"), _count(text, ":")
    level, depth, keys = documents, 0, 0
    while brackets:
        if (kinds := set(map(type, level))) != {dict}:
            level = [each for each in level if type(each) in (dict, list)]
        if not level:
            break
        depth, brackets = depth + 1, brackets - len(level)
        limits.enforce(depth=depth)
        keys += sum(map(len, level if kinds == {dict} else (e for e in level if type(e) is dict)))
        if depth + brackets <= limits.depth and (depth > 1 or keys == colons):
            break
        if brackets:
            level = [*chain.from_iterable(e.values() if type(e) is dict else e for e in level)]
    # Each key has a colon, so a key that the parser dropped leaves the documents a colon short.
    if keys == colons:
        return []
    with suppress(TypeError):
        if _count(orjson.dumps(documents), ":") == colons and not _ESCAPED_COLON.search(text):
            return []
    try:
        repeated = repeated_keys(b"[%b]" % text)
    except RecursionError:  # In a value that was dropped.
        raise limits.exceeded("depth") from None
    return [_repeat_warning(listing(repeated))] if repeated else []


def _count(text: bytes | Raw, sign: str) -> int:
    if isinstance(text, bytes) and len(text) < _SHORT_BYTES:
        return text.count(ord(sign))
    codes, starts = np.frombuffer(text, np.uint8), range(0, len(text), _RUN_BYTES)
    return sum(int(np.count_nonzero(codes[n : n + _RUN_BYTES] == ord(sign))) for n in starts)


def repeated_keys(text: bytes | str) -> list[str]:
    """The keys that an object in valid JSON gives twice. Parsers silently keep the last value."""
    repeated: dict[str, None] = {}

    def note(pairs: list[tuple[str, Any]]) -> None:
        if len(dict(pairs)) < len(pairs):
            counts = Counter(key for key, _ in pairs)
            repeated.update((key, None) for key, count in counts.items() if count > 1)

    json.loads(text, object_pairs_hook=note, parse_int=str)
    return list(repeated)


def _repeat_warning(keys: str) -> DataWarning:
    message = (
        f"A JSON object gives {keys} more than once. Only the last value was used. "
        "Give each key once."
    )
    return DataWarning(code="repeated_keys", message=message)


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
    rows, broken = [], {}
    for place, line in enumerate(lines):
        try:
            rows.append(_loads(line, limits))
        except json.JSONDecodeError as error:
            broken[place] = f"is not valid JSON: {error.msg} at column {error.colno}"
            rows.append({})
            lines[place] = b"{}"
    chunk = document_chunk(rows, limits, _inspect(b",".join(lines), rows, limits))
    chunk.broken = {**chunk.broken, **broken}
    return chunk


def json_chunks(pieces: Iterable[bytes], limits: Limits) -> Iterator[Chunk]:
    """One document, or objects one after another, as jq writes them."""
    text = _whole(pieces, limits)
    if len(text) <= PARSED_AT_ONCE:
        try:
            yield _flat_rows(text, limits) or _parsed_chunk(text, limits)
            return
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise _not_json(error.msg, error.lineno, error.colno) from None
    stand_ins = {word: number for word, number in _STAND_INS.items() if word in text}
    for word, number in stand_ins.items():
        text = text.replace(word, number)
    yield from _LongJson(text, stand_ins, limits).chunks()


def _whole(pieces: Iterable[bytes], limits: Limits) -> bytes:
    text, values = io.BytesIO(), 0  # Joining would hold the text twice.
    for piece in pieces:
        text.write(piece)
        if text.tell() > PARSED_AT_ONCE:
            values += sum(_count(piece, sign) for sign in ",[{")
            limits.enforce(cells=values)
        is_large = values > _VALUES_A_ROW * limits.rows or text.tell() > _ISOLATED_BYTES
        if limits.isolate and is_large:
            raise NeedsIsolation("JSON")
    return text.getvalue()


def _parsed_chunk(text: bytes, limits: Limits) -> Chunk:
    document, warnings = parse(text, limits)
    return document_chunk(document, limits, warnings)


def _flat_rows(text: bytes, limits: Limits) -> Chunk | None:
    """The fast path, for an array of narrow rows with no nested value and no key given twice.

    Making no dict for each row saves two thirds of the time.
    """
    keys: tuple[str, ...] = ()
    while True:
        if len(text) < _SHORT_BYTES or len(keys) > min(_MOST_FLAT_KEYS, limits.columns):
            return None
        try:
            rows = _row_decoder(keys).decode(text)
            break
        except (ValueError, msgspec.DecodeError) as error:
            if (unknown := _UNKNOWN_KEY.match(str(error))) is None:
                return None
            keys += (unknown[1],)
    # Written again, the rows lack only their nulls, unless a key was given twice.
    again = msgspec.json.encode(rows)
    lost = _count(text, ":") - _count(again, ":")
    is_whole = not lost or lost == text.count(b"null") - again.count(b"null")
    if not (keys and is_whole) or len(set(map(fold_header, keys))) < len(keys):
        return None
    limits.enforce(rows=len(rows))

    def read(places: Sequence[int]) -> list[Cells]:
        return [list(map(attrgetter(f"key{place}"), rows)) for place in places]

    return Chunk(keys, len(rows), read, keyed=True, typed=True)


@lru_cache(maxsize=256)
def _row_decoder(keys: tuple[str, ...]) -> msgspec.json.Decoder[Any]:
    names = {f"key{place}": key for place, key in enumerate(keys)}
    row: Any = msgspec.defstruct(
        "Row",
        [(name, _FLAT_CELL, None) for name in names],
        rename=names,
        forbid_unknown_fields=True,
        omit_defaults=True,
        gc=False,
    )
    return msgspec.json.Decoder(list[row])


class _LongJson:
    """A document that msgspec cuts into rows or columns, which are parsed a few at a time.

    Parsed whole, it would take twenty times its size, and hold the GIL for seconds.
    """

    def __init__(self, text: bytes, stand_ins: dict[bytes, bytes], limits: Limits) -> None:
        self._text, self._stand_ins, self._limits = text, stand_ins, limits
        self._warnings: list[DataWarning] = []
        """Every chunk shares the list, since a column is parsed only when it is read."""

    def chunks(self) -> Iterator[Chunk]:
        try:
            yield from self._by_shape()
        except RecursionError:
            raise self._limits.exceeded("depth") from None
        except msgspec.DecodeError as error:
            cause, _, place = str(error).removeprefix("JSON is malformed: ").partition(" (byte ")
            end = int(place.rstrip(")")) if place else len(self._text)
            line_start = self._text.rfind(b"\n", 0, end)
            raise _not_json(cause, self._text.count(b"\n", 0, end) + 1, end - line_start) from None

    def _by_shape(self) -> Iterator[Chunk]:
        text = self._text
        if re.match(rb"\s*\[", text):
            return self._rows(msgspec.json.decode(text, type=list[Raw]))
        first, *others = msgspec.json.Decoder(_Outline).decode_lines(text)
        if others:
            return self._rows(msgspec.json.Decoder(Raw).decode_lines(text))
        rows = first.columns or first.items
        self._limits.enforce(row_bytes=len(text) - len(rows))
        parts = self._members(text)
        key, opening = ("columns", b"{") if first.columns else ("items", b"[")
        if bytes(memoryview(rows)[:1]) != opening or parts.keys() - {key, "next"}:
            self._limits.enforce(row_bytes=len(text))
            return iter([self._chunk(self._parse(text))])
        rest = {name: self._parse(bytes(part)) for name, part in parts.items() if name != key}
        self._chunk({**rest, key: {} if first.columns else []})  # It refuses any other shape.
        if first.columns:
            return self._columns(self._members(rows))
        return self._rows(msgspec.json.decode(rows, type=list[Raw]))

    def _members(self, text: bytes | Raw) -> dict[str, Raw]:
        """An object's values, not yet parsed. A colon that none accounts for is a repeated key."""
        members = msgspec.json.decode(text, type=dict[str, Raw])
        colons = sum(key.count(":") + 1 + _count(value, ":") for key, value in members.items())
        if colons < _count(text, ":"):
            self._warnings.append(_repeat_warning("a key"))
        return members

    def _rows(self, rows: list[Raw]) -> Iterator[Chunk]:
        self._limits.enforce(rows=len(rows))
        sizes = np.fromiter(map(len, rows), np.int64, len(rows))
        self._limits.enforce(row_bytes=int(sizes.max(initial=0)))
        cuts = np.flatnonzero(np.diff(sizes.cumsum() // _RUN_BYTES)) + 1
        for start, end in pairwise([0, *cuts.tolist(), len(rows)]):
            run = b"[%b]" % b",".join(rows[start:end])
            flat = None if self._stand_ins or self._warnings else _flat_rows(run, self._limits)
            yield flat or self._chunk(self._parse(run))

    def _columns(self, columns: dict[str, Raw]) -> Iterator[Chunk]:
        """Only the columns that are asked for are parsed, and a run of rows at a time."""
        self._limits.enforce(columns=len(columns))
        if not (names := tuple(columns)):
            return
        shortest = min(names, key=lambda name: len(columns[name]))
        size = len(self._cells(shortest, columns[shortest]))
        self._limits.enforce(rows=size)
        step = max(1, size * _COLUMNS_BYTES // len(self._text))

        @cache
        def runs(name: str) -> list[memoryview]:
            cells, text = self._cells(name, columns[name]), memoryview(columns[name])
            enforce_equal_lengths([shortest, name], [size, len(cells)])
            firsts, lasts = cells[::step], [*cells[step - 1 : -1 : step], *cells[-1:]]
            spans = zip(firsts, lasts, strict=True)
            return [text[_offset(a, text) : _offset(z, text) + len(z)] for a, z in spans]

        def read(run: int, places: Sequence[int]) -> list[Cells]:
            return [self._parse(b"[%b]" % b"".join(runs(names[p])[run : run + 1])) for p in places]

        for run, start in enumerate(range(0, size or 1, step)):
            own = partial(read, run)
            yield Chunk(names, min(step, size - start), own, warnings=self._warnings, typed=True)

    def _cells(self, name: str, column: Raw) -> list[Raw]:
        check_allowance()
        if bytes(memoryview(column)[:1]) != b"[":
            self._chunk({"columns": {name: None}})  # It words the refusal.
        return msgspec.json.decode(column, type=list[Raw])

    def _chunk(self, document: Any) -> Chunk:
        return document_chunk(document, self._limits, self._warnings)

    def _parse(self, piece: bytes) -> Any:
        for word, number in self._stand_ins.items():
            piece = piece.replace(number, word)
        try:
            document, warnings = parse(piece, self._limits)
        except json.JSONDecodeError as error:
            raise InvalidObservations(f"This is not valid JSON: {error.msg}.") from None
        self._warnings += warnings
        return document


def _offset(part: Raw, whole: memoryview) -> int:
    """Where a value starts in the text that it was cut from, of which it is a view."""
    own, first = (np.frombuffer(each, np.uint8).ctypes.data for each in (part, whole))
    return own - first


def _not_json(cause: str, line: int, column: int) -> InvalidObservations:
    cause = cause.removesuffix(" at")
    message = f"This is not valid JSON: {cause} at line {line}, column {column}."
    return InvalidObservations(message, [Problem(cause, line=line)])
