"""Group commit: many requests in one transaction, each of them whole or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from waitstream.app import clock
from waitstream.app.errors import Closed, IdempotencyKeyReused
from waitstream.app.states import describe, not_found, to_json
from waitstream.core.engines.base import Engine
from waitstream.intake import Batch, conflicts_notice
from waitstream.store.analyses import Analysis
from waitstream.store.codec import Rows
from waitstream.store.database import Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.unit_of_work import LockedAnalysis, StoredResponse, UnitOfWork


@dataclass(slots=True)
class Write:
    """One request, read and checked as far as it can be without the state."""

    analysis: Analysis
    engine: Engine
    batch: Batch
    skip_invalid: bool = False
    id_digests: Sequence[bytes | None] = ()
    row_digests: Sequence[int] = ()
    key_digest: bytes | None = None
    request_digest: bytes = b""


class Receipt(NamedTuple):
    """The JSON answer, and what this request did. A replayed one did nothing."""

    body: bytes
    accepted: int = 0
    duplicates: int = 0
    conflicts: int = 0
    skipped: int = 0
    replayed: bool = False


def commit(database: Database, writes: list[Write]) -> list[Receipt | Exception]:
    """Apply the writes in order, durably. Each gets its receipt, or the reason it was refused."""
    try:
        with database.write() as connection:
            work = UnitOfWork(connection, {write.analysis.key for write in writes})
            _look_up(work, writes)
            now = clock.now()
            outcomes = [_attempt(work, write, now) for write in writes]
            work.write()
    except Exception as error:
        if len(writes) == 1 or isinstance(error, DatabaseUnavailable):
            return [error] * len(writes)
        # Nothing was stored. Alone, only the request at fault will fail.
        return [commit(database, [write])[0] for write in writes]
    return outcomes


def _look_up(work: UnitOfWork, writes: list[Write]) -> None:
    live = [write for write in writes if write.analysis.key in work.locked]
    work.look_up_responses([(w.analysis.key, w.key_digest) for w in live if w.key_digest])
    work.look_up_ids(
        [(w.analysis.key, digest) for w in live for digest in sorted(filter(None, w.id_digests))]
    )


def _attempt(work: UnitOfWork, write: Write, now: str) -> Receipt | Exception:
    locked = work.locked.get(write.analysis.key)
    if locked is None:
        return not_found(write.analysis.kind, write.analysis.name)
    try:
        return _first_response(locked, write) or _apply(locked, write, now)
    except Exception as error:
        return error


def _first_response(locked: LockedAnalysis, write: Write) -> Receipt | None:
    key = write.key_digest
    first = key and (locked.stored_responses.get(key) or locked.new_responses.get(key))
    if not first:
        return None
    if first.request_digest != write.request_digest:
        raise IdempotencyKeyReused(
            "This Idempotency-Key came earlier with another body or other parameters. "
            "Give each new request a key of its own."
        )
    return Receipt(first.body, replayed=True)


def _apply(locked: LockedAnalysis, write: Write, now: str) -> Receipt:
    analysis, engine, batch = write.analysis, write.engine, write.batch
    if locked.closed:
        raise Closed(
            f"The {analysis.kind} '{analysis.name}' is closed and takes no more observations. "
            "Create another to go on."
        )
    duplicates = conflicts = 0
    kept: Sequence[int] = ()
    if write.id_digests:
        kept, duplicates, conflicts = _unseen(locked, write)
        if duplicates or conflicts:
            batch = batch.take(kept)
    if len(batch) and (faults := engine.validate_against_state(locked.state, batch.columns)):
        batch = batch.without(faults, write.skip_invalid)
        dropped = {position for fault in faults for position in fault.positions.tolist()}
        kept = [row for position, row in enumerate(kept) if position not in dropped]
    accepted = len(batch)
    advance = engine.advance(locked.state, batch.columns, now) if accepted else None
    warnings = [*batch.warnings, conflicts_notice(conflicts)] if conflicts else batch.warnings
    body = to_json(
        {
            "accepted": accepted,
            "duplicates": duplicates,
            "conflicts": conflicts,
            "skipped": batch.skipped,
            "problems": [problem.as_dict() for problem in batch.problems],
            "warnings": warnings,
            analysis.kind: describe(analysis, advance.state if advance else locked.state),
        }
    )
    # The locked changes only from here on, where nothing can fail.
    if advance is not None:
        locked.add(Rows(batch.columns, batch.ids), advance)
    for row in kept:
        if digest := write.id_digests[row]:
            locked.new_ids[digest] = write.row_digests[row]
    if write.key_digest:
        locked.new_responses[write.key_digest] = StoredResponse(write.request_digest, body)
    return Receipt(body, accepted, duplicates, conflicts, batch.skipped)


def _unseen(locked: LockedAnalysis, write: Write) -> tuple[list[int], int, int]:
    """The positions of the rows to count, and the numbers of duplicates and of conflicts."""
    stored, earlier = locked.stored_ids, locked.new_ids
    own: dict[bytes, int] = {}
    kept = []
    duplicates = conflicts = 0
    for position, (id, row) in enumerate(zip(write.id_digests, write.row_digests, strict=True)):
        if id is None:
            kept.append(position)
        elif id not in stored and id not in earlier and id not in own:
            own[id] = row
            kept.append(position)
        elif row == stored.get(id, earlier.get(id, own.get(id))):
            duplicates += 1
        else:
            conflicts += 1
    return kept, duplicates, conflicts
