"""The split check: do the arms' counts match the declared allocation?

The score is the log likelihood ratio of a Dirichlet mixture, centred on the allocation, to the
allocation itself. A true split raises the alarm with probability at most 1/1000, ever.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypedDict

import numpy as np

from waitstream.errors import InvalidConfig
from waitstream.stats.running import BATCH, Values

PRIOR_UNITS = 100
ALARM_SCORE = math.log(1000)
KEPT_ALLOCATIONS = 16
SHORTEST_VECTOR = 32
"""Allocations that change more often than this many rows are quicker in a plain loop."""

Shares = tuple[float, ...]
Tallies = dict[Shares, list[int]]


class SplitState(TypedDict):
    """The split check's score, and the time of its alarm."""

    score: float
    tallies: list[list[Any]]
    """For each of the latest allocations, the arms' shares and the arms' counts."""
    alarm_time: int | None


def start_split() -> SplitState:
    return {"score": 0.0, "tallies": [], "alarm_time": None}


def alarmed_split(time: int) -> SplitState:
    """The state after an alarm. It is never withdrawn, so it keeps no counts."""
    return {"score": ALARM_SCORE, "tallies": [], "alarm_time": time}


def shares_of(allocation: Mapping[str, float], arms: Sequence[str]) -> list[float]:
    """Each arm's probability, from weights that name exactly these arms."""
    if set(allocation) != set(arms):
        raise InvalidConfig(
            f"allocation must give a weight to each of the arms {list(arms)}, "
            f"but it names {list(allocation)}"
        )
    weights = [allocation[arm] for arm in arms]
    total = sum(weights)
    if not (min(weights) >= 0 and 0 < total < math.inf):
        raise InvalidConfig("allocation weights must be finite, not negative, and not all 0")
    return [weight / total for weight in weights]


def totals_fit(counts: Sequence[int], shares: Sequence[float]) -> bool:
    """Whether every arm's size is within three standard deviations of its share."""
    n = sum(counts)
    return all(
        (count - n * share) ** 2 <= 9 * n * share * (1 - share)
        for count, share in zip(counts, shares, strict=True)
    )


def update_split(
    state: SplitState, t: int, arm: Values, shares: Sequence[Values], prior: float = PRIOR_UNITS
) -> SplitState:
    """Count the units after time `t`. `shares` has each arm's probability for each row.

    A smaller `prior` finds a gross mismatch sooner, and a slight one later.
    """
    if state["alarm_time"] is not None:
        return state
    tallies = {tuple(key): counts for key, counts in state["tallies"]}
    if isinstance(arm, np.ndarray):
        score, alarm = _count_batch(state["score"], tallies, arm, shares, prior)
    else:
        score, alarm = _count_rows(state["score"], tallies, [(arm, tuple(shares))], prior)
    if alarm is not None:
        return alarmed_split(t + alarm + 1)
    kept = [[list(key), counts] for key, counts in tallies.items()]
    return {"score": score, "tallies": kept, "alarm_time": None}


def _counts_for(tallies: Tallies, shares: Shares) -> list[int]:
    """Make this allocation the latest, and return its counts for the caller to add to."""
    counts = tallies[shares] = tallies.pop(shares, [0] * len(shares)).copy()
    if len(tallies) > KEPT_ALLOCATIONS:
        del tallies[next(iter(tallies))]
    return counts


def _odds(share: Values, in_arm: Values, in_all: Values, prior: float) -> Values:
    return (prior * share + in_arm) / ((prior + in_all) * share)


def _count_rows(
    score: float, tallies: Tallies, rows: Iterable[tuple[int, Shares]], prior: float
) -> tuple[float, int | None]:
    for position, (arm, shares) in enumerate(rows):
        counts = _counts_for(tallies, shares)
        score += math.log(_odds(shares[arm], counts[arm], sum(counts), prior))
        counts[arm] += 1
        if score >= ALARM_SCORE:
            return score, position
    return score, None


def _count_batch(
    score: float, tallies: Tallies, arm: np.ndarray, shares: Sequence[np.ndarray], prior: float
) -> tuple[float, int | None]:
    changes = np.flatnonzero(np.logical_or.reduce([share[1:] != share[:-1] for share in shares]))
    if len(changes) * SHORTEST_VECTOR > len(arm):
        allocations = zip(*(share.tolist() for share in shares), strict=True)
        return _count_rows(score, tallies, zip(arm.tolist(), allocations, strict=True), prior)
    for start, stop in pairwise([0, *(changes + 1).tolist(), len(arm)]):
        allocation = tuple(float(share[start]) for share in shares)
        counts = _counts_for(tallies, allocation)
        in_all = sum(counts) + np.arange(stop - start)
        odds = np.empty(stop - start)
        for index, share in enumerate(allocation):
            rows = np.flatnonzero(arm[start:stop] == index)
            odds[rows] = _odds(share, counts[index] + np.arange(len(rows)), in_all[rows], prior)
            counts[index] += len(rows)
        scores = BATCH.sum(score, np.log(odds))
        if scores.max() >= ALARM_SCORE:
            return ALARM_SCORE, start + int((scores >= ALARM_SCORE).argmax())
        score = float(scores[-1])
    return score, None
