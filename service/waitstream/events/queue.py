"""The units that wait to be scored, in order of first exposure and then of key.

A unit waits for one stage at a time, shortest window first. If a stage had already scored a later
unit when it was enrolled, the unit is late there: it is taken once final, and holds nobody back.
Stages with shorter windows are further ahead, so it is late in the first `behind` stages.

The queue is kept in sorted chunks, so that a release reads only its front.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from waitstream.events.records import Table, join_tables, look_up, number_frame
from waitstream.stats.fields import Ints

ENTRY = np.dtype([(name, "<i8") for name in ("exposed_at", "key", "arrived")])
ORDER = ("exposed_at", "key")
CHUNK_ENTRIES = 4096

Place = tuple[int, int]
"""A first exposure's time, and the unit's key."""


class QueueChunk(NamedTuple):
    number: int
    stage: int
    behind: int
    size: int
    exposed_at: int
    key: int
    """With `exposed_at`, the place of its first entry."""
    arrived: int
    """The arrival that decides when one of its entries can first be taken."""

    @property
    def first(self) -> Place:
        return self.exposed_at, self.key

    @property
    def is_late(self) -> bool:
        return self.stage < self.behind


class Finality(NamedTuple):
    """Which windows are final: by the clock, or because the sender said that all is sent."""

    settled: int = -1
    """The present less the lateness. All that happened and arrived by then is in."""
    through: int = -1

    def holds(self, end: Any, arrived: Any) -> Any:
        """For a window's end and its exposure's arrival, or for columns of them."""
        return (end <= self.through) | ((end <= self.settled) & (arrived <= self.settled))

    def of_entries(self, horizon: int) -> pl.Expr:
        is_final: pl.Expr = self.holds(pl.col("exposed_at") + horizon, pl.col("arrived"))
        return is_final


def before(entries: Any, place: Place) -> Any:
    """Which entries or units, of a table or a frame, come before this place."""
    times = entries["exposed_at"]
    return (times < place[0]) | ((times == place[0]) & (entries["key"] < place[1]))


def order_of(entries: Table) -> Ints:
    """The positions that put entries in order. Few share a time, so only those go by key."""
    order = entries["exposed_at"].argsort()
    times = entries["exposed_at"][order]
    if (is_same := times[1:] == times[:-1]).any():
        is_tied = np.append(is_same, False) | np.append(False, is_same)
        tied = order[is_tied]
        order[is_tied] = tied[np.lexsort((entries["key"][tied], times[is_tied]))]
    return order


def _entries_of(units: Table) -> Table:
    entries = np.empty(len(units), ENTRY)
    for name in ENTRY.names or ():
        entries[name] = units[name]
    return entries


def _cut(chunks: list[tuple[Place, int]], most: int) -> list[Place]:
    """Given chunks' first places and sizes, the place at which they pass `most`, if they do."""
    total = 0
    for place, size in sorted(chunks):
        if total >= most:
            return [place]
        total += size
    return []


class Queue:
    """The stored `chunks`, and the changes of one step: those `removed` and those `added`."""

    def __init__(
        self,
        horizons: Sequence[int],
        chunks: Sequence[QueueChunk],
        load: Callable[[Sequence[QueueChunk]], list[Table]],
    ) -> None:
        self._horizons, self._load = horizons, load
        self.chunks = {chunk.number: chunk for chunk in chunks}
        self._next_number = max(self.chunks, default=0) + 1
        self.removed: list[int] = []
        self.added: dict[int, Table] = {}

    def push(self, stage: int, behind: int, units: Table) -> None:
        if not len(units):
            return
        # A trickle of units would otherwise leave a chunk for each.
        small = [
            chunk
            for chunk in self.chunks.values()
            if (chunk.stage, chunk.behind) == (stage, behind) and chunk.size < CHUNK_ENTRIES // 2
        ]
        entries = join_tables([_entries_of(units), *self._pop(small)], ENTRY)
        entries = entries.take(order_of(entries))
        for start in range(0, len(entries), CHUNK_ENTRIES):
            part = entries[start : start + CHUNK_ENTRIES]
            time, key, arrived = part[0].item()
            if stage < behind:
                arrived = int(part["arrived"].min())
            number, self._next_number = self._next_number, self._next_number + 1
            self.chunks[number] = QueueChunk(number, stage, behind, len(part), time, key, arrived)
            self.added[number] = part

    def take(
        self, stage: int, finality: Finality, limit: Place | None, most: int
    ) -> dict[int, Table]:
        """Remove about `most` at the most of the entries that the stage may score, by `behind`.

        `limit` is a window's end and a key, before which they must come.
        """
        horizon = self._horizons[stage]
        bounds = [] if limit is None else [(limit[0] - horizon, limit[1])]
        taken: dict[int, Table] = {}
        for late in (True, False):
            due = [chunk for chunk in self._of(stage, late) if self._is_due(chunk, finality)]
            bounds += _cut([(chunk.first, chunk.size) for chunk in due], most)
            bounds += [] if late else self._held_from(stage, finality)
            bound = min(bounds, default=None)
            chunks = [chunk for chunk in due if bound is None or chunk.first < bound]
            if not chunks:
                continue
            entries = join_tables(self._pop(chunks), ENTRY)
            behinds = np.repeat([c.behind for c in chunks], [c.size for c in chunks])
            ready = finality.holds(entries["exposed_at"] + horizon, entries["arrived"])
            if not late and len(unready := entries.compress(~ready)):
                bound = min([*bounds, unready[order_of(unready)[0]].item()[:2]])
            if bound is not None:
                ready &= before(entries, bound)
            for behind in {chunk.behind for chunk in chunks}:
                taken[behind] = entries.compress((behinds == behind) & ready)
                self.push(stage, behind, entries.compress((behinds == behind) & ~ready))
        return {behind: entries for behind, entries in taken.items() if len(entries)}

    def limit(self, finality: Finality, most: int) -> Place | None:
        """A limit for all stages that keeps a step near `most` entries; None if all fit.

        One limit on the windows' ends keeps the stages in step, as the clock would.
        """
        fronts = [
            ((chunk.exposed_at + self._horizons[chunk.stage], chunk.key), chunk.size)
            for chunk in self._movable(finality)
        ]
        return min(_cut(fronts, most), default=None)

    def can_move(self, finality: Finality) -> bool:
        return bool(self._movable(finality))

    def next_due(self) -> int | None:
        """The least `Finality.settled` at which an entry can be taken."""
        fronts = [chunk for chunk in self.chunks.values() if chunk.is_late]
        fronts += filter(None, map(self._front, range(len(self._horizons))))
        ends = (max(c.exposed_at + self._horizons[c.stage], c.arrived) for c in fronts)
        return min(ends, default=None)

    def entries(self) -> pl.DataFrame:
        """Every entry, with the `stage` that it waits for, and whether it is `in_order` there."""
        chunks = list(self.chunks.values())
        sizes = [chunk.size for chunk in chunks]
        stages = np.repeat(np.array([chunk.stage for chunk in chunks], np.int16), sizes)
        in_order = np.repeat(np.array([not chunk.is_late for chunk in chunks], bool), sizes)
        entries = number_frame(join_tables(self._read(chunks), ENTRY))
        return entries.hstack([pl.Series("stage", stages), pl.Series("in_order", in_order)])

    def forget(self, keys: Ints) -> None:
        """Drop the entries of these sorted keys."""
        for chunk in list(self.chunks.values()):
            if chunk.number in self.chunks:
                [entries] = self._read([chunk])
                if (is_theirs := look_up(entries["key"], keys)[0]).any():
                    self._pop([chunk])
                    self.push(chunk.stage, chunk.behind, entries.compress(~is_theirs))

    def _of(self, stage: int, late: bool) -> list[QueueChunk]:
        return [c for c in self.chunks.values() if c.stage == stage and c.is_late == late]

    def _is_due(self, chunk: QueueChunk, finality: Finality) -> bool:
        return bool(finality.holds(chunk.exposed_at + self._horizons[chunk.stage], chunk.arrived))

    def _coming(self, stage: int) -> list[Place]:
        """The first places of chunks that are on their way to the stage, and not late for it."""
        return [c.first for c in self.chunks.values() if c.stage < stage and c.behind <= stage]

    def _held_from(self, stage: int, finality: Finality) -> list[Place]:
        unready = [c.first for c in self._of(stage, late=False) if not self._is_due(c, finality)]
        return unready + self._coming(stage)

    def _front(self, stage: int) -> QueueChunk | None:
        """The chunk with the stage's next unit, unless that unit waits for an earlier stage."""
        front = min(self._of(stage, late=False), key=lambda chunk: chunk.first, default=None)
        is_held = front is None or any(place < front.first for place in self._coming(stage))
        return None if is_held else front

    def _movable(self, finality: Finality) -> list[QueueChunk]:
        """The chunks whose first entry is final, and is not held back for good."""
        fronts = filter(None, map(self._front, range(len(self._horizons))))
        moving = {front.stage for front in fronts if self._is_due(front, finality)}
        chunks = (c for c in self.chunks.values() if c.is_late or c.stage in moving)
        return [chunk for chunk in chunks if self._is_due(chunk, finality)]

    def _read(self, chunks: Sequence[QueueChunk]) -> list[Table]:
        stored = [chunk for chunk in chunks if chunk.number not in self.added]
        loaded = iter(self._load(stored) if stored else ())
        return [self.added[c.number] if c.number in self.added else next(loaded) for c in chunks]

    def _pop(self, chunks: Sequence[QueueChunk]) -> list[Table]:
        parts = self._read(chunks)
        for chunk in chunks:
            del self.chunks[chunk.number]
            if self.added.pop(chunk.number, None) is None:
                self.removed.append(chunk.number)
        return parts
