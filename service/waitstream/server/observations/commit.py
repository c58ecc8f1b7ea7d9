"""Group commit: many requests in one transaction, each of them whole or not at all."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.state import State
from waitstream.intake import Batch
from waitstream.intake.identity import id_keys
from waitstream.pipeline import append
from waitstream.server import clock
from waitstream.server.analyses.states import describe, not_found, to_json
from waitstream.server.errors import Closed, IdempotencyKeyReused
from waitstream.server.notices.announcing import AnnouncedWork
from waitstream.server.observations import seen_ids
from waitstream.server.observations.seen_ids import BatchIds
from waitstream.stats.fields import faults_where
from waitstream.store.analyses import Analysis
from waitstream.store.answers import StoredResponse
from waitstream.store.codec import Rows
from waitstream.store.database import Connection, Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.events.erasures import Tombstones
from waitstream.store.ids import Digests
from waitstream.store.unit_of_work import LockedAnalysis, UnitOfWork


@dataclass(slots=True)
class Write:
    """One batch for one analysis, checked as far as it can be without the state."""

    analysis: Analysis
    engine: Engine
    batch: Batch
    skip_invalid: bool = False
    key_digest: bytes | None = None
    """Of its idempotency key."""
    request_digest: bytes = b""
    minimal: bool = False
    """Leave the state out of the answer."""
    id_keys: Digests | None = field(init=False)

    def __post_init__(self) -> None:
        # Hashed now, before any lock is taken.
        self.id_keys = self.batch.id_keys()


class Receipt(NamedTuple):
    """The JSON answer, and what this request did. A replayed one did nothing."""

    body: bytes
    accepted: int = 0
    duplicates: int = 0
    conflicts: int = 0
    skipped: int = 0
    replayed: bool = False
    state: State | None = None
    """The state just after the batch, unless it was replayed."""

    @property
    def minimal(self) -> bool:
        """Whether the answer is without the state. A full one ends with that object."""
        return not self.body.endswith(b"}}")


Outcome = Receipt | Exception


def write_all(database: Database, connection: Connection, writes: list[Write]) -> list[Outcome]:
    """Lock the analyses and apply the writes in order, in the caller's write transaction.

    Each write gets its receipt, or the reason why it was refused and changed nothing.
    """
    work = AnnouncedWork(database, connection, {write.analysis.key for write in writes})
    outcomes = _apply_all(work, writes)
    work.write()
    return outcomes


def commit(database: Database, writes: list[Write]) -> list[Outcome]:
    """As `write_all`, in a transaction of its own."""
    try:
        with database.write() as connection:
            outcomes = write_all(database, connection, writes)
    except Exception as error:
        if len(writes) == 1 or isinstance(error, DatabaseUnavailable):
            return [error] * len(writes)
        # Nothing was stored. Alone, only the request at fault will fail.
        return [commit(database, [write])[0] for write in writes]
    return outcomes


def commit_optimistically(database: Database, writes: list[Write]) -> list[Outcome]:
    """As `commit`, but with all the computing done before any lock is taken.

    If another writer has changed one of the analyses meanwhile, it is done again under the lock.
    """
    try:
        with database.read() as connection:
            keys = {write.analysis.key for write in writes}
            work = AnnouncedWork(database, connection, keys, lock=False)
            outcomes = _apply_all(work, writes)
            statements = work.statements()
        with database.write() as connection:
            if work.lock_if_unchanged(connection):
                for statement in statements:
                    statement(connection)
                return outcomes
    except Exception as error:
        if len(writes) == 1 or isinstance(error, DatabaseUnavailable):
            return [error] * len(writes)
    return commit(database, writes)


def _apply_all(work: UnitOfWork, writes: list[Write]) -> list[Outcome]:
    live = work.locked
    if any(w.id_keys is not None or w.batch.units for w in writes) and (
        tombstones := work.tombstones()
    ):
        writes = [_without_erased(write, tombstones) for write in writes]
    work.look_up_responses(
        {(w.analysis.key, w.key_digest) for w in writes if w.key_digest and w.analysis.key in live}
    )
    ids = seen_ids.look_up(work, [(write.analysis.key, write.id_keys) for write in writes])
    now = clock.now()
    return [_attempt(work, write, own, now) for write, own in zip(writes, ids, strict=True)]


def _without_erased(write: Write, tombstones: Tombstones) -> Write:
    if units := write.batch.units:
        known = tombstones.has_digests(id_keys([each.text for each in units.sightings]))
        if known.any():
            others = list(compress(units.sightings, ~known))
            write = replace(
                write,
                batch=replace(
                    write.batch, units=units._replace(sightings=others) if others else None
                ),
            )
    if write.id_keys is None or not (erased := tombstones.has_digests(write.id_keys)).any():
        return write
    faults = faults_where(erased, "id", "this id was erased", refuses=False)
    return replace(write, batch=write.batch.without(faults, skip_invalid=True))


def _attempt(work: UnitOfWork, write: Write, ids: BatchIds | None, now: str) -> Outcome:
    locked = work.locked.get(write.analysis.key)
    if locked is None:
        return not_found(write.analysis.kind, write.analysis.name)
    try:
        return _first_response(locked, write) or _apply(locked, write, ids, now)
    except Exception as error:
        return error


def _first_response(locked: LockedAnalysis, write: Write) -> Receipt | None:
    key = write.key_digest
    first = key and (locked.stored_responses.get(key) or locked.new_responses.get(key))
    if not first:
        return None
    if first.request_digest != write.request_digest:
        raise IdempotencyKeyReused(
            "This Idempotency-Key came earlier with another body or other parameters. That request "
            "was stored, and this one was not. If these are the same rows, do not send them again. "
            "New rows need a key of their own."
        )
    return Receipt(first.body, replayed=True)


def _apply(locked: LockedAnalysis, write: Write, ids: BatchIds | None, now: str) -> Receipt:
    analysis, engine = write.analysis, write.engine
    if locked.closed:
        raise Closed(
            f"The {analysis.kind} '{analysis.name}' is closed and takes no more observations. "
            "Create another to go on."
        )
    seen = None if ids is None else ids.seen()
    appended = append(
        engine, locked.state, write.batch, seen, skip_invalid=write.skip_invalid, now=now
    )
    batch, state, repeats = appended.batch, appended.advance.state, appended.repeats
    answer: Any = appended.counts()
    if not write.minimal:
        answer[analysis.kind] = describe(analysis, state)
    body, accepted = to_json(answer), answer["accepted"]
    if accepted:
        if ids is not None:
            rows, contents = appended.new_ids(ids.keys)
            # Nothing can fail from here on, so a refused write has changed nothing.
            ids.add(rows, contents)
            locked.new_ids.append((ids.keys[rows], contents))
        locked.add(Rows(batch.columns, batch.ids), appended.advance)
    locked.state = state
    if write.key_digest:
        locked.new_responses[write.key_digest] = StoredResponse(write.request_digest, body)
    return Receipt(
        body, accepted, repeats.duplicates, repeats.conflicts, batch.skipped, False, state
    )
