"""Which rows history keeps: an even grid that thins as the stream grows.

The spacing is a power of two, so each grid is part of every earlier one. A stream therefore
stores about 512 checkpoints for each doubling of its length, whatever its batching, and reading
its history takes the same time at any length.
"""

import struct
from collections.abc import Sequence

import numpy as np

from waitstream.core.engines.base import Checkpoint, State
from waitstream.core.fields import Floats

GRID_BITS = 10
ADDED_POINTS = 2
"""History adds the decision and the present to the checkpoints."""


def spacing(rows: int) -> int:
    return 1 << max(0, rows.bit_length() - GRID_BITS)


def checkpoint_rows(after: int, through: int, rows: int) -> range:
    """The rows in (after, through] to keep, in a batch that brings the stream to `rows`."""
    every = spacing(rows)
    return range(after - after % every + every, through + 1, every)


def history_rows(rows: int, points: int) -> list[int]:
    """The checkpoints to load for a history of at most `points` points (at least 2).

    >>> history_rows(100, points=6)
    [20, 40, 60, 80]
    """
    kept = checkpoint_rows(0, rows - 1, rows)
    wanted = points - ADDED_POINTS
    if len(kept) <= wanted:
        return list(kept)
    return [kept[(len(kept) + 1) * index // (wanted + 1) - 1] for index in range(1, wanted + 1)]


def pack_one(row: int, values: Sequence[float]) -> Checkpoint:
    return Checkpoint(row, struct.pack(f"<{len(values)}d", *values))


def pack_many(rows: Sequence[int], table: Floats) -> list[Checkpoint]:
    packed = table.astype("<f8", copy=False)
    return [Checkpoint(row, line.tobytes()) for row, line in zip(rows, packed, strict=True)]


def moments_by_row(
    checkpoints: Sequence[Checkpoint],
    part: slice,
    decided: State | None,
    present: tuple[int, list[float]],
) -> list[tuple[int, list[float]]]:
    """One test's `part` of each checkpoint, with its decision and the present, in row order."""
    moments = {row: np.frombuffer(packed, "<f8")[part].tolist() for row, packed in checkpoints}
    if decided is not None:
        moments[decided["row"]] = decided["moment"]
    moments[present[0]] = present[1]
    return sorted(item for item in moments.items() if 0 < item[0] <= present[0])
