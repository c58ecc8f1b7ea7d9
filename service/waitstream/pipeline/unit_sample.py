"""The hashes of ids that a state keeps, as base64.

The sample of units has those of lowest rank: each a fingerprint, and then a mark of its row. A
sketch has the lowest of a set of ids' digests, from which the size of the set follows.
"""

import math
from base64 import b64decode, b64encode
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.intake.batch import Batch, Sighting
from waitstream.intake.units import FINGERPRINT_BYTES, RANK_BYTES, rank_of

KEPT_UNITS = 64
_SKETCHED = 256
_MARK_BYTES = 2
_ENTRY_BYTES = FINGERPRINT_BYTES + _MARK_BYTES


def with_batch(sample: str, batch: Batch, rows_before: int) -> str | None:
    """The sample once these accepted rows have joined, or None if they repeat a unit."""
    sightings, kept = _accepted(batch), b64decode(sample)
    if len({sighting.text for sighting, _ in sightings}) < len(sightings):
        return None
    if len(kept) == KEPT_UNITS * _ENTRY_BYTES:
        highest = kept[-_ENTRY_BYTES:-_MARK_BYTES]
        sightings = [each for each in sightings if each[0].fingerprint <= highest]
    if not sightings:
        return sample
    entries = _entries(kept)
    known = {entry[:FINGERPRINT_BYTES] for entry in entries}
    if any(sighting.fingerprint in known for sighting, _ in sightings):
        return None
    entries += [each.fingerprint + _mark(rows_before + row) for each, row in sightings]
    return _packed(sorted(entries)[:KEPT_UNITS])


def of_first_rows(sample: str, rows: int) -> str:
    """The sample with only those units that are certain to be among the first `rows` rows."""
    return _packed(e for e in _entries(b64decode(sample)) if e[FINGERPRINT_BYTES:] < _mark(rows))


def without_ids(sample: str, ids: Iterable[str]) -> str:
    ranks = set(map(rank_of, ids))
    return _packed(e for e in _entries(b64decode(sample)) if e[:RANK_BYTES] not in ranks)


def sketched(sketch: str, digests: Iterable[bytes]) -> tuple[str, int]:
    """The sketch with these ids, and their number: exact up to 255, then within about 6%."""
    heads = np.frombuffer(b64decode(sketch) + b"".join(each[:4] for each in digests), ">u4")
    lowest = np.unique(heads)[:_SKETCHED].astype(">u4")
    size = len(lowest) if len(lowest) < _SKETCHED else (_SKETCHED - 1) * 2**32 // int(lowest[-1])
    return b64encode(lowest.tobytes()).decode(), size


def sketch_without(sketch: str, digests: Iterable[bytes]) -> str:
    kept, gone = b64decode(sketch), {each[:4] for each in digests}
    return _packed(kept[i : i + 4] for i in range(0, len(kept), 4) if kept[i : i + 4] not in gone)


def sketch_within(sketch: str, digests: NDArray[Any]) -> tuple[str, float]:
    """The part of a sketch that is among these ids, and its share of the whole."""
    heads = np.frombuffer(b64decode(sketch), ">u4")
    kept = heads[np.isin(heads, digests.view(">u4")[::4])]
    return b64encode(kept.tobytes()).decode(), len(kept) / max(len(heads), 1)


def _accepted(batch: Batch) -> list[tuple[Sighting, int]]:
    """The sightings whose rows are still in the batch, each with its position there."""
    sightings = batch.units.sightings if batch.units else ()
    if batch.origins is None:
        return [(sighting, sighting.origin) for sighting in sightings]
    rows = np.isin(batch.origins, [sighting.origin for sighting in sightings]).nonzero()[0]
    places = dict(zip(batch.origins[rows].tolist(), rows.tolist(), strict=True))
    return [(each, places[each.origin]) for each in sightings if each.origin in places]


def _mark(position: int) -> bytes:
    """A row's position in two bytes, on a log scale that keeps it to a thousandth."""
    return int(1024 * math.log2(position + 1)).to_bytes(_MARK_BYTES)


def _entries(kept: bytes) -> list[bytes]:
    return [kept[start : start + _ENTRY_BYTES] for start in range(0, len(kept), _ENTRY_BYTES)]


def _packed(entries: Iterable[bytes]) -> str:
    return b64encode(b"".join(entries)).decode()
