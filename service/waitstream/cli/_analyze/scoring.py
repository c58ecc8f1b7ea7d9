"""Scoring a file's rows, with the same append step as the server."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from waitstream.analysis.checks.catalog import as_warnings
from waitstream.analysis.checks.rows import repeated_units
from waitstream.analysis.engines.base import Engine
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.engines.history import history_rows
from waitstream.analysis.engines.stream import StreamEngine
from waitstream.analysis.presentation.views import HistoryPoint
from waitstream.errors import InvalidObservations
from waitstream.intake import Batch
from waitstream.intake.wording import counted
from waitstream.pipeline import Repeats, append
from waitstream.stats.results import DataWarning

HISTORY_POINTS = 600


@dataclass(frozen=True)
class Result:
    engine: Engine
    view: Mapping[str, Any]
    warnings: Sequence[DataWarning]
    """About the input."""
    history: Callable[[int], list[HistoryPoint]]
    """Of the comparison with an index."""
    closed: bool


def score(
    engine: Engine,
    batch: Batch,
    skip_invalid: bool,
    close: bool,
    on_progress: Callable[[float], None],
) -> Result:
    appended = append(
        engine, engine.start(), batch, skip_invalid=skip_invalid, on_progress=on_progress
    )
    batch, state = appended.batch, appended.advance.state
    warnings = (
        *batch.warnings,
        *_warnings_of(engine, appended.repeats),
        *as_warnings(repeated_units(state.get("feed", {}))),
    )
    if not len(batch):
        reasons = [notice["message"] for notice in warnings]
        raise InvalidObservations(" ".join(["The file has no rows to score.", *reasons]))
    shown = set(history_rows(len(batch), HISTORY_POINTS))
    checkpoints = [point for point in appended.advance.checkpoints if point.row in shown]
    view = engine.describe(engine.close(state) if close else state)
    warnings += (*size_warnings(engine, view), *_clock_warnings(view))
    return Result(engine, view, warnings, partial(engine.history, state, checkpoints), close)


def size_warnings(engine: Engine, view: Mapping[str, Any]) -> list[DataWarning]:
    """A file may be all there is, so it gets a closed test's warning that it is too small, once."""
    if isinstance(engine, StreamEngine):
        return engine.test.size_notices(view["t"])
    assert isinstance(engine, ExperimentEngine)
    return [
        notice
        for each, own in zip(engine.comparisons, view["comparisons"], strict=True)
        if own["segment"] is None
        for notice in each.test.size_notices(own["t"])
    ][:1]


def _clock_warnings(view: Mapping[str, Any]) -> list[DataWarning]:
    if view["config"]["not_before"] is None:
        return []
    message = (
        "`not_before` goes by when rows arrive, and a file arrives all at once, so it cannot pass. "
        "Leave it out if the rows span that long."
    )
    return [DataWarning(code="not_before_needs_times", message=message)]


def _warnings_of(engine: Engine, repeats: Repeats) -> list[DataWarning]:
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
    return [DataWarning(code="repeated_ids", message=message), *others]
