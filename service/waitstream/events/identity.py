"""What makes an event the same as an earlier one. The digests are stored, and never change."""

from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.mixing import mix
from waitstream.analysis.names import fold_event
from waitstream.events.columns import distinct, present
from waitstream.events.frames import name_key, number_column, property_columns
from waitstream.events.hashing import Words, hash_text
from waitstream.stats.fields import Ints

GUESSED = "guessed:"
"""Starts the name of a column that is true where the reader filled a property in."""

_SEEDS = (4 << 40, 5 << 40)
_EXACT_DIGITS = 15
_AMOUNT = r"^[$€£]?\s?(-?[0-9]+)(?:[.,]([0-9]+))?\s?[$€£]?$"


def identities(
    events: pl.DataFrame, request_key: str | None = None, start: int = 0
) -> NDArray[Any]:
    """A 16-byte digest of each event: of its `id`, or else of all its fields if it is timed.

    An id is unique within a name, however that is spelled, and within an exposure's experiment.
    An event with neither is known by its place in the request that has this idempotency key.
    Without one it is always new, and its digest is all zeros. `start` is the first one's place.
    """
    digests, no_id = of_ids(events["id"]), ~present(events["id"])
    digests[:, 0] ^= _of_names(events) * ~no_id
    if no_id.any():
        timed = present(events["time"])
        if (rows := no_id & timed).any():
            digests[rows] = _of_fields(events if rows.all() else events.filter(rows))
        if request_key is not None:
            places = np.flatnonzero(no_id & ~timed)
            for half, seed in enumerate(_SEEDS):
                [[word]] = hash_text(pl.Series([request_key]), seed + (1 << 32))
                digests[places, half] = mix(mix((places + start).astype(np.uint64)) ^ word)
    return digests.astype("<u8", copy=False).view("V16").ravel()


def of_ids(ids: pl.Series) -> Words:
    """The two halves of each id's digest. The second stays so in its event's identity."""
    return np.ascontiguousarray(hash_text(ids, *_SEEDS).T)


def _of_names(events: pl.DataFrame) -> Words:
    names, places = distinct(events["event"])
    words = np.frombuffer(b"".join(map(_of_name, [*names, ""])), "<u8").take(places)
    return mix(words ^ events["experiment"].to_numpy().view(np.uint64))


@lru_cache(maxsize=4096)
def _of_name(name: str) -> bytes:
    return blake2b(fold_event(name).encode(), digest_size=8).digest()


def halves(identities: NDArray[Any]) -> Words:
    return np.ascontiguousarray(identities).view("<u8").reshape(-1, 2)


def are_among(digests: Words, wanted: Words) -> NDArray[np.bool_]:
    """Both are in halves. The first half rules out nearly all, and is far quicker to compare."""
    found = pl.Series(digests[:, 0]).is_in(pl.Series(wanted[:, 0]).implode())
    chosen = found.to_numpy(writable=True)
    chosen[chosen] = np.isin(digests[chosen, 1], wanted[:, 1]) if chosen.any() else False
    return chosen


def versions(events: pl.DataFrame, rows: Ints, times: Ints) -> pl.DataFrame:
    """For comparing events of one id: each `row`, its `time`, and a `digest` of all the rest.

    A property counts by the number that it was read as, if any. These digests are never stored.
    """
    digests = mix(events["anonymous"].to_numpy().view(np.uint64))
    for column in property_columns(events.columns):
        cells, number = events[column], number_column(column)
        cells = events[number].fill_null(cells) if number in events else cells
        words = _words(cells.drop_nulls()) ^ np.int64(name_key(column)).view(np.uint64)
        digests[present(cells)] += mix(mix(words))
    return pl.DataFrame({"row": rows, "digest": digests, "time": times})


def _of_fields(events: pl.DataFrame) -> Words:
    """A sum over the fields that have a value, so that the order and number of columns is free."""
    totals = np.zeros((len(events), 2), np.uint64)
    for column in ("key", "anonymous", "name", "time", *property_columns(events.columns)):
        cells = as_sent(events, column)
        rows = present(cells) if cells.null_count() else slice(None)
        words = _words(cells.drop_nulls()) ^ np.int64(name_key(column)).view(np.uint64)
        for half, seed in enumerate(_SEEDS):
            totals[rows, half] += mix(mix(words) + np.uint64(seed))
    return totals


def as_sent(events: pl.DataFrame, column: str) -> pl.Series:
    """A column without what the reader filled in."""
    guessed = GUESSED + column
    if guessed not in events:
        return events[column]
    return events[column].set(events[guessed].fill_null(False), None)


def _words(cells: pl.Series) -> Words:
    """One export writes 3 where the next has 3.0, so a number counts by its value.

    Only the cell decides that: what else its request holds must not change an event's identity.
    """
    if cells.dtype == pl.Int64:
        return cells.to_numpy().view(np.uint64)
    plain = cells.cast(pl.Float64, strict=False)
    if plain.has_nulls() and cells.str.contains(_AMOUNT).any():
        plain = cells.str.replace(_AMOUNT, "${1}.${2}0").cast(pl.Float64, strict=False)
    numbers = plain.to_numpy() + 0.0  # Adding 0 turns -0 into 0.
    is_text = ~(np.abs(numbers) < 10.0**_EXACT_DIGITS)
    words: Words = numbers.view(np.uint64)
    words[is_text] = hash_text(cells.filter(is_text), _SEEDS[0])[0]
    return words


def content_digests(events: pl.DataFrame) -> NDArray[np.int64]:
    """Whose event it is. Two events with one `id` that differ here are a mistake."""
    return mix(events["key"].to_numpy().view(np.uint64)).view(np.int64)
