"""Looking up, adding and removing ids, with the Bloom filters that a process keeps in memory."""

from bisect import bisect_right
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, select

from waitstream.stats.fields import Ints
from waitstream.store import bulk
from waitstream.store.bulk import Statement
from waitstream.store.cache import IdleCache
from waitstream.store.ids import runs
from waitstream.store.ids.runs import (
    DIGEST,
    VALUE,
    Digests,
    Entries,
    Found,
    Hashes,
    IdRun,
    Manifest,
    Words,
    entries_of,
    in_order,
    order_of,
    search,
)
from waitstream.store.tables import id_blocks, recent_ids

FilterCache = IdleCache[int, Words]
"""Filters by their run's token."""

SMALLEST_RUN = 1024
"""Fewer ids than this wait in `recent_ids`."""
TIERS = (1 << 14, 1 << 19)
"""A run is in the first tier that exceeds its size, and a tier's runs are merged once their total
reaches it. Larger runs are left alone, so that no merge holds a transaction for long."""

_RECENT_AT_ONCE = 1 << 14
"""A database of format 1 starts with all of its ids in `recent_ids`. Each write moves this many."""
_IDS_AT_ONCE = 1 << 19
"""Working on an id takes some 150 bytes."""
_BLOCKS_AT_ONCE = 2_000
_FILTER_BYTES_PER_ID = 4
_BLOCK_READ_BYTES = 8_000
"""Reading one block takes about as long as reading this much of a filter."""


class IdIndex:
    """The id indexes of one database. To add or remove, hold a lock that stands for the owner."""

    def __init__(self, cache_bytes: int) -> None:
        self.cache = FilterCache(cache_bytes)

    def open(self, connection: Connection, owners: Collection[int]) -> "OpenIndexes":
        """To work on many owners with few statements."""
        return OpenIndexes(connection, self.cache, owners)

    def look_up(self, connection: Connection, owner: int, digests: Digests) -> Found:
        indexes, starts = self.open(connection, [owner]), range(0, len(digests) or 1, _IDS_AT_ONCE)
        parts = [indexes.look_up({owner: digests[n : n + _IDS_AT_ONCE]})[owner] for n in starts]
        return (
            parts[0] if len(parts) == 1 else Found(*map(np.concatenate, zip(*parts, strict=True)))
        )

    def add(self, connection: Connection, owner: int, digests: Digests, values: Ints) -> None:
        """The digests must be distinct, and absent from the index."""
        for start in range(0, len(digests), _IDS_AT_ONCE):
            some = digests[start : start + _IDS_AT_ONCE], values[start : start + _IDS_AT_ONCE]
            for statement in self.open(connection, [owner]).additions({owner: some}):
                statement(connection)

    def remove(self, connection: Connection, owner: int, digests: Digests) -> None:
        """Digests that are absent are ignored."""
        self.open(connection, [owner]).remove(owner, digests)

    def renew_a_filter(self, connection: Connection, owner: int) -> bool:
        """Rebuild one run whose filter still has the bits of removed ids. False if none has."""
        indexes = self.open(connection, [owner])
        stale = next((run for run in indexes.manifests[owner].runs if run.removed), None)
        if stale is not None:
            indexes.rebuild(owner, stale)
        return stale is not None

    def count(self, connection: Connection, owner: int) -> int:
        manifest = self.open(connection, [owner]).manifests[owner]
        return manifest.recent + sum(run.live for run in manifest.runs)


class _Match(NamedTuple):
    """Some blocks, their entries, and the places of the same digests there and in a look-up."""

    positions: list[int]
    blocks: list[bytes]
    entries: Entries
    in_entries: Ints
    in_wanted: Ints


class OpenIndexes:
    """Some owners' indexes, as a transaction finds them. Open them anew after a change."""

    def __init__(self, connection: Connection, cache: FilterCache, owners: Collection[int]) -> None:
        self._connection, self._cache = connection, cache
        self.manifests = runs.read_manifests(connection, owners)

    def look_up(self, wanted: Mapping[int, Digests]) -> dict[int, Found]:
        """Given each owner's digests, which may repeat."""
        results = {}
        few: dict[int, list[bytes]] = {}
        for owner, digests in wanted.items():
            manifest, count = self.manifests[owner], len(digests)
            found = results[owner] = Found(np.zeros(count, bool), np.zeros(count, np.int64))
            if manifest.recent >= count:
                few[owner] = digests.view(DIGEST).tolist()
            elif manifest.recent:
                recent, _ = self._recent(owner, manifest.recent)
                in_wanted, in_recent = search(recent, entries_of(digests))
                _note(found, in_wanted, recent[in_recent])
            for match in self._matches(owner, digests):
                _note(found, match.in_wanted, match.entries[match.in_entries])
        self._look_up_recent(few, results)
        return results

    def additions(self, new: Mapping[int, tuple[Digests, Ints]]) -> list[Statement]:
        """The statements that add each owner's digests and values. This itself only reads."""
        statements: list[Statement] = []
        rows: list[bulk.Row] = []
        manifests = {}
        for owner, (digests, values) in new.items():
            manifest = self.manifests[owner]
            if manifest.recent + len(digests) < SMALLEST_RUN:
                pairs = zip(digests.view(DIGEST).tolist(), values.tolist(), strict=True)
                rows += [(owner, digest, value) for digest, value in pairs]
                manifests[owner] = manifest._replace(recent=manifest.recent + len(digests))
                continue
            parts = [entries_of(digests, values)]
            if manifest.recent:
                recent, last = self._recent(owner, _RECENT_AT_ONCE)
                parts.append(recent)
                statements.append(partial(_drop_recent, owner=owner, through=last))
                manifest = manifest._replace(recent=manifest.recent - len(recent))
            manifests[owner] = self._with_run(owner, manifest, parts, statements)
        statements.append(partial(bulk.insert, table=recent_ids, rows=rows))
        statements.append(partial(runs.write_manifests, manifests=manifests))
        return statements

    def remove(self, owner: int, digests: Digests) -> None:
        connection, manifest = self._connection, self.manifests[owner]
        gone = []
        if manifest.recent:
            statement = (
                f"DELETE FROM recent_ids WHERE subject = {owner:d} "
                "AND id_digest IN (SELECT * FROM {given}) RETURNING 1"
            )
            gone = bulk.run(connection, statement, [(d,) for d in digests.view(DIGEST).tolist()])
        kept, starts = list(manifest.runs), [run.start for run in manifest.runs]
        for match in self._matches(owner, digests):
            rewritten = []
            for position, block, removed in _without_matches(match):
                rewritten.append((owner, position, block))
                index = bisect_right(starts, position) - 1
                kept[index] = kept[index]._replace(removed=kept[index].removed + removed)
            bulk.upsert(connection, id_blocks, rewritten)
        manifest = Manifest(manifest.recent - len(gone), tuple(kept))
        if manifest != self.manifests[owner]:
            self._set_manifest(owner, manifest)
        for run in kept:
            if run in self.manifests[owner].runs and run.removed > run.live:
                self.rebuild(owner, run)

    def rebuild(self, owner: int, run: IdRun) -> None:
        """Store a run anew at its true size, with a filter of only the ids that it still has."""
        statements: list[Statement] = []
        manifest, entries = self._without_run(owner, self.manifests[owner], run, statements)
        if len(entries):
            manifest = self._with_run(owner, manifest, [entries], statements)
        for statement in statements:
            statement(self._connection)
        self._set_manifest(owner, manifest)

    def _set_manifest(self, owner: int, manifest: Manifest) -> None:
        self.manifests[owner] = manifest
        runs.write_manifests(self._connection, {owner: manifest})

    def _recent(self, owner: int, limit: int) -> tuple[Entries, bytes]:
        """The owner's first entries in `recent_ids`, and the last of their digests."""
        query = select(recent_ids.c.id_digest, recent_ids.c.row_digest).filter_by(subject=owner)
        rows = self._connection.execute(query.order_by(recent_ids.c.id_digest).limit(limit)).all()
        digests = b"".join([digest for digest, _ in rows])
        values = [value for _, value in rows]
        return entries_of(np.frombuffer(digests, DIGEST), values), digests[-DIGEST.itemsize :]

    def _look_up_recent(self, wanted: dict[int, list[bytes]], results: dict[int, Found]) -> None:
        pairs = [(owner, digest) for owner, digests in wanted.items() for digest in digests]
        rows = bulk.find(self._connection, recent_ids, pairs, by=("subject", "id_digest"))
        values = {(owner, digest): value for owner, digest, value in rows}
        for owner in {owner for owner, _ in values}:
            for position, digest in enumerate(wanted[owner]):
                if (value := values.get((owner, digest))) is not None:
                    results[owner].present[position] = True
                    results[owner].values[position] = value

    def _matches(self, owner: int, digests: Digests) -> Iterator[_Match]:
        """Search the blocks that may hold the digests, a bounded number at a time."""
        if not self.manifests[owner].runs or not len(digests):
            return
        wanted = entries_of(digests)
        order = order_of(wanted)  # Filters are then read from front to back.
        wanted = wanted.take(order, axis=0)
        asked, places = self._candidates(owner, wanted)
        if not len(asked):
            return
        firsts = np.flatnonzero(np.diff(places, prepend=-1))
        edges = np.append(firsts, len(places))
        for start in range(0, len(firsts), _BLOCKS_AT_ONCE):
            stop = min(start + _BLOCKS_AT_ONCE, len(firsts))
            positions = places[firsts[start:stop]].tolist()
            blocks = runs.read_blocks(self._connection, owner, positions)
            entries, chosen = runs.unpack(blocks), asked[edges[start] : edges[stop]]
            in_chosen, in_entries = search(entries, wanted.take(chosen, axis=0))
            yield _Match(positions, blocks, entries, in_entries, order[chosen[in_chosen]])

    def _candidates(self, owner: int, wanted: Entries) -> tuple[Ints, Ints]:
        """Pairs of a place in `wanted` and a block that may hold it, in order of block."""
        hashes = Hashes(wanted)
        asked, places = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for run in self.manifests[owner].runs:
            words = self._filter(owner, run, len(wanted))
            passing = np.arange(len(wanted)) if words is None else hashes.passing(words)
            if len(passing):
                asked.append(passing)
                places.append(run.start + 1 + hashes.buckets(run.blocks, passing))
        return np.concatenate(asked), np.concatenate(places)

    def _filter(self, owner: int, run: IdRun, look_ups: int) -> Words | None:
        """None if it cannot be kept, and reading the blocks costs less than reading it."""
        words = self._cache.get(run.token)
        if words is None:
            size = run.size * _FILTER_BYTES_PER_ID
            if self._cache.make_room(size) or size < look_ups * _BLOCK_READ_BYTES:
                words = runs.read_filter(self._connection, owner, run)
                self._cache.offer(run.token, words, words.nbytes)
        return words

    def _with_run(
        self, owner: int, manifest: Manifest, parts: list[Entries], statements: list[Statement]
    ) -> Manifest:
        """Plan a run of `parts`, merged with the runs of each tier that it fills."""
        size = sum(map(len, parts))
        for floor, ceiling in zip((0, *TIERS), TIERS, strict=False):
            tier = [run for run in manifest.runs if floor <= run.live < ceiling]
            total = size + sum(run.live for run in tier)
            if floor <= size < ceiling <= total:
                for run in tier:
                    manifest, entries = self._without_run(owner, manifest, run, statements)
                    parts.append(entries)
                size = total
        start = manifest.runs[-1].end if manifest.runs else 0
        run, words, blocks = runs.build(in_order(np.concatenate(parts)), start)
        self._cache.offer(run.token, words, words.nbytes)
        statements.append(partial(runs.write, owner=owner, start=start, blocks=blocks))
        return manifest._replace(runs=(*manifest.runs, run))

    def _without_run(
        self, owner: int, manifest: Manifest, run: IdRun, statements: list[Statement]
    ) -> tuple[Manifest, Entries]:
        """Plan to drop a run, and give its entries."""
        statements.append(partial(runs.drop, owner=owner, run=run))
        self._cache.discard(run.token)
        others = tuple(other for other in manifest.runs if other != run)
        return manifest._replace(runs=others), runs.read_whole(self._connection, owner, run)


def _note(found: Found, positions: Ints, entries: Entries) -> None:
    found.present[positions] = True
    found.values[positions] = entries.view("<i8")[:, VALUE]


def _drop_recent(connection: Connection, owner: int, through: bytes) -> None:
    own = recent_ids.c.subject == owner
    connection.execute(delete(recent_ids).where(own, recent_ids.c.id_digest <= through))


def _without_matches(match: _Match) -> Iterator[tuple[int, bytes, int]]:
    """Each block that has a match: its position, its other entries, and how many it loses."""
    matched = np.zeros(len(match.entries), bool)
    matched[match.in_entries] = True
    start = 0
    for position, block in zip(match.positions, match.blocks, strict=True):
        own = slice(start, start + len(block) // match.entries.strides[0])
        if lost := int(np.count_nonzero(matched[own])):
            yield position, match.entries[own][~matched[own]].tobytes(), lost
        start = own.stop
