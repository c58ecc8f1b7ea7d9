"""The entry points: from a request's body, a local file or Python objects to rows or events."""

import json
import os
import re
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np

from waitstream.analysis.engines.base import Engine
from waitstream.errors import InvalidConfig, InvalidObservations
from waitstream.intake.batch import Batch, UnitSample
from waitstream.intake.cells.ids import read_id
from waitstream.intake.chunks import Chunk, distinct
from waitstream.intake.events import EventBatch, read_events
from waitstream.intake.formats import json_text
from waitstream.intake.formats.detect import MEDIA_TYPES, read_chunks
from waitstream.intake.formats.objects import document_chunk, python_chunk
from waitstream.intake.formats.packing import form_file
from waitstream.intake.limits import DEFAULT_LIMITS, LOCAL_LIMITS, Limits, NeedsIsolation
from waitstream.intake.mapping import ID, TIME, ColumnMapping, find_column, mapping_for, no_column
from waitstream.intake.options import NO_OPTIONS, ReadOptions
from waitstream.intake.preview import Preview, ValueTally, preview_of
from waitstream.intake.rows import checked, gather_rows, read_rows
from waitstream.intake.scratch import IN_MEMORY, Content, open_content
from waitstream.intake.wording import listing, quote

Result = TypeVar("Result")

_CHARSET = re.compile(r'charset="?([\w-]+)', re.IGNORECASE)
_JSON_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*[\[{]")
_NUMBERS = (int, float, bool)


class Body(NamedTuple):
    """What a request sent, with the headers that describe it."""

    data: Content
    content_type: str | None = None
    content_encoding: str | None = None

    def is_file(self, options: ReadOptions) -> bool:
        """Whether the rules for files apply. They do not to JSON, which programs send in parts."""
        start = self.data[:4096]
        if start.startswith(b"\x1f\x8b"):
            with suppress(zlib.error):
                start = zlib.decompressobj(wbits=31).decompress(start, 4096)
        return options.new_units is not None or not _JSON_START.match(start)


def read_body(
    body: Body,
    engine: Engine,
    options: ReadOptions = NO_OPTIONS,
    limits: Limits = DEFAULT_LIMITS,
    first_file: Mapping[str, str] | None = None,
) -> Batch:
    """The rows of a body of any format. Raises an `InvalidInput` that says what is wrong.

    `first_file` is as for `ColumnMapping`.
    """
    if first_file is None:
        mapping = mapping_for(engine, options)
    else:
        mapping = ColumnMapping(engine, options, first_file=first_file)
    data = body.data
    is_json = data[:1] in (b"{", b"[") and options.format in (None, "json") and not options.encoding
    if is_json and len(data) <= min(json_text.PARSED_AT_ONCE, limits.body_bytes):
        try:
            document, warnings = json_text.parse(data[:], limits)
        except (json.JSONDecodeError, UnicodeError):
            pass  # It may be NDJSON. If not, the general reader words the error.
        else:
            is_row = type(document) is dict and not warnings
            if is_row and (batch := _single_row(document, mapping, limits)) is not None:
                return batch
            return read_rows([document_chunk(document, limits, warnings)], mapping, limits)
    wanted = list(mapping.headers.values())
    return checked(_read(partial(gather_rows, mapping), body, options, wanted, limits), mapping)


def read_event_body(
    body: Body, options: ReadOptions, limits: Limits, *, needs_times: bool = False
) -> EventBatch:
    return _read(partial(read_events, options, needs_times=needs_times), body, options, (), limits)


def preview_body(
    body: Body, options: ReadOptions = NO_OPTIONS, limits: Limits = DEFAULT_LIMITS
) -> Preview:
    return _read(preview_of, body, options, (), limits)


def read_python(data: Any, engine: Engine, options: ReadOptions = NO_OPTIONS) -> Batch:
    """Read a pandas or Polars frame, a dict of columns, one row as a dict, or a list of rows."""
    mapping = mapping_for(engine, options)
    if type(data) is dict and all(type(name) is str for name in data):
        batch = _single_row(data, mapping, LOCAL_LIMITS)
        if batch is not None:
            return batch
    lists = [mapping.headers[field.name] for field in mapping.fields if field.type == "levels"]
    return read_rows([python_chunk(data, LOCAL_LIMITS, list_fields=lists)], mapping, LOCAL_LIMITS)


def _read(
    gather: Callable[[Iterator[Chunk], Limits], Result],
    body: Body,
    options: ReadOptions,
    wanted: Collection[str],
    limits: Limits,
) -> Result:
    """What `gather` makes of a body's chunks, in a child process if the format calls for one."""
    limits.enforce(body_bytes=len(body.data))
    packing = body.content_encoding or ""
    if packing.strip().lower() not in ("", "identity", "gzip", "x-gzip"):
        raise InvalidObservations(
            f"The content encoding {quote(packing)} is not supported. Use gzip, or none."
        )
    media_type, _, parameters = (body.content_type or "").partition(";")
    charset, reading = _CHARSET.search(parameters), options
    # Clients claim these whatever the file holds.
    if charset and not re.match(r"utf-?8|(us-)?ascii|iso-8859-1$", charset[1], re.IGNORECASE):
        with suppress(InvalidConfig):
            encoding = options.encoding or ReadOptions.of(encoding=charset[1]).encoding
            reading = replace(options, encoding=encoding)
    declared = MEDIA_TYPES.get(media_type.strip().lower())
    try:
        with open_content(form_file(body.data, body.content_type)) as file:
            return gather(read_chunks(file, reading, wanted, limits, declared), limits)
    except NeedsIsolation as need:
        what = str(need)
    from waitstream.intake.isolation import in_child

    again = partial(_read, gather, body, options, wanted, replace(limits, isolate=False))
    memory, is_large = len(body.data) + 4 * limits.unpacked_bytes, len(body.data) > IN_MEMORY
    result: Result = in_child(again, memory, what, is_large=is_large)
    return result


def _single_row(row: dict[Any, Any], mapping: ColumnMapping, limits: Limits) -> Batch | None:
    """The short path for the commonest request: one object whose values are all valid.

    It gives None for a row that needs the general reader, which words every error.
    """
    names = tuple(row)
    if len(names) > limits.columns or "columns" in row or TIME in mapping.named:
        return None
    binding, misspellings, units, _ = mapping.bind(names)
    if misspellings or mapping.first_file is not None:
        return None
    columns = {}
    booleans: tuple[str, ...] = ()
    for field in mapping.fields:
        name = field.name
        if name not in binding:
            if name not in mapping.defaults or name in mapping.named:
                return None
            columns[name] = np.array((mapping.defaults[name],), np.float64)
            continue
        cell = row[names[binding[name]]]
        if field.type == "arm" and type(cell) is str and cell in mapping.arms.exact:
            columns[name] = np.array((mapping.arms.exact[cell],), np.int16)
        elif field.type == "segment" and type(cell) is str and cell in field.values:
            columns[name] = np.array((field.values.index(cell),), np.float64)
        elif field.type == "number" and type(cell) in _NUMBERS and field.allows(cell):
            columns[name] = np.array((cell,), np.float64)
            booleans += (name,) * (type(cell) is bool and name in mapping.outcomes)
        else:
            return None
    ids: list[str | None] | None = None
    if ID in binding:
        cell = row[names[binding[ID]]]
        try:
            text = read_id(cell, limits.id_length)
        except ValueError:
            return None
        ids = None if text is None else [text]
    elif ID in mapping.named:
        return None
    if (ids is None and mapping.engine.requires_ids) or mapping.engine.validate_rows(columns):
        return None
    batch = Batch(columns, ids, headers=mapping.headers, booleans=booleans, sending=mapping.sending)
    if units is not None and (sighting := units.sighting(row[units.name], 0)):
        batch.units = UnitSample(units.name, [sighting])
    return batch


@dataclass(frozen=True)
class DataFile:
    """A file on the user's own machine, of any length, read without holding its text."""

    stream: IO[bytes]
    """It must be able to seek."""
    on_progress: Callable[[float], None] = lambda share: None
    """Told which share of the file has been read."""
    name: str = ""

    @property
    def table_name(self) -> str:
        """The file's name alone, as `orders` for data/orders.csv.gz. Empty for standard input."""
        return "" if self.name == "-" else os.path.basename(self.name).partition(".")[0]

    def count_arms(
        self, column: str, options: ReadOptions, others: Collection[str]
    ) -> tuple[dict[str, int], list[str]]:
        """The rows of each value in a column, commonest first, and the names of all columns."""
        tally = ValueTally()
        names: dict[str, None] = {}
        for chunk in self.chunks(options, [column, *others]):
            names.update(dict.fromkeys(chunk.names))
            place = find_column(column, chunk.names)
            if place is not None:
                tally.add(*distinct(chunk.read([place])[0]), chunk)
            elif not chunk.keyed:
                break
            if tally.overflowed:
                raise InvalidObservations(
                    f"The column {quote(column)} has too many different values to hold the arms, "
                    f"such as {listing(list(tally.counts())[:3])}. "
                    f"The columns are {listing(names)}."
                )
        if find_column(column, list(names)) is None:
            raise no_column(column, "arm", list(names))
        return tally.counts(), list(names)

    def chunks(self, options: ReadOptions, wanted: Collection[str] = ()) -> Iterator[Chunk]:
        size = self.stream.seek(0, os.SEEK_END)
        self.stream.seek(0)
        for chunk in read_chunks(self.stream, options, wanted, LOCAL_LIMITS):
            yield chunk
            self.on_progress(self.stream.tell() / size if chunk.share is None else chunk.share)
