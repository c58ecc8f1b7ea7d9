"""A fixed hash of a column of text. Its values are stored, so it can never change."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.core.fields import Ints
from waitstream.core.mixing import mix

Words = NDArray[np.uint64]

_BLOCK = 1 << 15
_MASKS = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


def hash_text(texts: pl.Series, seed: int) -> Words:
    """64 bits from each text's UTF-8, and 0 for a null.

    It starts from the seed and the length, and mixes in eight bytes at a time.
    """
    if texts.null_count():
        hashes = np.zeros(len(texts), np.uint64)
        hashes[texts.is_not_null().to_numpy()] = hash_text(texts.drop_nulls(), seed)
        return hashes
    blocks = (texts.slice(start, _BLOCK) for start in range(0, len(texts), _BLOCK))
    return np.concatenate([np.empty(0, np.uint64), *(_hash_block(b, seed) for b in blocks)])


def _hash_block(texts: pl.Series, seed: int) -> Words:
    lengths = texts.str.len_bytes().to_numpy().astype(np.int64)
    data = texts.str.join("").cast(pl.Binary).item() + bytes(8)
    word_at = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    starts = lengths.cumsum() - lengths
    hashes = mix(lengths.astype(np.uint64) + np.uint64(seed))
    shortest = int(lengths.min())
    for done in range(0, int(lengths.max()), 8):
        if done + 8 <= shortest:
            hashes = mix(hashes ^ word_at[starts + done])
        else:
            rows = np.flatnonzero(lengths > done)
            words = word_at[starts[rows] + done] & _MASKS[np.minimum(lengths[rows] - done, 8)]
            hashes[rows] = mix(hashes[rows] ^ words)
    return hashes


def keys_of(texts: pl.Series | list[str], seed: int) -> Ints:
    """The hashes as signed numbers, which databases store."""
    return hash_text(pl.Series(texts, dtype=pl.String), seed).view(np.int64)
