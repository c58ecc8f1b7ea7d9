"""A fixed hash of a column of text. Its values are stored, so it can never change."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.mixing import mix
from waitstream.events.columns import SHORT, present
from waitstream.stats.fields import Ints

Words = NDArray[np.uint64]

_BLOCK = 1 << 15
_MASKS = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


def hash_text(texts: pl.Series, *seeds: int) -> Words:
    """For each seed, a row with 64 bits from each text's UTF-8, and 0 for a null.

    It starts from the seed and the length, and mixes in eight bytes at a time.
    """
    hashes = np.zeros((len(seeds), len(texts)), np.uint64)
    if texts.null_count() < len(texts):
        parts = [_hash_block(*block, np.array(seeds, np.uint64)) for block in _blocks(texts)]
        hashes[:, present(texts) if texts.null_count() else slice(None)] = np.hstack(parts)
    return hashes


def _blocks(texts: pl.Series) -> Iterator[tuple[bytes, Ints]]:
    """The bytes of some texts, one after another, and the length of each."""
    if len(texts) <= SHORT:
        encoded = [text.encode() for text in texts.to_list() if text is not None]
        yield b"".join(encoded), np.fromiter(map(len, encoded), np.int64)
        return
    texts = texts.drop_nulls()
    for block in (texts.slice(start, _BLOCK) for start in range(0, len(texts), _BLOCK)):
        lengths = block.str.len_bytes().to_numpy().astype(np.int64)
        yield block.str.join("").cast(pl.Binary).item(), lengths


def _hash_block(data: bytes, lengths: Ints, seeds: Words) -> Words:
    word_at = np.ndarray(len(data) + 1, "<u8", data + bytes(8), strides=(1,))
    starts = lengths.cumsum() - lengths
    hashes = mix(lengths.astype(np.uint64) + seeds[:, None])
    shortest = int(lengths.min())
    for done in range(0, int(lengths.max()), 8):
        rows = slice(None) if done < shortest else np.flatnonzero(lengths > done)
        words = word_at[starts[rows] + done]
        if done + 8 > shortest:
            words &= _MASKS[np.minimum(lengths[rows] - done, 8)]
        hashes[:, rows] = mix(hashes[:, rows] ^ words)
    return hashes


def keys_of(texts: pl.Series | list[str], seed: int) -> Ints:
    """The hashes as signed numbers, which databases store."""
    column = texts if isinstance(texts, pl.Series) else pl.Series(texts, dtype=pl.String)
    return hash_text(column, seed).ravel().view(np.int64)
