"""Which rows history keeps: an even grid that thins as the stream grows.

The spacing is a power of two, so each grid is part of every earlier one. A stream therefore
stores about 512 checkpoints for each doubling of its length, whatever its batching, and reading
its history takes the same time at any length.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from waitstream.analysis.state import Decided, Moment
from waitstream.stats.fields import Floats

GRID_BITS = 10
ADDED_POINTS = 2
"""History adds the decision and the present to the checkpoints."""


class Checkpoint(NamedTuple):
    """The packed moments after one row, from which history is drawn."""

    row: int
    packed: bytes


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


def pack_one(row: int, moments: Sequence[Moment]) -> Checkpoint:
    values = [value for moment in moments for value in moment.pack()]
    return Checkpoint(row, struct.pack(f"<{len(values)}d", *values))


def pack_many(rows: Sequence[int], table: Floats) -> list[Checkpoint]:
    lines = np.ascontiguousarray(table, "<f8").view(f"V{8 * table.shape[1]}")
    return list(map(Checkpoint, rows, lines.ravel().tolist()))


def moments_by_row(
    checkpoints: Sequence[Checkpoint],
    offset: int,
    decided: Decided | None,
    rows: int,
    present: Moment,
) -> list[tuple[int, Moment]]:
    """One test's moments in row order: the checkpoints', the decision's and the present one.

    In each checkpoint, this test's numbers start at `offset`.
    """
    traced = tuple(present.traced)
    part = slice(offset, offset + Moment.packed_size(traced))
    packed = {row: np.frombuffer(data, "<f8")[part].tolist() for row, data in checkpoints}
    if decided is not None:
        packed[decided["row"]] = decided["moment"]
    earlier = sorted(row for row in packed if 0 < row < rows)
    moments = [(row, Moment.unpack(packed[row], traced)) for row in earlier]
    return [*moments, (rows, present)] if rows else []
