"""`analyze --events`: from files of raw events to a result, by the server's own steps."""

from collections.abc import Iterable, Sequence
from functools import partial

from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.cli._analyze.design import Setup
from waitstream.cli._analyze.scoring import HISTORY_POINTS, Result, size_warnings
from waitstream.errors import InvalidConfig, InvalidInput, InvalidObservations
from waitstream.intake.events.reader import read_events
from waitstream.intake.files import DataFile
from waitstream.intake.limits import LOCAL_LIMITS
from waitstream.intake.wording import counted, printable
from waitstream.library.events import EventMemory, with_times
from waitstream.stats.results import DataWarning


def score_events(
    setup: Setup, files: Iterable[tuple[str, DataFile]], through: str | None, close: bool
) -> Result:
    """`files` are pairs of a file's name and its content."""
    engine, options = setup.engine, setup.options
    if not isinstance(engine, ExperimentEngine) or engine.config.events is None:
        raise InvalidConfig('--events needs the --config of an experiment that has "events".')
    names, batches = [], []
    for name, file in files:
        names.append(printable(name))
        try:
            events = read_events(file.chunks(options), options, LOCAL_LIMITS)
            batches.append(with_times(events, options.skip_invalid))
        except InvalidInput as error:
            raise type(error)(f"In {names[-1]}: {error}", error.problems) from None
    memory = EventMemory(engine)
    counts = memory.add(batches)
    batches.clear()
    memory.complete(through)
    if close:
        memory.close()
    view = memory.view()
    if not any(arm["exposed"] for arm in view["events"]["arms"].values()):
        reasons = [notice["message"] for notice in view["warnings"]]
        raise InvalidObservations(" ".join(["No unit is exposed to the experiment.", *reasons]))
    warnings = [*_warnings(names, counts), *size_warnings(engine, view)]
    return Result(engine, view, warnings, partial(memory.history, HISTORY_POINTS), close)


def _warnings(names: Sequence[str], counts: Sequence[EventCounts]) -> list[DataWarning]:
    notices = [
        DataWarning(code=notice["code"], message=f"In {name}: {notice['message']}")
        for name, own in zip(names, counts, strict=True)
        for notice in own["warnings"]
    ]
    if duplicates := sum(own["duplicates"] for own in counts):
        message = f"Left out {counted(duplicates, 'event')} that repeated an earlier one."
        notices.append(DataWarning(code="repeated_events", message=message))
    return notices
