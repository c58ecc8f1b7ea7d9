"""What is left of an erased id: a keyed hash, by which it is known if it arrives again."""

from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from waitstream.stats.fields import Ints
from waitstream.store.database import Database
from waitstream.store.events.head import ERASED, Head


class Tombstones:
    """An event's id is given by its key, and a posted row's by its digest."""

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
            self._index.add(self._connection, ERASED, new, np.zeros(len(new), np.int64))

    def _keyed(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.frombuffer(b"".join(map(self._digest, values.tolist())), "V16")

    def _digest(self, value: bytes) -> bytes:
        hashing = self._hash.copy()
        hashing.update(value)
        return hashing.digest()
