"""Records that are written in bulk and found by key.

A table row for each event would cost several times the rest of its trip. So each commit adds one
segment: its records sorted by key and cut into compressed pages. A look-up reads one page from
each segment whose times it needs, and small segments are merged to keep those few. A page starts
with its keys' first 32 bits, so one that has none of the wanted keys is never unpacked.

A record is a row of a numpy array that has a `key`, with a line of text for what varies in length.
Whoever changes an owner's segments must hold that owner's lock.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, delete, select, update

from waitstream.analysis.times import DAY
from waitstream.events.columns import SHORT
from waitstream.events.source import ALWAYS, Span
from waitstream.stats.fields import Ints
from waitstream.store import bulk, codec, tables

PAGE_RECORDS = 256
LARGEST_SEGMENT = 1 << 19
_LARGEST_SEGMENT_BYTES = 64 << 20
"""Once unpacked. It bounds the memory of a merge, and of an experiment that takes a segment in."""
_SMALL_SEGMENT = 4096
_MERGED_AT_LEAST = 32
_PAGES_AT_ONCE = 256
_SHORT_TEXT = 50_000
"""Python splits fewer bytes than this sooner than Polars does."""

Table = NDArray[np.void]
Choice = Callable[[Table], NDArray[np.bool_]]


class KeyedRecords(NamedTuple):
    """A numpy array of records that have a `key`, with a line of text for each."""

    table: Table
    lines: pl.Series
    """Text for each record, without a line break. Empty if they were not asked for."""

    def where(self, chosen: NDArray[np.bool_]) -> "KeyedRecords":
        return self.at(np.flatnonzero(chosen))

    def at(self, places: Ints) -> "KeyedRecords":
        lines = self.lines.gather(places) if len(self.lines) and len(places) else NO_LINES
        return KeyedRecords(self.table.take(places), lines)


NO_LINES = pl.Series(dtype=pl.String)


def lines_in(text: bytes) -> pl.Series:
    if len(text) <= _SHORT_TEXT:
        return pl.Series(text.decode().split("\n"), dtype=pl.String)
    return pl.Series([text]).cast(pl.String).str.split("\n").explode()


def text_of(lines: pl.Series) -> bytes:
    if len(lines) <= SHORT:
        return "\n".join(lines.to_list()).encode()
    text: bytes = lines.str.join("\n").cast(pl.Binary).item()
    return text


def join_records(parts: Sequence[KeyedRecords], dtype: np.dtype[Any]) -> KeyedRecords:
    if len(parts) == 1:
        return parts[0]
    table = np.frombuffer(bytearray().join([p.table.view(np.uint8).data for p in parts]), dtype)
    lines = [part.lines for part in parts if len(part.lines)]
    return KeyedRecords(table, pl.concat(lines, rechunk=True) if lines else NO_LINES)


class LogSegment(NamedTuple):
    """Where the pages of one segment are, and which commits and times they cover."""

    first_page: int
    pages: int
    size: int
    """Its share of the largest segment, by records or by bytes, as a number of records."""
    oldest: int
    newest: int
    """The stamps of its first and last commit. Segments never overlap in these."""
    earliest: int
    latest: int
    """The range of its records' `time`, or of the times that it was given to cover."""


class SegmentPage(NamedTuple):
    """A page as stored: its keys' first 32 bits, its records and its lines."""

    prefixes: bytes
    packed: bytes
    lines: bytes


class Packed(NamedTuple):
    """A segment that is ready to store."""

    segment: LogSegment
    last_keys: bytes
    pages: list[SegmentPage]


def _size(records: int, unpacked_bytes: int) -> int:
    return max(records, unpacked_bytes * LARGEST_SEGMENT // _LARGEST_SEGMENT_BYTES)


def size_of(*parts: KeyedRecords) -> int:
    """As a segment's `size`."""
    unpacked_bytes = sum(part.table.nbytes + int(_lengths(part.lines).sum()) for part in parts)
    return _size(sum(len(part.table) for part in parts), unpacked_bytes)


def _lengths(lines: pl.Series) -> Ints:
    return lines.str.len_bytes().to_numpy().astype(np.int64)


def split(records: KeyedRecords) -> list[KeyedRecords]:
    """In parts that each fit in a segment."""
    count, parts = len(records.table), -(-size_of(records) // LARGEST_SEGMENT)
    if parts == 1:
        return [records]
    edges = np.linspace(0, count, parts + 1).astype(int).tolist()
    return [
        KeyedRecords(records.table[a:b], records.lines[a:b]) for a, b in pairwise(edges) if a < b
    ]


def pack(records: KeyedRecords, oldest: int, newest: int, covering: Sequence[int] = ()) -> Packed:
    """At least one record, in any order. Times in `covering` stand in for the records' own."""
    table, order = records.table, records.table["key"].argsort()
    edges = [*range(0, len(table), PAGE_RECORDS), len(table)]
    pages, unpacked_bytes = [], table.nbytes
    for first in range(0, len(table), PAGE_RECORDS * _PAGES_AT_ONCE):
        own = records.at(order[first : first + PAGE_RECORDS * _PAGES_AT_ONCE])
        text, starts = text_of(own.lines), np.append(0, (_lengths(own.lines) + 1).cumsum())
        for a, b in pairwise([*range(0, len(own.table), PAGE_RECORDS), len(own.table)]):
            pages.append(_page(own.table[a:b], text[starts[a] : starts[b] - 1]))
        unpacked_bytes += len(text)
    size = _size(len(table), unpacked_bytes)
    timed = not covering and "time" in (table.dtype.names or ())
    times = table["time"] if timed else np.array(covering or [0])
    span = (oldest, newest, int(times.min()), int(times.max()))
    last_keys = table["key"][order[np.array(edges[1:]) - 1]].tobytes()
    return Packed(LogSegment(0, len(pages), size, *span), last_keys, pages)


def _page(table: Table, text: bytes) -> SegmentPage:
    prefixes = _prefixes(table["key"]).tobytes()
    return SegmentPage(prefixes, codec.compress(table.tobytes()), codec.compress(text))


def _prefixes(keys: Ints) -> NDArray[np.int32]:
    return (keys >> 32).astype("<i4")


def _are_among(values: NDArray[Any], ordered: NDArray[Any]) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = ordered[ordered[:-1].searchsorted(values)] == values
    return found


_OWN = tables.event_segments.c.subject == bindparam("owner")
_SEGMENTS = select(*(tables.event_segments.c[name] for name in LogSegment._fields)).where(_OWN)
_NEWER = _SEGMENTS.where(tables.event_segments.c.newest > bindparam("stamp")).order_by("newest")
_OLDER = _SEGMENTS.where(tables.event_segments.c.newest < bindparam("stamp")).order_by("newest")
_WITHIN = (
    _SEGMENTS.where(tables.event_segments.c.latest >= bindparam("start"))
    .where(tables.event_segments.c.earliest < bindparam("end"))
    .order_by("newest")
)
_DURING = _WITHIN.add_columns(tables.event_segments.c.packed).order_by(None)
_LAST = _SEGMENTS.order_by(tables.event_segments.c.first_page.desc()).limit(1)


class Segments:
    """One owner's segments, as a transaction sees them."""

    def __init__(self, connection: Connection, owner: int, dtype: np.dtype[Any]) -> None:
        self._connection, self.owner, self._dtype = connection, owner, dtype

    def newer_than(self, stamp: int, most: int | None = None) -> list[LogSegment]:
        """Oldest first."""
        found = self._connection.execute(_NEWER.limit(most), {"owner": self.owner, "stamp": stamp})
        return [LogSegment._make(row) for row in found.all()]

    def older_than(self, stamp: int) -> list[LogSegment]:
        found = self._connection.execute(_OLDER, {"owner": self.owner, "stamp": stamp})
        return [LogSegment._make(row) for row in found.all()]

    def during(self, span: Span) -> list[LogSegment]:
        """Those that may have records of these times, oldest first."""
        asked = {"owner": self.owner, "start": span[0], "end": span[1]}
        return [*map(LogSegment._make, self._connection.execute(_WITHIN, asked).all())]

    def read(
        self,
        segments: Sequence[LogSegment],
        choose: Choice | None = None,
        *,
        with_lines: bool = True,
    ) -> KeyedRecords:
        pages = [s.first_page + page for s in segments for page in range(s.pages)]
        return self._records(pages, choose, with_lines)

    def find(
        self,
        keys: Ints,
        choose: Choice | None = None,
        during: Span = ALWAYS,
        *,
        with_lines: bool = True,
        skipping: Collection[LogSegment] = (),
    ) -> KeyedRecords:
        """The records with these keys, oldest segment first. `during` only picks the segments."""
        keys = np.sort(keys)
        if not len(keys):
            return join_records([], self._dtype)

        def wanted(table: Table) -> NDArray[np.bool_]:
            found = _are_among(table["key"], keys)
            if choose is not None:
                found[found] = choose(table.take(np.flatnonzero(found)))
            return found

        pages = [
            page
            for each, own in self._pages_of(keys, during)
            if each not in skipping
            for page in own
        ]
        return self._records(self._holding(pages, keys), wanted, with_lines)

    def add(self, packed: Packed) -> None:
        last = self._connection.execute(_LAST, {"owner": self.owner}).one_or_none()
        start, owner = 0 if last is None else last.first_page + last.pages, self.owner
        head = (owner, *packed.segment._replace(first_page=start), packed.last_keys)
        bulk.insert(self._connection, tables.event_segments, [head])
        rows = [(owner, start + number, *page) for number, page in enumerate(packed.pages)]
        bulk.insert(self._connection, tables.event_pages, rows)

    def replace(self, old: Sequence[LogSegment], new: Packed | None) -> bool:
        """False, and nothing changes, if the old ones have changed since they were read."""
        if self.newer_than(old[0].newest - 1, len(old)) != list(old):
            return False
        if new is not None:
            self.add(new)
        spans = [{"low": s.first_page, "high": s.first_page + s.pages - 1} for s in old]
        for table in (tables.event_segments, tables.event_pages):
            within = table.primary_key.columns[1].between(bindparam("low"), bindparam("high"))
            self._connection.execute(
                delete(table).where(table.c.subject == self.owner, within), spans
            )
        return True

    def erase(self, keys: Ints, choose: Choice) -> KeyedRecords:
        """Remove, and return, the chosen records of the pages that may hold these keys."""
        keys = np.sort(keys)
        removed = [
            self._erase(segment, self._holding(pages, keys), choose)
            for segment, pages in self._pages_of(keys, ALWAYS)
        ]
        return join_records(removed, self._dtype)

    def erase_in(self, segment: LogSegment, choose: Choice) -> KeyedRecords:
        """The same for the whole of one segment."""
        return self._erase(segment, [segment.first_page + n for n in range(segment.pages)], choose)

    def _erase(self, segment: LogSegment, pages: list[int], choose: Choice) -> KeyedRecords:
        removed: list[Table] = []
        their_lines: list[bytes] = []
        for start in range(0, len(pages), _PAGES_AT_ONCE):
            some, rewritten = pages[start : start + _PAGES_AT_ONCE], []
            table, edges = self._table(some)
            chosen = choose(table)
            for page, own, text in self._texts(some, edges, chosen):
                lines, goes = text.split(b"\n"), chosen[own]
                removed.append(table[own][goes])
                their_lines += compress(lines, goes.tolist())
                left = b"\n".join(compress(lines, (~goes).tolist()))
                rewritten.append((self.owner, page, *_page(table[own][~goes], left)))
            bulk.upsert(self._connection, tables.event_pages, rewritten)
        if not removed:
            return join_records([], self._dtype)
        gone = KeyedRecords(np.concatenate(removed), lines_in(b"\n".join(their_lines)))
        # With another size, a merge that read the old pages fails, and no cache knows the segment.
        where = {"subject": self.owner, "first_page": segment.first_page}
        change = update(tables.event_segments).filter_by(**where).values(size=segment.size - 1)
        self._connection.execute(change.values(packed=self._blurred(where, gone.table["key"])))
        return gone

    def _blurred(self, segment: dict[str, int], keys: Ints) -> bytes:
        """A page's last key may be an erased one. Any number up to the next key serves as well."""
        packed = self._connection.scalar(
            select(tables.event_segments.c.packed).filter_by(**segment)
        )
        last_keys = np.frombuffer(packed or b"", "<i8").copy()
        for page in np.flatnonzero(np.isin(last_keys, keys)).tolist():
            kept = self._records([segment["first_page"] + page], None, with_lines=False).table[
                "key"
            ]
            last_keys[page] = kept[-1] if len(kept) else last_keys[page - 1] if page else -(2**63)
        return last_keys.tobytes()

    def _pages_of(self, keys: Ints, during: Span) -> Iterator[tuple[LogSegment, list[int]]]:
        asked = {"owner": self.owner, "start": during[0], "end": during[1]}
        for *head, packed in sorted(self._connection.execute(_DURING, asked).all(), key=_newest):
            segment, last_keys = LogSegment._make(head), np.frombuffer(packed, "<i8")
            # One key can run over several pages, so each page starts at the last key before it.
            starts = np.append(0, keys.searchsorted(last_keys[:-1], "left"))
            needed = np.flatnonzero(keys.searchsorted(last_keys, "right") > starts)
            yield segment, (needed + segment.first_page).tolist()

    def _holding(self, pages: list[int], keys: Ints) -> list[int]:
        """Those of the pages that have the prefix of one of the keys."""
        wanted = _prefixes(keys)
        holding: list[int] = []
        for start in range(0, len(pages), _PAGES_AT_ONCE):
            some = pages[start : start + _PAGES_AT_ONCE]
            blobs = [prefixes for [prefixes] in self._fetch(some, ["prefixes"])]
            found = _are_among(np.frombuffer(b"".join(blobs), wanted.dtype), wanted)
            page_of = np.repeat(some, [len(blob) // wanted.itemsize for blob in blobs])
            holding += dict.fromkeys(page_of[found].tolist())
        return holding

    def _records(self, pages: list[int], choose: Choice | None, with_lines: bool) -> KeyedRecords:
        parts = []
        for start in range(0, len(pages), _PAGES_AT_ONCE):
            some = pages[start : start + _PAGES_AT_ONCE]
            table, edges = self._table(some)
            chosen = np.ones(len(table), bool) if choose is None else choose(table)
            lines = self._lines(some, edges, chosen) if with_lines and chosen.any() else NO_LINES
            parts.append(KeyedRecords(table.take(np.flatnonzero(chosen)), lines))
        return join_records(parts, self._dtype)

    def _table(self, pages: list[int]) -> tuple[Table, list[int]]:
        """The records of some pages, and the edges between those."""
        blobs = [codec.expand(packed) for [packed] in self._fetch(pages, ["packed"])]
        edges = np.cumsum([0, *map(len, blobs)]) // self._dtype.itemsize
        return np.frombuffer(b"".join(blobs), self._dtype), edges.tolist()

    def _texts(
        self, pages: list[int], edges: list[int], chosen: NDArray[np.bool_]
    ) -> list[tuple[int, slice, bytes]]:
        """Each page that has a chosen record, with its place in their table and its lines."""
        counts = np.diff(np.flatnonzero(chosen).searchsorted(edges))
        wanted = {pages[n]: slice(edges[n], edges[n + 1]) for n in np.flatnonzero(counts).tolist()}
        found = self._fetch(list(wanted), ["lines"]) if wanted else []
        return [(*own, codec.expand(t)) for own, [t] in zip(wanted.items(), found, strict=True)]

    def _lines(self, pages: list[int], edges: list[int], chosen: NDArray[np.bool_]) -> pl.Series:
        _, places, texts = zip(*self._texts(pages, edges, chosen), strict=True)
        text, wanted = b"\n".join(texts), np.concatenate([chosen[own] for own in places])
        if wanted.all():
            return lines_in(text)
        if wanted.mean() > 1 / 3:
            return lines_in(text).filter(wanted)
        # A filtered column would keep all the text in memory.
        breaks = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
        starts, ends = np.append(0, breaks + 1)[wanted], np.append(breaks, len(text))[wanted]
        cuts = map(slice, starts.tolist(), ends.tolist())
        return lines_in(b"\n".join(map(text.__getitem__, cuts)))

    def _fetch(self, pages: list[int], columns: list[str]) -> list[Any]:
        table = tables.event_pages
        query = select(table.c.page, *(table.c[name] for name in columns))
        own = query.where(table.c.subject == self.owner, table.c.page.in_(pages))
        found = {page: blobs for page, *blobs in self._connection.execute(own).all()}
        return [found[page] for page in pages]


def _newest(row: Any) -> int:
    return int(row.newest)


def to_merge(segments: Sequence[LogSegment]) -> list[LogSegment]:
    """Neighbours of like size that are worth making one, given all of them, oldest first.

    A segment spans at most a day of stamps, so that old events can go a segment at a time.
    """
    group: list[LogSegment] = []
    size = largest = 0
    for segment in reversed(segments):
        is_full = size + segment.size > LARGEST_SEGMENT
        is_apart = bool(group) and group[0].newest - segment.oldest > DAY
        if is_full or is_apart or segment.size > max(3 * largest, _SMALL_SEGMENT):
            is_last_chance = is_apart or (is_full and 2 * segment.size <= LARGEST_SEGMENT)
            if len(group) >= (2 if is_last_chance else _MERGED_AT_LEAST):
                break
            group, size, largest = [], 0, 0
        group.append(segment)
        size, largest = size + segment.size, max(largest, segment.size)
    else:
        group = group if len(group) >= _MERGED_AT_LEAST else []
    return group[::-1]
