"""Scoring a file's rows, with the same append step as the server."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from waitstream.core.engines.base import Engine
from waitstream.core.engines.history import history_rows
from waitstream.core.errors import InvalidObservations
from waitstream.core.presentation.views import HistoryPoint, Notice
from waitstream.intake import Batch
from waitstream.intake.wording import counted
from waitstream.pipeline import Repeats, append

HISTORY_POINTS = 600


@dataclass(frozen=True)
class Result:
    engine: Engine
    view: Mapping[str, Any]
    warnings: Sequence[Notice]
    """About the input."""
    history: Callable[[int], list[HistoryPoint]]
    """Of the comparison with an index."""


def score(
    engine: Engine, batch: Batch, skip_invalid: bool, on_progress: Callable[[float], None]
) -> Result:
    appended = append(
        engine, engine.start(), batch, skip_invalid=skip_invalid, on_progress=on_progress
    )
    batch, state = appended.batch, appended.advance.state
    warnings = (*batch.warnings, *_warnings_of(engine, appended.repeats))
    if not len(batch):
        reasons = [notice["message"] for notice in warnings]
        raise InvalidObservations(" ".join(["The file has no rows to score.", *reasons]))
    shown = set(history_rows(len(batch), HISTORY_POINTS))
    checkpoints = [point for point in appended.advance.checkpoints if point.row in shown]
    return Result(
        engine, engine.describe(state), warnings, partial(engine.history, state, checkpoints)
    )


def _warnings_of(engine: Engine, repeats: Repeats) -> list[Notice]:
    """The report has no receipt, so its first warning gives the counts."""
    total = repeats.duplicates + repeats.conflicts
    if not total:
        return []
    message = (
        f"Left out {counted(total, 'row')} with a repeated id: {repeats.duplicates:,} the same as "
        f"the id's first row (duplicates) and {repeats.conflicts:,} different (conflicts). "
        f"For example, {repeats.example}."
    )
    others = repeats.both_arms_warnings(engine, with_example=True)
    return [Notice(code="repeated_ids", message=message), *others]
