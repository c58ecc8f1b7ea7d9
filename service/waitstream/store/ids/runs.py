"""Runs of the id index: their entries, Bloom filters, blocks and manifests. All are stored formats.

An entry is three little-endian words: its key, which is the XOR of the digest's halves; the second
half; and the value. Unlike the first half, the key stays uniform among digests that were picked in
their own order, as the table of recent ids gives them.
"""

import secrets
import struct
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, delete, select

from waitstream.stats.fields import Ints
from waitstream.store import bulk
from waitstream.store.errors import RowsMissing
from waitstream.store.tables import id_blocks, id_manifests

DIGEST = np.dtype("V16")
WORD = np.dtype("<u8")
KEY, TAIL, VALUE = range(3)

Digests = NDArray[Any]
Words = NDArray[np.uint64]
Entries = Words
"""One row for each entry."""

_IDS_PER_WORD = 4
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)


class Found(NamedTuple):
    """For each digest, whether the index has it, and if so its value."""

    present: NDArray[np.bool_]
    values: Ints


def entries_of(digests: Digests, values: Any = 0) -> Entries:
    halves = np.ascontiguousarray(digests).view(WORD).reshape(-1, 2)
    entries = np.empty((len(halves), 3), WORD)
    entries[:, KEY] = halves[:, 0] ^ halves[:, 1]
    entries[:, TAIL] = halves[:, 1]
    entries.view("<i8")[:, VALUE] = values
    return entries


def order_of(entries: Entries) -> Ints:
    """The order of a run: by the top half of the key, which is all that places an entry in it."""
    # Sorting the positions along with the keys is several times quicker than `argsort`.
    packed = entries[:, KEY] & ~_LOW_HALF | np.arange(len(entries), dtype=np.uint64)
    packed.sort()
    return (packed & _LOW_HALF).view(np.int64)


def in_order(entries: Entries) -> Entries:
    return entries.take(order_of(entries), axis=0)


def search(entries: Entries, wanted: Entries) -> tuple[Ints, Ints]:
    """The positions in `wanted`, and in `entries`, of the digests that both have."""
    order = order_of(entries)
    tops, wanted_tops = entries[order, KEY] >> _HALF, wanted[:, KEY] >> _HALF
    asked, places = np.arange(len(wanted)), tops.searchsorted(wanted_tops)
    hits = [(asked[:0], asked[:0])]
    while len(asked) and len(tops):  # It goes round again only for keys that share their top half.
        near = (places < len(tops)) & (tops.take(places, mode="clip") == wanted_tops[asked])
        asked, places = asked[near], places[near]
        at = order[places]
        same = (entries[at, KEY] == wanted[asked, KEY]) & (entries[at, TAIL] == wanted[asked, TAIL])
        hits.append((asked[same], at[same]))
        asked, places = asked[~same], places[~same] + 1
    in_wanted, in_entries = zip(*hits, strict=True)
    return np.concatenate(in_wanted), np.concatenate(in_entries)


def _three_bit_masks() -> Words:
    numbers = np.arange(1 << 16, dtype=np.uint64)
    first, second, third = (np.uint64(1) << (numbers >> np.uint64(n) & 63) for n in (0, 5, 10))
    return (first | second | third).astype(np.uint64)


_MASKS = _three_bit_masks()


class Hashes:
    """Where some entries fall among a run's blocks and in its filter.

    A filter is two rows of words. An entry's key picks a column, and its tail six bits in each row.
    That takes four bytes an id, and passes about one absent id in 10,000.
    """

    def __init__(self, entries: Entries) -> None:
        self._tops = entries[:, KEY] >> _HALF
        parts = _MASKS.take(entries.view("<u2")[:, 4 * TAIL : 4 * TAIL + 4].T)
        self._masks = parts[:2] | parts[2:]

    def buckets(self, count: int, chosen: Ints | None = None) -> Ints:
        """Which of `count` equal ranges of keys each is in."""
        tops = self._tops if chosen is None else self._tops[chosen]
        return (tops * np.uint64(count) >> _HALF).view(np.int64)

    def filter(self) -> Words:
        """The filter of these entries, which must be in order."""
        words = np.zeros((2, len(self._tops) // _IDS_PER_WORD + 1), WORD)
        columns = self.buckets(words.shape[1])
        starts = np.flatnonzero(np.diff(columns, prepend=-1))
        words[:, columns[starts]] = np.bitwise_or.reduceat(self._masks, starts, axis=1)
        return words

    def passing(self, words: Words) -> Ints:
        """The positions of the entries that the filter's run may have."""
        columns = self.buckets(words.shape[1])
        first = self._masks[0]
        passed: Ints = (words[0].take(columns) & first == first).nonzero()[0]
        if not len(passed):
            return passed
        second = self._masks[1, passed]
        survivors: Ints = passed[words[1].take(columns[passed]) & second == second]
        return survivors


IDS_PER_BLOCK = 150
"""On average. Such a block fits a page of SQLite, and two fit one of PostgreSQL."""

_RUN = struct.Struct("<5q")
_BLOCKS_AT_ONCE = 1_000


class IdRun(NamedTuple):
    """Sorted entries in `id_blocks`: a filter at `start`, then a block for each range of keys."""

    token: int
    """Random, so that no other run has it, even after a rollback."""
    start: int
    blocks: int
    size: int
    removed: int = 0

    @property
    def end(self) -> int:
        return self.start + 1 + self.blocks

    @property
    def live(self) -> int:
        return self.size - self.removed


class Manifest(NamedTuple):
    """All that an owner has: a number of rows in `recent_ids`, and runs in order of `start`."""

    recent: int = 0
    runs: tuple[IdRun, ...] = ()


def read_manifests(connection: Connection, owners: Collection[int]) -> dict[int, Manifest]:
    query = (
        "SELECT subject, recent, runs FROM id_manifests WHERE subject IN (SELECT * FROM {given})"
    )
    manifests = dict.fromkeys(owners, Manifest())
    for owner, recent, runs in bulk.run(connection, query, [(owner,) for owner in owners]):
        manifests[owner] = Manifest(recent, tuple(map(IdRun._make, _RUN.iter_unpack(runs))))
    return manifests


def write_manifests(connection: Connection, manifests: dict[int, Manifest]) -> None:
    rows = [
        (owner, manifest.recent, b"".join([_RUN.pack(*run) for run in manifest.runs]))
        for owner, manifest in manifests.items()
    ]
    bulk.upsert(connection, id_manifests, rows)


def build(entries: Entries, start: int) -> tuple[IdRun, Words, list[bytes]]:
    """A run of entries that are in order, its filter, and what to store from `start` on."""
    run = IdRun(secrets.randbits(63), start, len(entries) // IDS_PER_BLOCK + 1, len(entries))
    hashes = Hashes(entries)
    words = hashes.filter()
    edges = hashes.buckets(run.blocks).searchsorted(np.arange(run.blocks + 1)).tolist()
    return run, words, [words.tobytes(), *(entries[a:b].tobytes() for a, b in pairwise(edges))]


def write(connection: Connection, owner: int, start: int, blocks: list[bytes]) -> None:
    rows = [(owner, position, block) for position, block in enumerate(blocks, start)]
    for first in range(0, len(rows), _BLOCKS_AT_ONCE):
        bulk.insert(connection, id_blocks, rows[first : first + _BLOCKS_AT_ONCE])


def drop(connection: Connection, owner: int, run: IdRun) -> None:
    own = id_blocks.c.position.between(run.start, run.end - 1)
    connection.execute(delete(id_blocks).where(id_blocks.c.subject == owner, own))


def read_whole(connection: Connection, owner: int, run: IdRun) -> Entries:
    own = id_blocks.c.position.between(run.start + 1, run.end - 1)
    query = select(id_blocks.c.packed).where(id_blocks.c.subject == owner, own)
    entries = unpack(connection.scalars(query).all())
    if len(entries) != run.live:
        raise _damaged()
    return entries


def read_filter(connection: Connection, owner: int, run: IdRun) -> Words:
    [packed] = read_blocks(connection, owner, [run.start])
    return np.frombuffer(packed, WORD).reshape(2, -1)


def read_blocks(connection: Connection, owner: int, positions: Sequence[int]) -> list[bytes]:
    wanted = [(owner, position) for position in positions]
    found = bulk.find(connection, id_blocks, wanted, by=("subject", "position"))
    if len(found) != len(wanted):
        raise _damaged()
    blocks = {position: packed for _, position, packed in found}
    return [blocks[position] for position in positions]


def unpack(blocks: Sequence[bytes]) -> Entries:
    return np.frombuffer(b"".join(blocks), WORD).reshape(-1, 3)


def _damaged() -> RowsMissing:
    return RowsMissing("A part of the id index is not in the database.")
