"""The entry points for reading rows: from a request's body, and from Python objects."""

import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from waitstream.analysis.engines.base import Engine
from waitstream.errors import InvalidConfig, InvalidObservations
from waitstream.intake.assembly import assemble
from waitstream.intake.batch import Batch
from waitstream.intake.chunks import Chunk
from waitstream.intake.column_mapping import mapping_for
from waitstream.intake.formats import json_text
from waitstream.intake.formats.detect import MEDIA_TYPES, read_chunks
from waitstream.intake.formats.objects import document_chunk, python_chunk
from waitstream.intake.formats.packing import form_file
from waitstream.intake.formats.repeated_keys import repeated_key_notices
from waitstream.intake.limits import DEFAULT_LIMITS, LOCAL_LIMITS, Limits
from waitstream.intake.options import ReadOptions
from waitstream.intake.single import single_row
from waitstream.intake.wording import quote

NO_OPTIONS = ReadOptions()
_CHARSET = re.compile(r'charset="?([\w-]+)', re.IGNORECASE)


def read_body(
    body: bytes,
    engine: Engine,
    options: ReadOptions = NO_OPTIONS,
    *,
    content_type: str | None = None,
    content_encoding: str | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Batch:
    """Read a body of any format. Raises an `InvalidInput` that says what is wrong and where."""
    mapping = mapping_for(engine, options)
    if len(body) > limits.body_bytes:
        limits.enforce(body_bytes=len(body))
    is_json = body[:1] in (b"{", b"[") and options.format in (None, "json") and not options.encoding
    if is_json and len(body) <= json_text.PARSED_AT_ONCE:
        document = json_text.strictly(body, limits)
        if document is not None:
            notices = repeated_key_notices(body, document)
            if type(document) is dict and not notices:
                batch = single_row(document, mapping, limits)
                if batch is not None:
                    return batch
            return assemble([document_chunk(document, limits, notices)], mapping, limits)
    wanted = mapping.headers.values()
    chunks = body_chunks(body, options, wanted, content_type, content_encoding, limits)
    return assemble(chunks, mapping, limits)


def read_python(data: Any, engine: Engine, options: ReadOptions = NO_OPTIONS) -> Batch:
    """Read a pandas or polars frame, a dict of columns, one row as a dict, or a list of rows."""
    mapping = mapping_for(engine, options)
    if type(data) is dict and all(type(name) is str for name in data):
        batch = single_row(data, mapping, LOCAL_LIMITS)
        if batch is not None:
            return batch
    lists = [mapping.headers[field.name] for field in mapping.fields if field.type == "levels"]
    return assemble([python_chunk(data, LOCAL_LIMITS, list_fields=lists)], mapping, LOCAL_LIMITS)


def body_chunks(
    body: bytes,
    options: ReadOptions,
    wanted: Collection[str],
    content_type: str | None,
    content_encoding: str | None,
    limits: Limits,
) -> Iterator[Chunk]:
    """The chunks of a body of any format. If no columns are `wanted`, all can be read."""
    limits.enforce(body_bytes=len(body))
    if (content_encoding or "").strip().lower() not in ("", "identity", "gzip", "x-gzip"):
        raise InvalidObservations(
            f"The content encoding {quote(content_encoding)} is not supported. Use gzip, or none."
        )
    media_type, _, parameters = (content_type or "").partition(";")
    media_type = media_type.strip().lower()
    body = form_file(body, content_type)
    charset = _CHARSET.search(parameters)
    # Clients claim these whatever the file holds, and they are told apart without help.
    if charset and not re.match(r"utf-?8|(us-)?ascii|iso-8859-1$", charset[1], re.IGNORECASE):
        with suppress(InvalidConfig):
            encoding = options.encoding or ReadOptions.of(encoding=charset[1]).encoding
            options = replace(options, encoding=encoding)
    return read_chunks(io.BytesIO(body), options, wanted, limits, MEDIA_TYPES.get(media_type))
