"""Adding observations: lock some analyses, work on them in memory, then write it all at once."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import orjson

from waitstream.analysis.engines.base import Advance
from waitstream.analysis.state import State
from waitstream.stats.fields import Ints
from waitstream.store import answers, bulk, codec, tables
from waitstream.store.answers import Address, StoredResponse
from waitstream.store.bulk import Statement
from waitstream.store.codec import Rows
from waitstream.store.database import Connection, Database
from waitstream.store.events.erasures import Tombstones
from waitstream.store.events.head import Head, read_head
from waitstream.store.ids import Digests, Found
from waitstream.store.ids.index import OpenIndexes

_VALUES_PER_CHUNK = 1 << 17
_RECORDS_PER_RUN = 1024


@dataclass(slots=True)
class LockedAnalysis:
    """A locked analysis: how it stands, and what this transaction has added to it so far."""

    key: int
    closed: bool
    state: State
    stored_responses: dict[bytes, StoredResponse] = field(default_factory=dict)
    new_responses: dict[bytes, StoredResponse] = field(default_factory=dict)
    new_ids: list[tuple[Digests, Ints]] = field(default_factory=list)
    """Ids' digests, and the digests of the rows that they came with."""
    new_rows: list[Rows] = field(default_factory=list)
    advances: list[Advance] = field(default_factory=list)

    def add(self, rows: Rows, advance: Advance) -> None:
        self.new_rows.append(rows)
        self.advances.append(advance)
        self.state = advance.state


class UnitOfWork:
    """One transaction's changes to some analyses, gathered in memory and written together.

    `locked` has those of the analyses that exist, locked until the transaction ends. Without `lock`
    it only reads, and its `statements` may be sent in a later write transaction if
    `lock_if_unchanged` is true there.
    """

    def __init__(
        self,
        database: Database,
        connection: Connection,
        keys: Collection[int],
        *,
        lock: bool = True,
    ) -> None:
        self._database, self._connection, self._has_locks = database, connection, lock
        self._rows = _read_analyses(connection, keys, lock)
        self.locked = {
            key: LockedAnalysis(key, bool(closed), orjson.loads(state))
            for key, (closed, state) in self._rows.items()
        }
        self._read_states = {key: analysis.state for key, analysis in self.locked.items()}
        self._indexes = database.ids.open(connection, ())
        self._head: Head | None = None

    def tombstones(self) -> Tombstones | None:
        """The erased ids, or None if there are none."""
        self._head = head = read_head(self._connection)
        return Tombstones(self._database, self._connection, head) if head.erasures else None

    def look_up_ids(self, wanted: Mapping[int, Digests]) -> dict[int, Found]:
        """Call it once, for every analysis that may get `new_ids`."""
        self._indexes = self._database.ids.open(self._connection, wanted)
        return self._indexes.look_up(wanted)

    def look_up_responses(self, wanted: Collection[Address]) -> None:
        """Fill `stored_responses`."""
        for (key, key_digest), response in answers.read(self._connection, wanted):
            self.locked[key].stored_responses[key_digest] = response

    def changed_states(self) -> list[tuple[int, State, State]]:
        """The key of each analysis that has a new state, with its old and its new one."""
        states = ((key, self._read_states[key], each.state) for key, each in self.locked.items())
        return [(key, before, after) for key, before, after in states if after is not before]

    def write(self) -> None:
        for statement in self.statements():
            statement(self._connection)

    def statements(self) -> list[Statement]:
        """All that is to be written, packed and ready."""
        locked = self.locked.values()
        grown = [analysis for analysis in locked if analysis.advances]
        states = [(key, orjson.dumps(after).decode()) for key, _, after in self.changed_states()]
        responses = {each.key: each.new_responses for each in locked if each.new_responses}
        # Without the lock, an erasure could rewrite the answer from which a new one differs.
        packer = self._database.answers if self._has_locks else answers.AnswerPacker()
        answered = packer.rows(self._connection, responses)
        return [
            partial(bulk.update, table=tables.analyses, rows=states, column="state"),
            partial(bulk.insert, table=tables.answers, rows=answered),
            *additions(grown, self._indexes),
        ]

    def lock_if_unchanged(self, connection: Connection) -> bool:
        """Lock the analyses, and say whether all that this has read of them still holds."""
        manifests = self._indexes.manifests
        keys = [(a.key, digest) for a in self.locked.values() for digest in a.new_responses]
        return (
            _read_analyses(connection, self._rows, lock=True) == self._rows
            and self._database.ids.open(connection, manifests).manifests == manifests
            and not any(answers.read(connection, keys))
            and (self._head is None or read_head(connection).erasures == self._head.erasures)
        )


def additions(grown: Collection[LockedAnalysis], indexes: OpenIndexes) -> list[Statement]:
    """The statements that store new rows with their records, checkpoints and ids."""
    inserts = (
        (tables.chunks, list(_chunks(grown))),
        (tables.records, list(_records(grown))),
        (tables.checkpoints, list(_checkpoints(grown))),
    )
    return [
        *(partial(bulk.insert, table=table, rows=rows) for table, rows in inserts),
        *indexes.additions({a.key: _joined(a.new_ids) for a in grown if a.new_ids}),
    ]


def _read_analyses(connection: Connection, keys: Collection[int], lock: bool) -> dict[int, Any]:
    query = "SELECT key, closed, state FROM subjects WHERE key IN (SELECT * FROM {given})"
    if lock and connection.dialect.name != "sqlite":
        # Every replica locks in the same order, so none can deadlock.
        query += " ORDER BY key FOR UPDATE"
    rows = bulk.run(connection, query, [(key,) for key in sorted(keys)])
    return {key: (closed, state) for key, closed, state in rows}


def _joined(parts: list[tuple[Digests, Ints]]) -> tuple[Digests, Ints]:
    if len(parts) == 1:
        return parts[0]
    digests, values = zip(*parts, strict=True)
    return np.concatenate(digests), np.concatenate(values)


def _chunks(locked: Iterable[LockedAnalysis]) -> Iterator[bulk.Row]:
    for analysis in locked:
        rows = codec.join_rows(analysis.new_rows)
        yield from chunk_rows(analysis.key, analysis.state["rows"] - len(rows), rows)


def chunk_rows(key: int, before: int, rows: Rows) -> Iterator[bulk.Row]:
    """The table rows that store observations after the position `before`."""
    count, size = len(rows), max(1, _VALUES_PER_CHUNK // len(rows.columns))
    for start in range(0, count, size):
        part = rows if count <= size else rows[start : start + size]
        yield key, before + min(start + size, count), codec.pack_rows(part)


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
