"""When each of an experiment's comparisons is discovered.

M never falls and E[M] ≤ 1, so both corrections hold under any dependence and any peeking. Goals and
guardrails are one family, and `info` metrics and segments another with an alpha of its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from waitstream.analysis.config import Contrast, ExperimentConfig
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
