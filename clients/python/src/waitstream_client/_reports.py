"""A recorder's counts, and its report of undelivered rows."""

from dataclasses import dataclass, field
from typing import Any, Literal

Reason = Literal["refused", "unknown", "unsent", "overflow"]


@dataclass(frozen=True)
class Undelivered:
    """Rows that a recorder gave up on. Only those that are `unknown` may have been stored.

    - `refused`: the server would not take them.
    - `unknown`: they were sent, and no answer said what became of them. `add` with these rows,
      this `idempotency_key`, `shuffle=False` and the recorder's options counts them once.
    - `unsent`: the recorder closed before the server could take them.
    - `overflow`: the buffer was full.
    """

    reason: Reason
    message: str
    rows: list[dict[str, Any]] = field(repr=False)
    idempotency_key: str | None = None


@dataclass(frozen=True)
class RecorderCounts:
    """Rows by outcome. Every row that was recorded is in exactly one of these."""

    pending: int = 0
    accepted: int = 0
    duplicates: int = 0
    conflicts: int = 0
    skipped: int = 0
    """Left out by the server, as `missing="skip"` asks."""
    refused: int = 0
    unknown: int = 0
    unsent: int = 0
    overflow: int = 0

    @property
    def undelivered(self) -> int:
        return self.refused + self.unknown + self.unsent + self.overflow
