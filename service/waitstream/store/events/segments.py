"""Records that are written in bulk and found by key.

A table row for each event would cost several times the rest of its trip. So each commit adds one
segment: its records sorted by key and cut into compressed pages. A look-up reads one page from
each segment whose times it needs, and small segments are merged to keep those few. A page starts
with its keys' first 32 bits, so one that has none of the wanted keys is never unpacked.

Most events are of no use to a given reader. So each common name, and each experiment's exposures,
is a *group* with pages of its own in the segment. Everything else is in the group `MIXED`.

Whoever changes an owner's segments must hold that owner's lock.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Select, bindparam, delete, select, update

from waitstream.analysis.times import DAY
from waitstream.events.records import (
    NO_LINES,
    KeyedRecords,
    Lines,
    Table,
    is_one_of,
    join_records,
    look_up,
    run_starts,
)
from waitstream.events.source import ALWAYS, Span
from waitstream.stats.fields import Ints
from waitstream.store import bulk, codec, tables

PAGE_RECORDS = 1024
_PAGE_BYTES = 256 << 10
LARGEST_SEGMENT = 1 << 18
_LARGEST_SEGMENT_BYTES = 32 << 20
"""Once unpacked. It bounds the memory of a merge, and of an experiment that takes a segment in."""
_SMALL_SEGMENT = 4096
_MERGED_AT_LEAST = 32
_PAGES_AT_ONCE = 64
MIXED = 0
_NO_KEY = -(2**63)

Choice = Callable[[Table], NDArray[np.bool_]]
Groups = Collection[int] | None
"""The groups that a reader needs besides `MIXED`, or None for all."""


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


class PageIndex(NamedTuple):
    """A segment, with each page's last key and group."""

    segment: LogSegment
    last_keys: Ints
    groups: Ints

    def of_groups(self, groups: Groups) -> NDArray[np.bool_]:
        if groups is None:
            return np.ones(len(self.groups), bool)
        return is_one_of(self.groups, [MIXED, *groups])

    def pages(self, groups: Groups = None, keys: Ints | None = None) -> list[int]:
        """The pages that may have records of these groups, and of these sorted keys."""
        needed = self.of_groups(groups)
        if keys is not None:
            # One key can run over several pages, so each page starts at the last key before it.
            starts = np.append(0, keys.searchsorted(self.last_keys[:-1], "left"))
            starts[run_starts(self.groups)] = 0
            needed &= keys.searchsorted(self.last_keys, "right") > starts
        pages: list[int] = (np.flatnonzero(needed) + self.segment.first_page).tolist()
        return pages


class SegmentPage(NamedTuple):
    """A page as stored: its keys' first 32 bits, its records and its lines."""

    prefixes: bytes
    packed: bytes
    lines: bytes


class Packed(NamedTuple):
    """A segment that is ready to store."""

    segment: LogSegment
    last_keys: bytes
    groups: bytes
    pages: list[SegmentPage]


def _size(records: int, unpacked_bytes: int) -> int:
    return max(records, unpacked_bytes * LARGEST_SEGMENT // _LARGEST_SEGMENT_BYTES)


def split(records: KeyedRecords) -> list[KeyedRecords]:
    """In parts that each fit in a segment."""
    size = _size(len(records), records.table.nbytes + len(records.lines.data))
    edges = np.linspace(0, len(records), -(-size // LARGEST_SEGMENT) + 1).astype(int).tolist()
    return [
        KeyedRecords(records.table[a:b], records.lines[a:b]) for a, b in pairwise(edges) if a < b
    ]


def pack(records: KeyedRecords, oldest: int, newest: int, covering: Sequence[int] = ()) -> Packed:
    """At least one record, in any order. Times in `covering` stand in for the records' own."""
    pages, last_keys, groups, unpacked_bytes = [], [], [], records.table.nbytes
    for group, order in _grouped(records.table):
        for start in range(0, len(order), PAGE_RECORDS):
            for table, text in _within_page_bytes(records, order[start : start + PAGE_RECORDS]):
                pages.append(_page(table, text))
                last_keys.append(table["key"][-1])
                groups.append(group)
                unpacked_bytes += len(text)
    timed = not covering and "time" in (records.table.dtype.names or ())
    times = records["time"] if timed else np.array(covering or [0])
    span = (oldest, newest, int(times.min()), int(times.max()))
    segment = LogSegment(0, len(pages), _size(len(records), unpacked_bytes), *span)
    keys, of_pages = (np.array(each, "<i8").tobytes() for each in (last_keys, groups))
    return Packed(segment, keys, of_pages, pages)


def stored_order(table: Table) -> Ints:
    """Records that are in this order already are the quickest to pack."""
    return np.concatenate([order for _, order in _grouped(table)])


def _grouped(table: Table) -> Iterator[tuple[int, Ints]]:
    """Each group, and the places of its records in order of key."""
    keys = table["key"]
    # A stable sort is slower, but for a few sorted runs it is quicker and leaves them as they are.
    has_runs = np.count_nonzero(keys[1:] < keys[:-1]) < len(keys) // 100
    order = keys.argsort(kind="stable" if has_runs else None)
    if "name" not in (table.dtype.names or ()):
        yield MIXED, order
        return
    groups = np.where(table["experiment"] != 0, table["experiment"], table["name"])
    ordered = np.sort(groups)
    starts = run_starts(ordered)
    common = ordered[starts[np.diff(starts, append=len(table)) >= PAGE_RECORDS / 4]]
    is_common, places = look_up(groups, common)
    places = np.where(is_common, places, len(common)).astype(np.uint16)  # These sort by radix.
    order = order[places[order].argsort(kind="stable")]
    ends = np.bincount(places, minlength=len(common)).cumsum()[: len(common)]
    yield from zip([*common.tolist(), MIXED], np.split(order, ends), strict=True)


def _within_page_bytes(records: KeyedRecords, places: Ints) -> Iterator[tuple[Table, bytes]]:
    """The numbers and the text of some records, as several pages if their lines are long."""
    text = records.lines[places].text()
    if (parts := min(len(text) // _PAGE_BYTES + 1, len(places))) == 1:
        yield records.table.take(places), text
    else:
        for some in np.array_split(places, parts):
            yield from _within_page_bytes(records, some)


def _page(table: Table, text: bytes) -> SegmentPage:
    prefixes = _prefixes(table["key"]).tobytes()
    return SegmentPage(prefixes, codec.compress(table.tobytes()), codec.compress(text[:-1]))


def _prefixes(keys: Ints) -> NDArray[np.int32]:
    return (keys >> 32).astype("<i4")


_OWN = tables.event_segments.c.subject == bindparam("owner")
_SEGMENTS = select(*(tables.event_segments.c[name] for name in LogSegment._fields)).where(_OWN)
_NEWER = _SEGMENTS.where(tables.event_segments.c.newest > bindparam("stamp")).order_by("newest")
_OLDER = _SEGMENTS.where(tables.event_segments.c.newest < bindparam("stamp")).order_by("newest")
_INDEXES = _SEGMENTS.add_columns(
    tables.event_segments.c.packed, tables.event_segments.c.page_groups
)
_DURING = _INDEXES.where(
    tables.event_segments.c.latest >= bindparam("start"),
    tables.event_segments.c.earliest < bindparam("end"),
)
_ARRIVED = _INDEXES.where(tables.event_segments.c.newest > bindparam("stamp")).order_by("newest")
_LAST = _SEGMENTS.order_by(tables.event_segments.c.first_page.desc()).limit(1)


@cache
def _column_of_pages(name: str) -> Select[Any]:
    pages = tables.event_pages.c
    wanted = pages.page.in_(bindparam("pages", expanding=True))
    return select(pages.page, pages[name]).where(pages.subject == bindparam("owner"), wanted)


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

    def during(self, span: Span) -> list[PageIndex]:
        """Those that may have records of these times, oldest first."""
        found = self._indexes(_DURING, start=span[0], end=span[1])
        return sorted(found, key=lambda index: index.segment.newest)

    def arrived_after(self, stamp: int, most: int) -> list[PageIndex]:
        """Oldest first."""
        return self._indexes(_ARRIVED.limit(most), stamp=stamp)

    def read(
        self,
        segments: Sequence[LogSegment],
        choose: Choice | None = None,
        *,
        with_lines: bool = True,
    ) -> KeyedRecords:
        pages = [s.first_page + page for s in segments for page in range(s.pages)]
        return self.read_pages(pages, choose, with_lines=with_lines)

    def read_pages(
        self, pages: list[int], choose: Choice | None = None, *, with_lines: bool = True
    ) -> KeyedRecords:
        parts = []
        for start in range(0, len(pages), _PAGES_AT_ONCE):
            some = pages[start : start + _PAGES_AT_ONCE]
            table, edges = self._table(some)
            chosen = np.ones(len(table), bool) if choose is None else choose(table)
            lines = self._lines(some, edges, chosen) if with_lines and chosen.any() else NO_LINES
            table = table if chosen.all() else table.take(np.flatnonzero(chosen))
            parts.append(KeyedRecords(table, lines))
        return join_records(parts, self._dtype)

    def find(
        self,
        keys: Ints,
        choose: Choice | None = None,
        during: Span = ALWAYS,
        *,
        with_lines: bool = True,
    ) -> KeyedRecords:
        """The records with these keys, oldest segment first. `during` only picks the segments."""
        indexes = self.during(during) if len(keys) else []
        return self.find_in(indexes, None, np.sort(keys), choose, with_lines=with_lines)

    def find_in(
        self,
        indexes: Sequence[PageIndex],
        groups: Groups,
        keys: Ints,
        choose: Choice | None = None,
        *,
        with_lines: bool = True,
    ) -> KeyedRecords:
        """The same for sorted keys, in some groups of some segments."""

        def wanted(table: Table) -> NDArray[np.bool_]:
            found, _ = look_up(table["key"], keys)
            if choose is not None:
                found[found] = choose(table.take(np.flatnonzero(found)))
            return found

        pages = [page for index in indexes for page in index.pages(groups, keys)]
        return self.read_pages(self._holding(pages, keys), wanted, with_lines=with_lines)

    def add(self, packed: Packed) -> None:
        last = self._connection.execute(_LAST, {"owner": self.owner}).one_or_none()
        start, owner = 0 if last is None else last.first_page + last.pages, self.owner
        head = (owner, *packed.segment._replace(first_page=start), packed.last_keys, packed.groups)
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
            self._erase(index, self._holding(index.pages(keys=keys), keys), choose)
            for index in self.during(ALWAYS)
        ]
        return join_records(removed, self._dtype)

    def erase_in(self, index: PageIndex, choose: Choice) -> KeyedRecords:
        """The same for the whole of one segment."""
        return self._erase(index, index.pages(), choose)

    def _erase(self, index: PageIndex, pages: list[int], choose: Choice) -> KeyedRecords:
        segment, last_keys = index.segment, index.last_keys.copy()
        removed: list[KeyedRecords] = []
        for start in range(0, len(pages), _PAGES_AT_ONCE):
            some, rewritten = pages[start : start + _PAGES_AT_ONCE], []
            table, edges = self._table(some)
            chosen = choose(table)
            for page, own, text in self._texts(some, edges, chosen):
                records, goes = KeyedRecords(table[own], Lines.of(text)), chosen[own]
                theirs, left = records.where(goes), records.where(~goes)
                removed.append(KeyedRecords(theirs.table, theirs.lines.compact()))
                rewritten.append((self.owner, page, *_page(left.table, left.lines.text())))
                if goes[-1]:  # The index must not keep an erased key. An earlier one does as well.
                    place, kept = page - segment.first_page, left["key"]
                    last_keys[place] = kept[-1] if len(kept) else _NO_KEY
            bulk.upsert(self._connection, tables.event_pages, rewritten)
        if not removed:
            return join_records([], self._dtype)
        # With another size, a merge that read the old pages fails, and no cache knows the segment.
        where = {"subject": self.owner, "first_page": segment.first_page}
        change = update(tables.event_segments).filter_by(**where).values(size=segment.size - 1)
        self._connection.execute(change.values(packed=last_keys.tobytes()))
        return join_records(removed, self._dtype)

    def _indexes(self, query: Select[Any], **asked: int) -> list[PageIndex]:
        return [
            PageIndex(LogSegment._make(row[:-2]), *(np.frombuffer(b, "<i8") for b in row[-2:]))
            for row in self._connection.execute(query, {"owner": self.owner, **asked}).all()
        ]

    def _holding(self, pages: list[int], keys: Ints) -> list[int]:
        """Those of the pages that have the prefix of one of the keys."""
        wanted = _prefixes(keys)
        holding: list[int] = []
        for start in range(0, len(pages), 4 * _PAGES_AT_ONCE):
            some = pages[start : start + 4 * _PAGES_AT_ONCE]
            for page, blob in zip(some, self._fetch(some, "prefixes"), strict=True):
                own = np.frombuffer(blob, wanted.dtype)
                if len(own) and _have_any(own, wanted):
                    holding.append(page)
        return holding

    def _table(self, pages: list[int]) -> tuple[Table, list[int]]:
        """The records of some pages, and the edges between those."""
        blobs = list(map(codec.expand, self._fetch(pages, "packed")))
        edges = np.cumsum([0, *map(len, blobs)]) // self._dtype.itemsize
        return np.frombuffer(b"".join(blobs), self._dtype), edges.tolist()

    def _texts(
        self, pages: list[int], edges: list[int], chosen: NDArray[np.bool_]
    ) -> Iterator[tuple[int, slice, bytes]]:
        """Each page that has a chosen record, with its place in their table and its lines."""
        counts = np.diff(np.flatnonzero(chosen).searchsorted(edges))
        wanted = {pages[n]: slice(edges[n], edges[n + 1]) for n in np.flatnonzero(counts).tolist()}
        found = self._fetch(list(wanted), "lines") if wanted else []
        for own, packed in zip(wanted.items(), found, strict=True):
            yield *own, codec.expand(packed) + b"\n"

    def _lines(self, pages: list[int], edges: list[int], chosen: NDArray[np.bool_]) -> Lines:
        _, places, texts = zip(*self._texts(pages, edges, chosen), strict=True)
        lines, wanted = Lines.of(b"".join(texts)), np.concatenate([chosen[own] for own in places])
        return lines if wanted.all() else lines[np.flatnonzero(wanted)].compact()

    def _fetch(self, pages: list[int], column: str) -> list[bytes]:
        asked = {"owner": self.owner, "pages": pages}
        rows: Any = self._connection.execute(_column_of_pages(column), asked).all()
        found = dict(rows)
        return [found[page] for page in pages]


def _have_any(own: NDArray[Any], wanted: NDArray[Any]) -> bool:
    """Whether two sorted arrays share a value. The first spans little of the second."""
    near = wanted[wanted.searchsorted(own[0]) : wanted.searchsorted(own[-1], "right")]
    return bool((own[own.searchsorted(near)] == near).any())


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
            is_last_chance = is_apart or (is_full and 8 * segment.size <= LARGEST_SEGMENT)
            if len(group) >= (2 if is_last_chance else _MERGED_AT_LEAST):
                break
            group, size, largest = [], 0, 0
        group.append(segment)
        size, largest = size + segment.size, max(largest, segment.size)
    else:
        group = group if len(group) >= _MERGED_AT_LEAST else []
    return group[::-1]
