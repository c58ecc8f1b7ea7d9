"""The first answer to each idempotency key.

An answer is mostly the same text as the one before it. So a process stores most as a difference
from the last that it stored for that analysis, and every so often one whole.
"""

import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from sqlalchemy import Connection, LargeBinary, func, select

from waitstream.store import bulk, codec, tables
from waitstream.store.errors import RowsMissing

Address = tuple[int, bytes]
"""An analysis's key, and an idempotency key's digest."""

_LONGEST_CHAIN = 32
_SEARCHED_AT_ONCE = 500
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

    @cache
    def body_of(key: int, key_digest: bytes) -> bytes:
        if (packed := packs.get((key, key_digest))) is None:
            raise RowsMissing("An idempotency key's answer is not in the database.")
        base = codec.base_of(packed)
        return codec.unpack_difference(packed, body_of(key, base)) if base else codec.expand(packed)

    for key, key_digest, request_digest, _ in found:
        yield (key, key_digest), StoredResponse(request_digest, body_of(key, key_digest))


def containing(
    connection: Connection, key: int, after: bytes, is_wanted: Callable[[bytes], bool]
) -> tuple[list[bytes], bytes | None]:
    """Search some answers: the key digests of those wanted, and the next `after` if any is left."""
    column = tables.answers.c.key_digest
    query = select(column).where(tables.answers.c.subject == key, column > after)
    digests = connection.scalars(query.order_by(column).limit(_SEARCHED_AT_ONCE)).all()
    found = read(connection, [(key, digest) for digest in digests])
    wanted = [digest for (_, digest), response in found if is_wanted(response.body)]
    return wanted, digests[-1] if digests else None


def rewrite(
    connection: Connection, key: int, digests: Sequence[bytes], change: Callable[[bytes], bytes]
) -> None:
    """Change some answers of a locked analysis, and store whole the differences from them."""
    table, starts = tables.answers, [codec.start_of_difference(digest) for digest in digests]
    is_dependent = func.substr(table.c.packed, 1, len(starts[0]), type_=LargeBinary).in_(starts)
    query = select(table.c.key_digest).where(table.c.subject == key, is_dependent)
    affected = {*digests, *connection.scalars(query)}
    rows = [
        (key, digest, request, codec.compress(change(body) if digest in digests else body))
        for (_, digest), (request, body) in read(connection, [(key, each) for each in affected])
    ]
    bulk.upsert(connection, table, rows)


def _find(
    connection: Connection, wanted: Collection[Address]
) -> list[tuple[int, bytes, bytes, bytes]]:
    return bulk.find(connection, tables.answers, list(wanted), by=("subject", "key_digest"))
