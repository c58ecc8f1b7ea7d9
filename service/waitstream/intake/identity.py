"""Digests that tell a repeated row from a new one. They are stored, so they can never change."""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b
from itertools import compress, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.mixing import mix
from waitstream.stats.fields import Columns, Field, Ints, row_count

KEY = np.dtype("V16")
"""The digest of an id in an array. All zeros stands for no id."""

_NO_ROWS = np.empty(0, np.int64)
_NO_KEY = bytes(16)
_BLANK_HASH = blake2b(digest_size=16)
_HASHED_AT_ONCE = 512


def id_keys(ids: Sequence[str | None]) -> NDArray[Any]:
    """The 128-bit BLAKE2b digest of each id's UTF-8."""
    digests = bytearray()
    for start in range(0, len(ids), _HASHED_AT_ONCE):
        part: Any = ids[start : start + _HASHED_AT_ONCE]
        if all(part):
            digests += _digests(part)
        else:
            keys = np.zeros(len(part), KEY)
            named = [id is not None for id in part]
            keys[named] = np.frombuffer(_digests(list(compress(part, named))), KEY)
            digests += keys.tobytes()
    return np.frombuffer(digests, KEY)


def _digests(ids: Sequence[str]) -> bytes:
    # Hashing is an id's greatest cost, so this copies a blank hash and loops in C.
    hashes = list(map(blake2b.copy, repeat(_BLANK_HASH, len(ids))))
    deque(map(blake2b.update, hashes, map(str.encode, ids)), maxlen=0)
    return b"".join(map(blake2b.digest, hashes))


def has_id(keys: NDArray[Any]) -> NDArray[np.bool_]:
    halves = np.ascontiguousarray(keys).view(np.uint64)
    return (halves[::2] | halves[1::2]).astype(bool)


def split_fields(engine: Engine) -> tuple[str, ...]:
    """The fields that say under which split a row was assigned."""
    if not any(field.type == "arm" for field in engine.fields):
        return ()
    return tuple(engine.allocation_defaults(dict.fromkeys(engine.arms, 1.0)))


def content_digests(engine: Engine, columns: Columns) -> Ints:
    """A signed 64-bit digest of each row's arm and values, without its split.

    It is a sum over the fields that do not have their default, so that a later release can add an
    optional field and keep the digests.
    """
    total = np.zeros(row_count(columns), np.uint64)
    ignored = split_fields(engine)
    for field in engine.fields:
        if field.name not in ignored:
            total += field_digests(field, columns[field.name])
    return total.view(np.int64)


def field_digests(field: Field, values: NDArray[Any]) -> NDArray[np.uint64]:
    """One field's term in each row's content digest."""
    if field.type == "levels":
        texts = (" ".join(map(str, sorted(set(levels)))) for levels in values)
        return mix(np.fromiter(map(_word, texts), np.uint64) ^ _word(field.name))
    numbers = values.astype(np.float64) + 0.0  # Adding 0 turns -0 into 0.
    given = numbers == numbers
    if field.default is not None:
        given &= numbers != field.default
    terms: NDArray[np.uint64] = mix(numbers.view(np.uint64) ^ _word(field.name)) * given
    return terms


def first_occurrences(keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """The positions of the rows that repeat an earlier row's id, and of those earlier rows."""
    if len(keys) < 2:
        return _NO_ROWS, _NO_ROWS
    halves = np.ascontiguousarray(keys).view(np.uint64).reshape(-1, 2)
    # Sorting by half of the digest is far quicker, and leaves few rows to compare in full.
    ordered = np.sort(halves[:, 0])
    shared = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    del ordered
    shared = shared[shared != 0]
    if not len(shared):
        return _NO_ROWS, _NO_ROWS
    nearest = np.searchsorted(shared[:-1], halves[:, 0])
    suspects = (shared[nearest] == halves[:, 0]).nonzero()[0]
    del nearest
    suspects = suspects[np.lexsort((halves[suspects, 1], halves[suspects, 0]))]
    new = np.ones(len(suspects), bool)
    new[1:] = keys[suspects[1:]] != keys[suspects[:-1]]
    repeats, firsts = suspects[~new], suspects[new][np.cumsum(new)[~new] - 1]
    order = np.argsort(repeats)
    return repeats[order], firsts[order]


@lru_cache(maxsize=1024)
def _word(text: str) -> np.uint64:
    return np.uint64(int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), "little"))
