"""Warnings about which of an experiment's rows a comparison has had."""

import math
from collections.abc import Sequence

from waitstream.analysis.config import Segment
from waitstream.analysis.state import ExperimentState
from waitstream.stats.results import DataWarning
from waitstream.stats.split import ALARM_SCORE, split_score

ROWS_WITHOUT_SEGMENT = 1000
"""A segment that has none of this many rows is probably misspelled."""


def coverage_notices(
    state: ExperimentState, index: int, arm: int, segment: Segment | None, rows: int
) -> list[DataWarning]:
    """For the comparison with this index, of control and `arm`. Its stage has had `rows` rows."""
    track, counts = state["comparisons"][index]["track"], state["counts"]
    if track["t"] == counts[0] + counts[arm]:
        return []
    treated = int(track["test"]["n_1"])
    scored, sizes = (track["t"] - treated, treated), (counts[0], counts[arm])
    if _depends_on_arm(state, arm, scored, sizes):
        cause = (
            "An empty value leaves its row out, so the arms' units are no longer alike. If empty "
            "means 0, send the rows to a new test with `missing=zero`."
            if segment is None
            else f"{segment.field} must be fixed before assignment."
        )
        message = (
            f"This has {scored[0]:,} of control's {sizes[0]:,} rows and {scored[1]:,} of "
            f"treatment's {sizes[1]:,}, which chance does not explain, so its result cannot be "
            f"trusted. {cause}"
        )
        return [{"code": "rows_depend_on_arm", "message": message}]
    if segment is not None and not track["t"] and rows >= ROWS_WITHOUT_SEGMENT:
        message = (
            f'No row with this metric has had "{segment.value}" as its {segment.field}. Check that '
            "the rows spell it as the configuration does."
        )
        return [{"code": "segment_empty", "message": message}]
    return []


def _depends_on_arm(
    state: ExperimentState, arm: int, scored: Sequence[int], sizes: Sequence[int]
) -> bool:
    """The split check, on the rows that were scored and on the rest. It needs one allocation."""
    if len(tallies := state["split"]["tallies"]) != 1:
        return False
    weights = (tallies[0][0][0], tallies[0][0][arm])
    if not all(weights):
        return False
    shares = [weight / sum(weights) for weight in weights]
    rest = [size - own for size, own in zip(sizes, scored, strict=True)]
    alarm = ALARM_SCORE + math.log(2 * len(state["comparisons"]))
    return max(split_score(scored, shares), split_score(rest, shares)) >= alarm
