"""Where an experiment finds events and its own units: in the database, or in memory."""

from collections.abc import Sequence
from typing import Protocol

import polars as pl

from waitstream.events.queue import QueueChunk
from waitstream.events.records import KeyedRecords, Table
from waitstream.stats.fields import Ints

Span = tuple[int, int]
"""From one time until just before another."""
ALWAYS: Span = (0, 2**62)


class Source(Protocol):
    def events(
        self,
        keys: pl.Series | None,
        names: Sequence[int],
        start: int,
        end: int,
        properties: Sequence[str],
    ) -> pl.DataFrame:
        """The `key`, `anonymous`, `name`, `time`, `arrived` and properties of stored events.

        It has at least those with these names, from `start` until just before `end`, and with
        these keys if any are given.
        """

    def links(self, keys: pl.Series) -> pl.DataFrame:
        """For these keys, each `other` id that is linked, and the first `time` that it was."""

    def units(self, keys: pl.Series, exposed: Span = ALWAYS) -> pl.DataFrame:
        """Those of these units that are enrolled, with their `id` and `EventPlan.unit_type`.

        One whose first exposure is outside `exposed` may be left out, or be out of date.
        """


class StepSource(Source, Protocol):
    """What a `Step` reads."""

    def unit_records(self, keys: Ints, exposed: Span = ALWAYS) -> KeyedRecords:
        """As `units`, for sorted keys and in their order. A unit's line is its id."""

    def relinked(self, after: int, through: int, before: int) -> Ints:
        """The keys of links with a time `before`, that came or went between two arrivals."""

    def waiting(self, chunks: Sequence[QueueChunk]) -> list[Table]:
        """The entries of stored chunks of the queue."""
