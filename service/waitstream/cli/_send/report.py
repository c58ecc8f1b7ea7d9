"""What `send` tells its user."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from waitstream.analysis.presentation.numbers import counted
from waitstream.cli._client import client
from waitstream.errors import InvalidInput
from waitstream.intake.batch import Batch
from waitstream.intake.wording import printable
from waitstream.reading_options import options_as_flags

_OUTCOMES = ("accepted", "replaced", "duplicates", "conflicts", "skipped")

_Receipt = (
    client.results.EventReceipt
    | client.results.ReplacementReceipt
    | client.results.StreamReceipt
    | client.results.ExperimentReceipt
)


class Tally:
    """What became of the rows or events so far. Warnings go to standard error."""

    def __init__(self, noun: str) -> None:
        self._noun = noun
        self._counts: Counter[str] = Counter()
        self._warned: set[str] = set()
        self._deleted = 0
        self.sent = 0

    def note_reading(self, name: str, batch: Batch) -> None:
        self._counts["skipped"] += batch.skipped
        for notice in batch.warnings:
            if (text := f"{printable(name)}: {notice['message']}") not in self._warned:
                self._warned.add(text)
                _warn(text)

    def note_receipt(self, size: int, receipt: _Receipt) -> None:
        for name in _OUTCOMES:
            self._counts[name] += getattr(receipt, name, 0)
        self._deleted += getattr(receipt, "deleted", 0)
        for notice in receipt.warnings:
            if notice.code not in self._warned:
                self._warned.add(notice.code)
                _warn(f"First in the batch from number {self.sent + 1:,}: {notice.message}")
        self.sent += size

    def note_repeat(self, size: int) -> None:
        self._counts["duplicates"] += size
        self.sent += size

    def __str__(self) -> str:
        shown = [name for name in _OUTCOMES if self._counts[name] or name == "accepted"]
        parts = ", ".join(f"{self._counts[name]:,} {name}" for name in shown)
        deleted = f" Deleted {counted(self._deleted, 'stored event')}." if self._deleted else ""
        return f"{counted(self._counts.total(), self._noun)}: {parts}.{deleted}"


def _warn(message: str) -> None:
    typer.echo(f"Warning: {message}", err=True)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the source in an error, and word its advice as flags."""
    try:
        with options_as_flags():
            yield
    except InvalidInput as error:
        message = f"{printable(name)}: {error} Nothing was sent."
        raise type(error)(message, error.problems) from None
