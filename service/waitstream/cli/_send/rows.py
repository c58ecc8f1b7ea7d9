"""Rows as `send` posts them: checked and ordered as a whole, and only then cut into batches."""

import re
from collections.abc import Iterable, Iterator, Mapping
from hashlib import blake2b
from itertools import chain
from typing import Any

import numpy as np
import orjson

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.names import fold_header
from waitstream.cli._send.sources import Query, Source
from waitstream.errors import InvalidObservations
from waitstream.intake.batch import Batch
from waitstream.intake.cells.ids import id_text
from waitstream.intake.chunks import Chunk, as_list, chunk_of
from waitstream.intake.export import Exporter
from waitstream.intake.identity import content_digests
from waitstream.intake.limits import LOCAL_LIMITS
from waitstream.intake.mapping import ID, ColumnMapping
from waitstream.intake.options import ReadOptions
from waitstream.intake.rows import read_rows
from waitstream.intake.wording import printable, quote
from waitstream.reading_options import COLUMN_PREFIX, option
from waitstream.stats.fields import take

_UNIT_ID = re.compile(r"(user|unit|customer|visitor|device|anonymous|distinct)(_?id)?|uu?id")


def read(
    source: Source, engine: Engine, options: ReadOptions, first_file: Mapping[str, str]
) -> Batch:
    mapping = ColumnMapping(engine, options, first_file=first_file)
    with source.open(options, mapping.headers.values()) as chunks:
        if mapping.options.id is None:
            chunks = _refusing_unread_ids(chunks, mapping)
        if isinstance(source, Query):
            mapping.named |= {ID}  # A table's key is an id, even where it counts from 1.
            chunks = _in_fixed_order(chunks, mapping)
        batch = read_rows(chunks, mapping, LOCAL_LIMITS)
    if isinstance(source, Query) and not _has_ids(batch):
        raise _needs_ids()
    return batch


def _has_ids(batch: Batch) -> bool:
    return not len(batch) or (batch.ids is not None and all(batch.ids))


def _needs_ids() -> InvalidObservations:
    return InvalidObservations(
        "Every row of a query needs its unit's id, or the next run could not tell new rows from "
        f"those sent already. Select it as id, or name it with {option('id', 'COLUMN')}."
    )


def _refusing_unread_ids(chunks: Iterable[Chunk], mapping: ColumnMapping) -> Iterator[Chunk]:
    """The server sees only the columns that the test uses, so it could not warn of this."""
    for chunk in chunks:
        places = mapping.bind(chunk.names).places
        for place, name in enumerate(chunk.names if ID not in places else ()):
            if place not in places.values() and _UNIT_ID.fullmatch(fold_header(name)):
                raise InvalidObservations(
                    f"The column {quote(name)} looks like a unit's id. Set "
                    f"{option('id', printable(name))} so that each unit counts once, or "
                    f"{option('id', '')} if it is not one."
                )
        yield chunk


def _in_fixed_order(chunks: Iterator[Chunk], mapping: ColumnMapping) -> Iterator[Chunk]:
    """Rows by a hash of their ids, since a database's order can change, and can follow the arm."""
    header = next(chunks)
    places = mapping.bind(header.names).places
    yield header  # A missing column is refused before the rows are fetched.
    if ID not in places:
        raise _needs_ids()
    if mapping.options.shuffle is False or not mapping.engine.outcomes:
        yield from chunks
        return
    every = range(len(header.names))
    runs = [list(map(as_list, chunk.read(every))) for chunk in chunks]
    columns = [list(chain.from_iterable(run[place] for run in runs)) for place in every]
    hashes = np.fromiter(map(_place_of, columns[places[ID]]), np.uint64)
    order = np.argsort(hashes, kind="stable").tolist()
    yield chunk_of(header.names, [[cells[row] for row in order] for cells in columns], typed=True)


def _place_of(id: object) -> int:
    text = id_text(id).encode(errors="replace")
    return int.from_bytes(blake2b(text, digest_size=8, person=b"waitstream send").digest())


def batches(batch: Batch, engine: Engine, size: int) -> Iterator[tuple[int, bytes, str | None]]:
    """The number of rows, the body and any idempotency key of each request.

    Rows without ids are known by a digest of them all and the place where their batch starts. Run
    with another size, the first batch has a used key and another body, and so is refused.
    """
    exporter, digest = Exporter(engine, "json"), None
    if not _has_ids(batch):
        # Sorted, so that the same rows in another order are refused too, and not taken as new.
        contents = np.sort(content_digests(engine, batch.columns)).astype("<i8")
        digest = blake2b(contents.tobytes(), digest_size=16).hexdigest()
    names = {
        key.removeprefix(COLUMN_PREFIX): name
        for key, name in _file(batch).items()
        if key.startswith(COLUMN_PREFIX)
    }
    names[exporter.id_column] = _file(batch).get("id", exporter.id_column)
    for start in range(0, len(batch), size):
        part = slice(start, start + size)
        records = exporter.records(take(batch.columns, part), batch.ids and batch.ids[part])
        records = [{names.get(key, key): cell for key, cell in row.items()} for row in records]
        yield len(records), orjson.dumps(records), digest and f"send-{digest}-{start}"


def query(batch: Batch, options: ReadOptions, *, is_first: bool) -> dict[str, Any]:
    """The parameters of a request. The first stands for the file, so that its rules apply once."""
    given = {"id": "", **_file(batch), "skip_invalid": options.skip_invalid, "shuffle": False}
    return given | ({"new_units": bool(options.new_units)} if is_first or options.new_units else {})


def _file(batch: Batch) -> Mapping[str, str]:
    return (batch.sending and batch.sending.file) or {}
