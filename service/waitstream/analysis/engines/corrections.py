"""When each comparison is decided, alone or under a correction.

M never falls and E[M] ≤ 1, so both corrections hold under any dependence and any peeking. Goals and
guardrails are one family, and `info` metrics and segments another with an alpha of its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from waitstream.analysis.config import Contrast, ExperimentConfig
from waitstream.analysis.engines.comparison import Monitor, Run, ScoredBlock
from waitstream.analysis.state import ComparisonState
from waitstream.stats.fields import Floats
from waitstream.stats.schedules import Anchored, Schedule
from waitstream.stats.schedules.anchored import DEADLINE_SHARE


class Family(NamedTuple):
    """Comparisons that share an alpha."""

    indexes: list[int]
    step_up: Floats | None
    """Under `fdr`, the thresholds of e-BH."""


def schedule_and_level(
    config: ExperimentConfig, contrast: Contrast, family: Sequence[Contrast]
) -> tuple[Schedule, float]:
    """A comparison's schedule, and the alpha at which its intervals hold."""

    def is_timed(each: Contrast) -> bool:
        return each.segment is None and config.deadline_of(each.metric) is not None

    if config.correction == "fdr":
        # e-BH needs one schedule for the whole family.
        schedule = _anchored(any(map(is_timed, family)), len(family))
        return schedule.build(config.alpha), config.alpha / len(family)
    alpha = config.alpha
    if config.correction == "fwer":
        weights = math.fsum(each.metric.weight for each in family if each.arm == 1)
        alpha *= contrast.metric.weight / weights / (len(config.allocation) - 1)
    return _anchored(is_timed(contrast), 1).build(alpha), alpha


def _anchored(has_deadline: bool, family_size: int) -> Anchored:
    schedule = Anchored(family_size=family_size)
    return schedule.with_defaults(share=DEADLINE_SHARE) if has_deadline else schedule


def step_up_thresholds(schedule: Schedule, size: int) -> Floats:
    """For k = 1, …, K, the running max at which M reaches K/(αk)."""
    return schedule.thresholds(np.arange(size, 0, -1))


def decide(
    block: ScoredBlock,
    monitors: Sequence[Monitor],
    families: Sequence[Family],
    now: str | None,
    is_stream: bool,
) -> tuple[list[ComparisonState], dict[int, int]]:
    """The comparisons' new states, and the place of each new decision."""
    after, decided = [own.copy() for own in block.before["comparisons"]], {}
    for indexes, step_up in families:
        together = None if step_up is None else _discoveries(indexes, step_up, block.runs)
        for index in indexes:
            reader, own, run = monitors[index].reader, after[index], block.runs[index]
            own["track"] = run.after
            if own["decided"] is not None:
                continue
            place = run.crossing(reader.threshold) if together is None else together.get(index)
            # Under e-BH another comparison can bring the discovery much later, when the
            # estimate has changed sign. So the direction is that of the strongest evidence.
            is_candidate = step_up is not None and run.rose_above(step_up[-1])
            if is_candidate and (peak := run.peak(place)) is not None:
                own["lead"] = reader.direction(peak)
            if place is not None:
                row, moment = block.row(index, place), run.moment(place)
                t, lead = moment.t if is_stream else row, own.pop("lead", None)
                own["decided"] = reader.decide(moment, t, row, now, lead, own["track"])
                decided[index] = place
    return after, decided


def _discoveries(indexes: Sequence[int], step_up: Floats, runs: list[Run]) -> dict[int, int]:
    """The place in a block at which e-BH discovers each comparison that it has discovered."""
    if not any(runs[i].rose_above(step_up[-1]) for i in indexes):
        return {}
    times = step_up_times(np.array([runs[i].crossings(step_up) for i in indexes]))
    return {i: int(time) for i, time in zip(indexes, times, strict=True) if time < np.inf}


def step_up_times(crossings: Floats) -> Floats:
    """When e-BH (Wang and Ramdas) first discovers each comparison; inf for not yet.

    `crossings[j, k - 1]` is when comparison j reached the k-th threshold. A comparison is
    discovered once, for some k, it and k - 1 others have.

    >>> step_up_times(np.array([[np.inf, 3.0], [np.inf, 8.0]])).tolist()
    [8.0, 8.0]
    """
    enough = np.sort(crossings, axis=0).diagonal()
    times: Floats = np.maximum(crossings, enough).min(axis=1)
    return times
