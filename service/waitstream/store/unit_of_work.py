"""Adding observations: lock some analyses, work on them in memory, then write it all at once."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection

from waitstream.core.engines.base import Advance, State
from waitstream.store import bulk, codec, tables
from waitstream.store.codec import Rows

_VALUES_PER_CHUNK = 1 << 17
_RECORDS_PER_RUN = 1024


class StoredResponse(NamedTuple):
    request_digest: bytes
    body: bytes


@dataclass(slots=True)
class LockedAnalysis:
    """A locked analysis: how it stands, and what this transaction has added to it so far."""

    key: int
    closed: bool
    state: State
    stored_ids: dict[bytes, int] = field(default_factory=dict)
    """The digest of the row that each id came with, for the ids that were looked up."""
    stored_responses: dict[bytes, StoredResponse] = field(default_factory=dict)
    new_ids: dict[bytes, int] = field(default_factory=dict)
    new_responses: dict[bytes, StoredResponse] = field(default_factory=dict)
    new_rows: list[Rows] = field(default_factory=list)
    advances: list[Advance] = field(default_factory=list)

    def add(self, rows: Rows, advance: Advance) -> None:
        self.new_rows.append(rows)
        self.advances.append(advance)
        self.state = advance.state


class UnitOfWork:
    """The `locked` of those analyses that exist, locked until the write transaction ends."""

    def __init__(self, connection: Connection, keys: Collection[int]) -> None:
        self._connection = connection
        query = "SELECT key, closed, state FROM subjects WHERE key IN (SELECT * FROM {given})"
        if connection.dialect.name != "sqlite":
            # Every replica locks in the same order, so none can deadlock.
            query += " ORDER BY key FOR UPDATE"
        self.locked = {
            key: LockedAnalysis(key, bool(closed), orjson.loads(state))
            for key, closed, state in bulk.run(connection, query, [(k,) for k in sorted(keys)])
        }

    def look_up_ids(self, ids: Sequence[tuple[int, bytes]]) -> None:
        """Fill `stored_ids`, given pairs of a locked analysis's key and an id's digest."""
        found = bulk.find(self._connection, tables.seen_ids, ids, by=("subject", "id_digest"))
        for key, id_digest, row_digest in found:
            self.locked[key].stored_ids[id_digest] = row_digest

    def look_up_responses(self, keys: Sequence[tuple[int, bytes]]) -> None:
        """Fill `stored_responses`, likewise for the digests of idempotency keys."""
        found = bulk.find(self._connection, tables.answers, keys, by=("subject", "key_digest"))
        for key, key_digest, request_digest, packed in found:
            answer = StoredResponse(request_digest, codec.expand(packed))
            self.locked[key].stored_responses[key_digest] = answer

    def write(self) -> None:
        locked = self.locked.values()
        grown = [analysis for analysis in locked if analysis.advances]
        states = [(analysis.key, orjson.dumps(analysis.state).decode()) for analysis in grown]
        bulk.update(self._connection, tables.analyses, states, "state")
        for table, rows in (
            (tables.chunks, _chunks(grown)),
            (tables.records, _records(grown)),
            (tables.checkpoints, _checkpoints(grown)),
            (tables.seen_ids, _ids(grown)),
            (tables.answers, _responses(locked)),
        ):
            bulk.insert(self._connection, table, list(rows))


def _chunks(locked: Iterable[LockedAnalysis]) -> Iterator[bulk.Row]:
    for analysis in locked:
        rows = codec.join_rows(analysis.new_rows)
        count = len(rows)
        before = analysis.state["rows"] - count
        size = max(1, _VALUES_PER_CHUNK // len(rows.columns))
        for start in range(0, count, size):
            part = rows if count <= size else rows[start : start + size]
            yield analysis.key, before + min(start + size, count), codec.pack_rows(part)


def _records(locked: Iterable[LockedAnalysis]) -> Iterator[bulk.Row]:
    for analysis in locked:
        rising = [advance for advance in analysis.advances if len(advance.record_times)]
        if not rising:
            continue
        times = np.concatenate([advance.record_times for advance in rising])
        heights = np.concatenate([advance.record_heights for advance in rising])
        for start in range(0, len(times), _RECORDS_PER_RUN):
            run = slice(start, start + _RECORDS_PER_RUN)
            yield (
                analysis.key,
                float(heights[run][-1]),
                codec.pack_records(times[run], heights[run]),
            )


def _checkpoints(locked: Iterable[LockedAnalysis]) -> Iterator[bulk.Row]:
    for analysis in locked:
        for advance in analysis.advances:
            for row, packed in advance.checkpoints:
                yield analysis.key, int(row), packed


def _ids(locked: Iterable[LockedAnalysis]) -> Iterator[bulk.Row]:
    for analysis in locked:
        # In the index's order, each of its pages is visited once.
        for id_digest in sorted(analysis.new_ids):
            yield analysis.key, id_digest, analysis.new_ids[id_digest]


def _responses(locked: Iterable[LockedAnalysis]) -> Iterator[bulk.Row]:
    for analysis in locked:
        for key_digest, answer in analysis.new_responses.items():
            yield analysis.key, key_digest, answer.request_digest, codec.compress(answer.body)
