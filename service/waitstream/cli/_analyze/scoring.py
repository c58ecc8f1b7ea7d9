"""Scoring files with the library, and what to say about them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from waitstream.analysis.checks.catalog import as_warnings
from waitstream.analysis.checks.rows import repeated_units
from waitstream.analysis.engines.base import Engine
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.engines.stream import StreamEngine
from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.analysis.presentation.views import HistoryPoint
from waitstream.cli._analyze.design import Setup
from waitstream.errors import InvalidConfig, InvalidInput, InvalidObservations
from waitstream.intake.reader import DataFile
from waitstream.intake.wording import counted, printable, quote
from waitstream.library.memory import Memory
from waitstream.pipeline import Repeats
from waitstream.sources.urls import SourceUrl
from waitstream.stats.results import DataWarning

HISTORY_POINTS = 600
NEEDS_TABLES = '--source needs the --config of an experiment whose "events" name "tables".'


@dataclass(frozen=True)
class Result:
    """What the report and the plot show."""

    engine: Engine
    view: Mapping[str, Any]
    warnings: Sequence[DataWarning]
    """About the input."""
    history: Callable[[int], list[HistoryPoint]]
    """Of the comparison with an index."""
    closed: bool


def score_rows(
    setup: Setup, file: DataFile, close: bool, on_progress: Callable[[float], None]
) -> Result:
    engine = setup.engine
    if isinstance(engine, ExperimentEngine) and engine.config.events is not None:
        raise InvalidConfig("This experiment makes its rows from events. Give --events FILE.")
    memory = Memory(engine)
    appended = memory.observe_file(file, setup.options, setup.other_arms, on_progress)
    batch, state = appended.batch, memory.state
    warnings = (
        *batch.warnings,
        *_warnings_of(engine, appended.repeats),
        *as_warnings(repeated_units(state.get("feed", {}))),
    )
    if not len(batch):
        reasons = [notice["message"] for notice in warnings]
        raise InvalidObservations(" ".join(["The file has no rows to score.", *reasons]))
    if close:
        memory.close()
    view = memory.view()
    warnings += (*size_warnings(engine, view), *_clock_warnings(view))
    return Result(engine, view, warnings, partial(memory.history, HISTORY_POINTS), close)


def score_events(
    setup: Setup, files: Iterable[DataFile], through: str | None, close: bool
) -> Result:
    from waitstream.library.events import EventMemory

    engine = setup.engine
    if not isinstance(engine, ExperimentEngine) or engine.config.events is None:
        raise InvalidConfig('--events needs the --config of an experiment that has "events".')
    memory, names, batches = EventMemory(engine), [], []
    for file in files:
        names.append(printable(file.name))
        try:
            batches.append(memory.read(file, setup.options))
        except InvalidInput as error:
            raise type(error)(f"In {names[-1]}: {error}", error.problems) from None
    counts = memory.add(batches)
    batches.clear()
    memory.complete(through)
    if close:
        memory.close()
    view = memory.view()
    _require_units(view)
    warnings = [*_event_warnings(names, counts), *size_warnings(engine, view)]
    return Result(engine, view, warnings, partial(memory.history, HISTORY_POINTS), close)


def score_source(setup: Setup, url: str, through: str | None, close: bool) -> Result:
    engine, source = setup.engine, SourceUrl(url)
    events = engine.config.events if isinstance(engine, ExperimentEngine) else None
    if not isinstance(engine, ExperimentEngine) or events is None or not events.tables:
        raise InvalidConfig(NEEDS_TABLES)
    source.require_driver()
    from waitstream.library.sources import SourceMemory

    memory = SourceMemory(engine, source, through)
    if close:
        memory.state = engine.close(memory.state)
    view = memory.view()
    _require_units(view)
    history = partial(memory.history, HISTORY_POINTS)
    return Result(engine, view, size_warnings(engine, view), history, close)


def _require_units(view: Mapping[str, Any]) -> None:
    if not any(arm["exposed"] for arm in view["events"]["arms"].values()):
        reasons = [notice["message"] for notice in view["warnings"]]
        raise InvalidObservations(" ".join(["No unit is exposed to the experiment.", *reasons]))


def _event_warnings(names: Sequence[str], counts: Sequence[EventCounts]) -> list[DataWarning]:
    notices = []
    for name, own in zip(names, counts, strict=True):
        for each in own["warnings"]:
            notices.append(DataWarning(code=each["code"], message=f"In {name}: {each['message']}"))
        if read := [f"{quote(c)} as {field}" for field, c in own["columns"].items() if c != field]:
            notices.append(
                DataWarning(code="columns", message=f"In {name}: read {', '.join(read)}.")
            )
    if duplicates := sum(own["duplicates"] for own in counts):
        message = f"Left out {counted(duplicates, 'event')} that repeated an earlier one."
        notices.append(DataWarning(code="repeated_events", message=message))
    if replaced := sum(own["replaced"] for own in counts):
        message = f"{counted(replaced, 'event')} replaced an earlier one that had the same `id`."
        notices.append(DataWarning(code="replaced_events", message=message))
    return notices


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
