"""The senses in which tests can have the rate I, as statistics of R = I τ_b / b."""

from collections.abc import Iterable

import numpy as np

from waitstream.stats.fields import Floats
from waitstream.studies.theory import Bracket
from waitstream.studies.tolerances import Range, share_range

SENSES = {
    "straying": "almost surely",
    "tail_probability": "in probability",
    "l1_error": "in L¹",
    "mean": "in expectation",
}
"""The statistic that decides each sense, from the strongest."""


def statistics(ratios: Floats, tolerance: float, centre: float) -> dict[str, Floats]:
    """For each threshold (a row) and path (a column). Their means over the paths are reported."""
    deviation = np.abs(ratios - 1)
    from_here_on = np.maximum.accumulate(deviation[::-1])[::-1]
    return {
        "path_deviation": from_here_on,
        "straying": (from_here_on > tolerance).astype(np.float64),
        "tail_probability": (deviation > tolerance).astype(np.float64),
        "l1_error": deviation,
        "mean": ratios,
        "variance": (ratios - centre) ** 2,
    }


def limits(paces: Floats, tolerance: float) -> dict[str, float]:
    """The limit of each statistic, if R tends to one of the equally likely `paces`."""
    found = statistics(paces[None], tolerance, float(paces.mean()))
    return {name: float(values.mean()) for name, values in found.items()}


def ranges(
    laws: Iterable[Bracket], tolerance: float, centre: float, paths: int
) -> dict[str, Range]:
    """Where the statistics must lie, given the laws of R at the highest thresholds.

    `straying` is over all of these thresholds, and the others are at the last.
    """
    tails = []
    for law in laws:
        tails.append(law.chance_range(1 - tolerance, 1 + tolerance))
    least, most = max(tail.lower for tail in tails), sum(tail.upper for tail in tails)
    return {
        "straying": share_range(least, most, paths),
        "tail_probability": share_range(*tails[-1], paths),
        "l1_error": law.mean_range(lambda ratio: np.abs(ratio - 1), paths),
        "mean": law.mean_range(lambda ratio: ratio, paths),
        "variance": law.mean_range(lambda ratio: (ratio - centre) ** 2, paths),
    }
