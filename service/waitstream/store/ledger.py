"""Adding observations: lock some subjects, work on them in memory, then write it all at once."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection

from waitstream.core.engine import Advance, State
from waitstream.store import bulk, codec, tables
from waitstream.store.codec import Rows

_VALUES_PER_CHUNK = 1 << 17
_RECORDS_PER_RUN = 1024


class Answer(NamedTuple):
    request_digest: bytes
    body: bytes


@dataclass(slots=True)
class Account:
    """A locked subject: how it stands, and what this transaction has added to it so far."""

    key: int
    closed: bool
    state: State
    stored_ids: dict[bytes, int] = field(default_factory=dict)
    """The digest of the row that each id came with, for the ids that were looked up."""
    stored_answers: dict[bytes, Answer] = field(default_factory=dict)
    new_ids: dict[bytes, int] = field(default_factory=dict)
    new_answers: dict[bytes, Answer] = field(default_factory=dict)
    new_rows: list[Rows] = field(default_factory=list)
    advances: list[Advance] = field(default_factory=list)

    def add(self, rows: Rows, advance: Advance) -> None:
        self.new_rows.append(rows)
        self.advances.append(advance)
        self.state = advance.state


class Ledger:
    """The `accounts` of those subjects that exist, locked until the write transaction ends."""

    def __init__(self, connection: Connection, keys: Collection[int]) -> None:
        self._connection = connection
        query = "SELECT key, closed, state FROM subjects WHERE key IN (SELECT * FROM {given})"
        if connection.dialect.name != "sqlite":
            # Every replica locks in the same order, so none can deadlock.
            query += " ORDER BY key FOR UPDATE"
        self.accounts = {
            key: Account(key, bool(closed), orjson.loads(state))
            for key, closed, state in bulk.run(connection, query, [(k,) for k in sorted(keys)])
        }

    def look_up_ids(self, ids: Sequence[tuple[int, bytes]]) -> None:
        """Fill `stored_ids`, given pairs of a locked subject's key and an id's digest."""
        found = bulk.find(self._connection, tables.seen_ids, ids, by=("subject", "id_digest"))
        for key, id_digest, row_digest in found:
            self.accounts[key].stored_ids[id_digest] = row_digest

    def look_up_answers(self, keys: Sequence[tuple[int, bytes]]) -> None:
        """Fill `stored_answers`, likewise for the digests of idempotency keys."""
        found = bulk.find(self._connection, tables.answers, keys, by=("subject", "key_digest"))
        for key, key_digest, request_digest, packed in found:
            answer = Answer(request_digest, codec.expand(packed))
            self.accounts[key].stored_answers[key_digest] = answer

    def write(self) -> None:
        accounts = self.accounts.values()
        grown = [account for account in accounts if account.advances]
        states = [(account.key, orjson.dumps(account.state).decode()) for account in grown]
        bulk.update(self._connection, tables.subjects, states, "state")
        for table, rows in (
            (tables.chunks, _chunks(grown)),
            (tables.records, _records(grown)),
            (tables.checkpoints, _checkpoints(grown)),
            (tables.seen_ids, _ids(grown)),
            (tables.answers, _answers(accounts)),
        ):
            bulk.insert(self._connection, table, list(rows))


def _chunks(accounts: Iterable[Account]) -> Iterator[bulk.Row]:
    for account in accounts:
        rows = codec.join_rows(account.new_rows)
        count = len(rows)
        before = account.state["rows"] - count
        size = max(1, _VALUES_PER_CHUNK // len(rows.columns))
        for start in range(0, count, size):
            part = rows if count <= size else rows[start : start + size]
            yield account.key, before + min(start + size, count), codec.pack_rows(part)


def _records(accounts: Iterable[Account]) -> Iterator[bulk.Row]:
    for account in accounts:
        rising = [advance for advance in account.advances if len(advance.record_times)]
        if not rising:
            continue
        times = np.concatenate([advance.record_times for advance in rising])
        heights = np.concatenate([advance.record_heights for advance in rising])
        for start in range(0, len(times), _RECORDS_PER_RUN):
            run = slice(start, start + _RECORDS_PER_RUN)
            yield account.key, float(heights[run][-1]), codec.pack_records(times[run], heights[run])


def _checkpoints(accounts: Iterable[Account]) -> Iterator[bulk.Row]:
    for account in accounts:
        for advance in account.advances:
            for row, packed in advance.checkpoints:
                yield account.key, int(row), packed


def _ids(accounts: Iterable[Account]) -> Iterator[bulk.Row]:
    for account in accounts:
        # In the index's order, each of its pages is visited once.
        for id_digest in sorted(account.new_ids):
            yield account.key, id_digest, account.new_ids[id_digest]


def _answers(accounts: Iterable[Account]) -> Iterator[bulk.Row]:
    for account in accounts:
        for key_digest, answer in account.new_answers.items():
            yield account.key, key_digest, answer.request_digest, codec.compress(answer.body)
