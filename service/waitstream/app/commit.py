"""Group commit: many requests in one transaction, each of them whole or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from waitstream.app import clock
from waitstream.app.errors import Closed, IdempotencyKeyReused
from waitstream.app.states import describe, not_found, to_json
from waitstream.core.engine import Engine
from waitstream.intake import Batch, conflicts_notice
from waitstream.store.codec import Rows
from waitstream.store.database import Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.ledger import Account, Answer, Ledger
from waitstream.store.subjects import Subject


@dataclass(slots=True)
class Write:
    """One request, read and checked as far as it can be without the state."""

    subject: Subject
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
            ledger = Ledger(connection, {write.subject.key for write in writes})
            _look_up(ledger, writes)
            now = clock.now()
            outcomes = [_attempt(ledger, write, now) for write in writes]
            ledger.write()
    except Exception as error:
        if len(writes) == 1 or isinstance(error, DatabaseUnavailable):
            return [error] * len(writes)
        # Nothing was stored. Alone, only the request at fault will fail.
        return [commit(database, [write])[0] for write in writes]
    return outcomes


def _look_up(ledger: Ledger, writes: list[Write]) -> None:
    live = [write for write in writes if write.subject.key in ledger.accounts]
    ledger.look_up_answers([(w.subject.key, w.key_digest) for w in live if w.key_digest])
    ledger.look_up_ids(
        [(w.subject.key, digest) for w in live for digest in sorted(filter(None, w.id_digests))]
    )


def _attempt(ledger: Ledger, write: Write, now: str) -> Receipt | Exception:
    account = ledger.accounts.get(write.subject.key)
    if account is None:
        return not_found(write.subject.kind, write.subject.name)
    try:
        return _first_answer(account, write) or _apply(account, write, now)
    except Exception as error:
        return error


def _first_answer(account: Account, write: Write) -> Receipt | None:
    key = write.key_digest
    first = key and (account.stored_answers.get(key) or account.new_answers.get(key))
    if not first:
        return None
    if first.request_digest != write.request_digest:
        raise IdempotencyKeyReused(
            "This Idempotency-Key came earlier with another body or other parameters. "
            "Give each new request a key of its own."
        )
    return Receipt(first.body, replayed=True)


def _apply(account: Account, write: Write, now: str) -> Receipt:
    subject, engine, batch = write.subject, write.engine, write.batch
    if account.closed:
        raise Closed(
            f"The {subject.kind} '{subject.name}' is closed and takes no more observations. "
            "Create another to go on."
        )
    duplicates = conflicts = 0
    kept: Sequence[int] = ()
    if write.id_digests:
        kept, duplicates, conflicts = _unseen(account, write)
        if duplicates or conflicts:
            batch = batch.take(kept)
    if len(batch) and (faults := engine.screen(account.state, batch.columns)):
        batch = batch.without(faults, write.skip_invalid)
        dropped = {position for fault in faults for position in fault.positions.tolist()}
        kept = [row for position, row in enumerate(kept) if position not in dropped]
    accepted = len(batch)
    advance = engine.advance(account.state, batch.columns, now) if accepted else None
    warnings = [*batch.warnings, conflicts_notice(conflicts)] if conflicts else batch.warnings
    body = to_json(
        {
            "accepted": accepted,
            "duplicates": duplicates,
            "conflicts": conflicts,
            "skipped": batch.skipped,
            "problems": [problem.as_dict() for problem in batch.problems],
            "warnings": warnings,
            subject.kind: describe(subject, advance.state if advance else account.state),
        }
    )
    # The account changes only from here on, where nothing can fail.
    if advance is not None:
        account.add(Rows(batch.columns, batch.ids), advance)
    for row in kept:
        if digest := write.id_digests[row]:
            account.new_ids[digest] = write.row_digests[row]
    if write.key_digest:
        account.new_answers[write.key_digest] = Answer(write.request_digest, body)
    return Receipt(body, accepted, duplicates, conflicts, batch.skipped)


def _unseen(account: Account, write: Write) -> tuple[list[int], int, int]:
    """The positions of the rows to count, and the numbers of duplicates and of conflicts."""
    stored, earlier = account.stored_ids, account.new_ids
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
