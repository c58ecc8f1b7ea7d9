"""Erasures: the ids of those under way, and the keyed hashes that are all that is left after."""

from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray
from sqlalchemy import Connection, insert, select, update

from waitstream.stats.fields import Ints
from waitstream.store import codec, tasks
from waitstream.store.database import Database
from waitstream.store.events.head import ERASED, Head
from waitstream.store.tables import erasures

ERASE = "erase"
"""The kind of task that carries out an erasure. Its key is the erasure's id."""


class StoredErasure(NamedTuple):
    """An erasure, and what it has removed so far."""

    id: str
    units: int
    units_done: int = 0
    """How many of the units have lost their events."""
    events: int = 0
    rows: int = 0
    pending: bytes | None = None
    """Its `ErasedIds`, packed, until it is finished."""


class ErasedIds(NamedTuple):
    """The ids as given, and their keys in the log with those of devices that were theirs alone."""

    texts: list[str]
    keys: Ints

    def pack(self) -> bytes:
        return codec.compress(orjson.dumps([self.texts, self.keys.tolist()]))

    @classmethod
    def unpack(cls, *packed: bytes) -> "ErasedIds":
        parts = [orjson.loads(codec.expand(each)) for each in packed]
        keys = np.array([key for _, keys in parts for key in keys], np.int64)
        return cls([text for texts, _ in parts for text in texts], keys)


def add(connection: Connection, erasure: StoredErasure) -> None:
    connection.execute(insert(erasures).values(erasure._asdict()))
    tasks.schedule(connection, ERASE, erasure.id)


def find(connection: Connection, id: str) -> StoredErasure | None:
    row = connection.execute(select(erasures).filter_by(id=id)).one_or_none()
    return None if row is None else StoredErasure._make(row)


def count(connection: Connection, id: str, **more: int) -> None:
    totals = {name: erasures.c[name] + number for name, number in more.items()}
    connection.execute(update(erasures).filter_by(id=id).values(totals))


def set_pending(connection: Connection, id: str, pending: bytes | None) -> None:
    connection.execute(update(erasures).filter_by(id=id).values(pending=pending))


def is_running(connection: Connection, id: str) -> bool:
    return id in tasks.keys_of(connection, ERASE)


def are_running(connection: Connection) -> bool:
    return bool(tasks.keys_of(connection, ERASE))


def hidden(connection: Connection) -> ErasedIds:
    """The ids of the erasures that are under way, which no answer may show."""
    running = erasures.c.id.in_(tasks.keys_of(connection, ERASE))
    packed = connection.scalars(select(erasures.c.pending).where(running))
    return ErasedIds.unpack(*filter(None, packed))


class Tombstones:
    """The hashes by which an erased id is known if it arrives again.

    An event's id is given by its key, and a posted row's by its digest.
    """

    def __init__(self, database: Database, connection: Connection, head: Head) -> None:
        self._index, self._connection = database.ids, connection
        self._hash = blake2b(key=head.erasure_secret, digest_size=16)

    def has_keys(self, keys: Ints) -> NDArray[np.bool_]:
        distinct, places = np.unique(keys, return_inverse=True)
        return self.has_digests(distinct.astype("<i8").view("V8"))[places]

    def has_digests(self, digests: NDArray[Any]) -> NDArray[np.bool_]:
        return self._index.look_up(self._connection, ERASED, self._keyed(digests)).present

    def add(self, keys: Ints, digests: NDArray[Any]) -> None:
        """Hold the log's lock."""
        for given in (keys.astype("<i8").view("V8"), digests):
            new = self._keyed(given[~self.has_digests(given)])
            if not len(new):
                continue
            self._index.add(self._connection, ERASED, new, np.zeros(len(new), np.int64))

    def _keyed(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.frombuffer(b"".join(map(self._digest, values.tolist())), "V16")

    def _digest(self, value: bytes) -> bytes:
        hashing = self._hash.copy()
        hashing.update(value)
        return hashing.digest()
