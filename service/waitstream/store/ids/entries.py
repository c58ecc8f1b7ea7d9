"""The index's entries as arrays: sorting, searching and Bloom filters. All of it is stored format.

An entry is three little-endian words: its key, which is the XOR of the digest's halves; the second
half; and the value. Unlike the first half, the key stays uniform among digests that were picked in
their own order, as the table of recent ids gives them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from waitstream.stats.fields import Ints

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
