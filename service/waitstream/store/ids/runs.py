"""How runs are stored, and each owner's manifest of them."""

import secrets
import struct
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, select

from waitstream.store import bulk
from waitstream.store.errors import RowsMissing
from waitstream.store.ids.entries import WORD, Entries, Hashes, Words
from waitstream.store.tables import id_blocks, id_manifests

IDS_PER_BLOCK = 150
"""On average. Such a block fits a page of SQLite, and two fit one of PostgreSQL."""

_RUN = struct.Struct("<5q")
_BLOCKS_AT_ONCE = 1_000


class Run(NamedTuple):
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
    runs: tuple[Run, ...] = ()


def read_manifests(connection: Connection, owners: Collection[int]) -> dict[int, Manifest]:
    query = (
        "SELECT subject, recent, runs FROM id_manifests WHERE subject IN (SELECT * FROM {given})"
    )
    manifests = dict.fromkeys(owners, Manifest())
    for owner, recent, runs in bulk.run(connection, query, [(owner,) for owner in owners]):
        manifests[owner] = Manifest(recent, tuple(map(Run._make, _RUN.iter_unpack(runs))))
    return manifests


def write_manifests(connection: Connection, manifests: dict[int, Manifest]) -> None:
    rows = [
        (owner, manifest.recent, b"".join([_RUN.pack(*run) for run in manifest.runs]))
        for owner, manifest in manifests.items()
    ]
    bulk.upsert(connection, id_manifests, rows)


def build(entries: Entries, start: int) -> tuple[Run, Words, list[bytes]]:
    """A run of entries that are in order, its filter, and what to store from `start` on."""
    run = Run(secrets.randbits(63), start, len(entries) // IDS_PER_BLOCK + 1, len(entries))
    hashes = Hashes(entries)
    words = hashes.filter()
    edges = hashes.buckets(run.blocks).searchsorted(np.arange(run.blocks + 1)).tolist()
    return run, words, [words.tobytes(), *(entries[a:b].tobytes() for a, b in pairwise(edges))]


def write(connection: Connection, owner: int, start: int, blocks: list[bytes]) -> None:
    rows = [(owner, position, block) for position, block in enumerate(blocks, start)]
    for first in range(0, len(rows), _BLOCKS_AT_ONCE):
        bulk.insert(connection, id_blocks, rows[first : first + _BLOCKS_AT_ONCE])


def drop(connection: Connection, owner: int, run: Run) -> None:
    own = id_blocks.c.position.between(run.start, run.end - 1)
    connection.execute(delete(id_blocks).where(id_blocks.c.subject == owner, own))


def read_whole(connection: Connection, owner: int, run: Run) -> Entries:
    own = id_blocks.c.position.between(run.start + 1, run.end - 1)
    query = select(id_blocks.c.packed).where(id_blocks.c.subject == owner, own)
    entries = unpack(connection.scalars(query).all())
    if len(entries) != run.live:
        raise _damaged()
    return entries


def read_filter(connection: Connection, owner: int, run: Run) -> Words:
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
