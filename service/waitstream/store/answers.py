"""The first answer to each idempotency key.

An answer is mostly the same text as the one before it. So a process stores most as a difference
from the last that it stored for that analysis, and every so often one whole.
"""

import threading
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from sqlalchemy import Connection

from waitstream.store import bulk, codec, tables
from waitstream.store.errors import RowsMissing

Address = tuple[int, bytes]
"""An analysis's key, and an idempotency key's digest."""

_LONGEST_CHAIN = 32
_REMEMBERED_BYTES = 16 << 20


class StoredResponse(NamedTuple):
    """An answer's body, and the digest of the request that it answered."""

    request_digest: bytes
    body: bytes


class _Latest(NamedTuple):
    key_digest: bytes
    packed: bytes
    body: bytes
    chain: int
    """How many answers it takes to read this one."""


class AnswerPacker:
    """Remembers each analysis's latest answer, to pack the next against. Threads may share one."""

    def __init__(self) -> None:
        self._latest: dict[int, _Latest] = {}
        self._size = 0
        self._lock = threading.Lock()

    def rows(
        self, connection: Connection, new: Mapping[int, Mapping[bytes, StoredResponse]]
    ) -> list[bulk.Row]:
        """The rows of `answers` for each analysis's new responses. This itself only reads."""
        known = {key: latest for key in new if (latest := self._latest.get(key))}
        # One that we remember may have been rolled back.
        stored = _find(connection, [(key, latest.key_digest) for key, latest in known.items()])
        bases = {key: known[key] for key, _, _, packed in stored if packed == known[key].packed}
        rows: list[bulk.Row] = []
        for key, responses in new.items():
            base = bases.get(key)
            for key_digest, (request_digest, body) in responses.items():
                if len(body) < codec.WORTH_COMPRESSING:
                    packed = codec.compress(body)
                elif base is None or base.chain == _LONGEST_CHAIN:
                    packed = codec.compress(body)
                    base = _Latest(key_digest, packed, body, 1)
                else:
                    packed = codec.pack_difference(body, base.key_digest, base.body)
                    base = _Latest(key_digest, packed, body, base.chain + 1)
                rows.append((key, key_digest, request_digest, packed))
            if base is not None:
                self._remember(key, base)
        return rows

    def _remember(self, key: int, latest: _Latest) -> None:
        with self._lock:
            if (before := self._latest.pop(key, None)) is not None:
                self._size -= len(before.body) + len(before.packed)
            self._latest[key] = latest
            self._size += len(latest.body) + len(latest.packed)
            if self._size > _REMEMBERED_BYTES:
                self._latest, self._size = {}, 0


def read(
    connection: Connection, wanted: Collection[Address]
) -> Iterator[tuple[Address, StoredResponse]]:
    """Those of the wanted answers that exist."""
    rows = found = _find(connection, wanted)
    packs: dict[Address, bytes] = {}
    while rows:
        packs.update({(key, key_digest): packed for key, key_digest, _, packed in rows})
        bases = {(key, base) for key, _, _, packed in rows if (base := codec.base_of(packed))}
        rows = _find(connection, [address for address in bases if address not in packs])

    def body_of(key: int, key_digest: bytes) -> bytes:
        if (packed := packs.get((key, key_digest))) is None:
            raise RowsMissing("An idempotency key's answer is not in the database.")
        base = codec.base_of(packed)
        return codec.unpack_difference(packed, body_of(key, base)) if base else codec.expand(packed)

    for key, key_digest, request_digest, _ in found:
        yield (key, key_digest), StoredResponse(request_digest, body_of(key, key_digest))


def _find(
    connection: Connection, wanted: Collection[Address]
) -> list[tuple[int, bytes, bytes, bytes]]:
    return bulk.find(connection, tables.answers, list(wanted), by=("subject", "key_digest"))
