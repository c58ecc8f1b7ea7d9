"""A recorder's batch, and what is left of it after a refusal."""

import uuid
from dataclasses import dataclass, field
from typing import NamedTuple

from ._reports import Reason
from .errors import ApiError, RequestError


class Loss(NamedTuple):
    reason: Reason
    message: str
    rows: list[bytes]
    key: str | None = None


@dataclass
class Batch:
    rows: list[bytes]
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    maybe_stored: bool = False

    @property
    def body(self) -> bytes:
        return b"[" + b",".join(self.rows) + b"]"

    def lost(self, reason: Reason, message: str) -> Loss:
        if self.maybe_stored:
            return Loss("unknown", message, self.rows, self.key)
        return Loss(reason, message, self.rows)


def salvage(batch: Batch, error: RequestError) -> tuple[list[Batch], list[Loss]]:
    """The batches to send in place of a failed one, in order, and the rows to give up on.

    `skip_invalid` would save a request, but its answer names only the first hundred bad rows.
    """
    rows, message = batch.rows, str(error.args[0])
    about_rows = isinstance(error, ApiError) and (
        error.code == "invalid_observations" or error.status == 413
    )
    if isinstance(error, ApiError) and about_rows and not batch.maybe_stored:
        faults = {
            problem.row - 1: ": ".join(filter(None, (problem.field, problem.message)))
            for problem in error.errors
            if problem.row is not None and 1 <= problem.row <= len(rows)
        }
        if faults:
            alike: dict[str, list[bytes]] = {}
            for position, why in sorted(faults.items()):
                alike.setdefault(why, []).append(rows[position])
            rest = [row for position, row in enumerate(rows) if position not in faults]
            return [Batch(rest)] if rest else [], [Loss("refused", *item) for item in alike.items()]
        # A field at fault with no row is one that every row lacks, and halving would not help.
        if len(rows) > 1 and not any(problem.field for problem in error.errors):
            return [Batch(rows[: len(rows) // 2]), Batch(rows[len(rows) // 2 :])], []
    return [], [batch.lost("refused", message)]
