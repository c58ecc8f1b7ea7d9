"""Scoring rows, events or a warehouse with the library, and the warnings about that input."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from waitstream.analysis.checks.catalog import as_warnings
from waitstream.analysis.checks.rows import repeated_units
from waitstream.analysis.engines.base import Engine
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.engines.stream import StreamEngine
from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.analysis.presentation.numbers import counted
from waitstream.analysis.presentation.views import HistoryPoint
from waitstream.cli._analyze.design import Flags, Setup, from_config, from_flags
from waitstream.cli._arguments import opened
from waitstream.cli._terminal import progress_bar
from waitstream.errors import InvalidConfig, InvalidInput, InvalidObservations
from waitstream.intake.reader import DataFile
from waitstream.intake.wording import printable, quote
from waitstream.library.memory import Memory
from waitstream.pipeline import Repeats
from waitstream.reading_options import OPTIONS, options_as_flags
from waitstream.sources.urls import SourceUrl
from waitstream.stats.results import DataWarning

HISTORY_POINTS = 600


@dataclass(frozen=True)
class Result:
    """What the report and the plot show."""

    setup: Setup
    view: Mapping[str, Any]
    warnings: Sequence[DataWarning]
    """About the input."""
    history: Callable[[int], list[HistoryPoint]]
    """Of the comparison with an index."""


def score(flags: Flags) -> Result:
    with options_as_flags():
        if "file" in flags:
            return _score_rows(flags)
        return _score_source(flags) if "source" in flags else _score_events(flags)


def _score_rows(flags: Flags) -> Result:
    with opened(flags["file"]) as stream, progress_bar("Finding the arms") as advance:
        file = DataFile(stream, advance)
        setup = from_config(flags) if "config" in flags else from_flags(flags, file)
        engine = setup.engine
        if isinstance(engine, ExperimentEngine) and engine.config.events is not None:
            raise InvalidConfig("This experiment makes its rows from events. Give --events FILE.")
        memory, file = Memory(engine), DataFile(stream, partial(advance, label="Reading"))
        on_scoring = partial(advance, label="Scoring")
        appended = memory.observe_file(file, setup.options, setup.other_arms, on_scoring)
    warnings = [
        *appended.batch.warnings,
        *_repeat_warnings(engine, appended.repeats),
        *as_warnings(repeated_units(memory.state.get("feed", {}))),
    ]
    if not len(appended.batch):
        raise _nothing_to_score("The file has no rows to score.", warnings)
    return _result(flags, setup, memory, warnings)


def _score_events(flags: Flags) -> Result:
    from waitstream.library.events import EventMemory

    needs = '--events needs the --config of an experiment that has "events".'
    setup, engine = _of_events(flags, needs)
    memory, names, batches = EventMemory(engine), list(map(printable, flags["events"])), []
    for path, name in zip(flags["events"], names, strict=True):
        with opened(path) as stream, progress_bar("Reading") as advance:
            try:
                batches.append(memory.read(DataFile(stream, advance, path), setup.options))
            except InvalidInput as error:
                raise type(error)(f"In {name}: {error}", error.problems) from None
    counts = memory.add(batches)
    batches.clear()
    memory.complete(flags.get("through"))
    return _result(flags, setup, memory, _event_warnings(names, counts))


def _score_source(flags: Flags) -> Result:
    needs = '--source needs the --config of an experiment whose "events" name "tables".'
    if any(map(flags.get, [*OPTIONS, "column", "treatment_share", "unit"])):
        raise InvalidConfig("With --source, name the columns in the configuration's `tables`.")
    setup, engine = _of_events(flags, needs)
    if not (engine.config.events and engine.config.events.tables):
        raise InvalidConfig(needs)
    source = SourceUrl(flags["source"])
    source.require_driver()
    from waitstream.library.sources import SourceMemory

    return _result(flags, setup, SourceMemory(engine, source, flags.get("through")), [])


def _of_events(flags: Flags, refusal: str) -> tuple[Setup, ExperimentEngine]:
    if "config" in flags:
        setup = from_config(flags)
        if isinstance(setup.engine, ExperimentEngine) and setup.engine.config.events is not None:
            return setup, setup.engine
    raise InvalidConfig(refusal)


def _result(flags: Flags, setup: Setup, memory: Any, warnings: list[DataWarning]) -> Result:
    """`memory` is the library's store of rows, of events or of a source."""
    if flags["close"]:
        memory.state = setup.engine.close(memory.state)
    view = memory.view()
    if "file" not in flags and not any(arm["exposed"] for arm in view["events"]["arms"].values()):
        raise _nothing_to_score("No unit is exposed to the experiment.", view["warnings"])
    warnings += _size_warnings(setup.engine, view)
    if "file" in flags and view["config"]["not_before"] is not None:
        message = (
            "`not_before` goes by when rows arrive, and a file arrives all at once, so it cannot "
            "pass. Leave it out if the rows span that long."
        )
        warnings.append(DataWarning(code="not_before_needs_times", message=message))
    return Result(setup, view, warnings, partial(memory.history, HISTORY_POINTS))


def _nothing_to_score(message: str, reasons: Sequence[DataWarning]) -> InvalidObservations:
    return InvalidObservations(" ".join([message, *(notice["message"] for notice in reasons)]))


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


def _size_warnings(engine: Engine, view: Mapping[str, Any]) -> list[DataWarning]:
    """The warning that the test is tuned for more units, as a file may be all there will be."""
    if isinstance(engine, StreamEngine):
        return engine.test.size_notices(view["t"])
    assert isinstance(engine, ExperimentEngine)
    return [
        notice
        for each, own in zip(engine.comparisons, view["comparisons"], strict=True)
        if own["segment"] is None
        for notice in each.test.size_notices(own["t"])
    ][:1]


def _repeat_warnings(engine: Engine, repeats: Repeats) -> list[DataWarning]:
    """Warnings that count the repeated ids, which the server would put in its answer."""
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
