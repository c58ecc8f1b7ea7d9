"""Checks on one comparison's outcomes: a jump in both arms, and gaps that depend on the arm.

Both fail at the same row however the rows are batched.
"""

import math
import struct
from typing import NamedTuple

import numpy as np

from waitstream.analysis.state import GapState, ShiftState
from waitstream.stats.fields import Ints
from waitstream.stats.running import Values, at, first_true
from waitstream.stats.split import PRIOR_UNITS, start_split, update_split

EXPECTED_EVENTS = 30
"""A stretch lasts until this many outcomes other than 0 were expected in it."""
RATE_FALL = 10
AMOUNT_JUMP = 20
_FEWEST_AMOUNTS = 3
_PRIORS = (2, PRIOR_UNITS)
"""The rows that lack a metric are few and may all be in one arm. That must show early."""
_SHORTEST_CELL = 128
_CELLS_A_DOUBLING = 16

# The top bits of a float are 16 times its log2, to within 0.1. Whole numbers add up exactly.
_SHIFT, _MASK, _STEPS_A_DOUBLING = 48, 0x7FFF, 16
_PACK, _BITS = struct.Struct("<d").pack, struct.Struct("<q").unpack
_NOTHING = [0] * 6


def follow_shift(
    state: ShiftState | None, t: int, arm: Values, y: Values
) -> tuple[ShiftState, int | None]:
    """Take the rows after row `t`. Gives the position at which a stretch showed a shift, if any.

    Stretches end on a grid that widens with the test, since a few hundred odd rows cannot turn the
    verdict on a million.
    """
    state = state or {"earlier": _NOTHING, "stretch": _NOTHING}
    if not isinstance(y, np.ndarray):
        stretch, first = state["stretch"].copy(), 3 if arm else 0
        stretch[first] += 1
        if y:
            stretch[first + 1] += 1
            stretch[first + 2] += _BITS(_PACK(y))[0] >> _SHIFT & _MASK
        if (t + 1) % _SHORTEST_CELL or _cell_end(t) != t + 1:
            return {"earlier": state["earlier"], "stretch": stretch}, None
        state, shifted = _at_cell_end(state["earlier"], stretch)
        return state, 0 if shifted else None

    ends = [_cell_end(t)]
    while ends[-1] < t + len(y):
        ends.append(_cell_end(ends[-1]))
    for end, cell in zip(ends, _tallies(arm, y, [0, *(end - t for end in ends[:-1])]), strict=True):
        stretch = [sum(pair) for pair in zip(state["stretch"], cell, strict=True)]
        if end > t + len(y):
            return {"earlier": state["earlier"], "stretch": stretch}, None
        state, shifted = _at_cell_end(state["earlier"], stretch)
        if shifted:
            return state, end - t - 1
    return state, None


def _cell_end(t: int) -> int:
    size = max(_SHORTEST_CELL, (1 << t.bit_length()) // (2 * _CELLS_A_DOUBLING))
    return t - t % size + size


def _tallies(arm: Values, y: Values, starts: list[int]) -> list[list[int]]:
    """For each cell, as in `ShiftState`."""
    treated, happened = arm != 0, y != 0
    sizes = np.ascontiguousarray(y, np.float64).view(np.int64) >> _SHIFT & _MASK
    terms = (happened, sizes, treated, happened & treated, sizes * treated)
    events, size, *own = (np.add.reduceat(each, starts, dtype=np.int64) for each in terms)
    rows = np.diff([*starts, len(y)])
    table = np.array([rows - own[0], events - own[1], size - own[2], *own])
    return table.T.tolist()  # type: ignore[no-any-return]


def _at_cell_end(earlier: list[int], stretch: list[int]) -> tuple[ShiftState, bool]:
    """End the stretch if it is long enough, and say whether it is unlike the earlier rows."""
    shifted = False
    if earlier[1] + earlier[4] >= EXPECTED_EVENTS:
        expected = [stretch[i] * earlier[i + 1] / max(earlier[i], 1) for i in (0, 3)]
        if sum(expected) < EXPECTED_EVENTS:
            return {"earlier": earlier, "stretch": stretch}, False
        shifted = RATE_FALL * stretch[1] < expected[0] and RATE_FALL * stretch[4] < expected[1]
        if min(earlier[1], earlier[4], stretch[1], stretch[4]) >= _FEWEST_AMOUNTS:
            jumps = [stretch[i + 1] / stretch[i] - earlier[i + 1] / earlier[i] for i in (1, 4)]
            least = _STEPS_A_DOUBLING * math.log2(AMOUNT_JUMP)
            shifted = shifted or min(jumps) >= least or max(jumps) <= -least
    totals = [sum(pair) for pair in zip(earlier, stretch, strict=True)]
    return {"earlier": totals, "stretch": _NOTHING}, shifted


class Offered(NamedTuple):
    """The rows of a comparison's two arms, whether or not they have its metric."""

    arm: Values
    share: Values
    present: Values
    places: Ints


def follow_gaps(
    state: GapState | None, offered: Offered, comparisons: int
) -> tuple[GapState | None, int | None]:
    """The split check, on the rows that have the metric and on those that lack it.

    It starts at the first row that lacks it. Gives the place of its alarm, if any.
    """
    arm, share, present, places = offered
    if present is True and state is None:  # One row need not pay numpy's fixed cost.
        return None, None
    first = 0 if state else first_true(np.logical_not(present))
    if first is None:
        return None, None
    if state is None:
        # All of an experiment's checks of this kind share the level of one split check.
        start = start_split()
        start["score"] = -math.log(2 * comparisons)
        state = [start, start]
    after, alarms = state.copy(), []
    for side in (0, 1):
        rows = np.flatnonzero(np.atleast_1d(present)[first:] == side) + first
        if len(rows):
            own, own_share = at(arm, rows), at(share, rows)
            own = own.astype(np.int64) if isinstance(own, np.ndarray) else int(own)
            after[side] = update_split(
                state[side], 0, own, (1 - own_share, own_share), _PRIORS[side]
            )
            if (time := after[side]["alarm_time"]) is not None:
                alarms.append(int(places[rows[time - 1]]))
    return (None, min(alarms)) if alarms else (after, None)
