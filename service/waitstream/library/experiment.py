"""An experiment in memory."""

from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Any

from waitstream.analysis.config import ExperimentConfig
from waitstream.analysis.engines.build import build_engine
from waitstream.analysis.event_config import AllocationChange
from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.analysis.presentation.views import ExperimentView, HistoryPoint
from waitstream.errors import InvalidConfig, InvalidObservations
from waitstream.library.memory import LocalTest, Memory, check_open
from waitstream.pipeline import Counts

if TYPE_CHECKING:
    from waitstream.library.events import EventMemory


class ExperimentAnswer(Counts):
    experiment: ExperimentView


class Experiment(LocalTest[ExperimentView]):
    """Several arms and metrics under one correction, configured as on the server."""

    _memory: "Memory | EventMemory"

    def __init__(self, config: Mapping[str, Any] | None = None, /, **fields: Any) -> None:
        self._engine = engine = build_engine(ExperimentConfig.parse({**(config or {}), **fields}))
        if engine.config.events is None:
            self._memory = Memory(engine, timed=engine.config.not_before is not None)
        else:
            from waitstream.library import events

            self._memory = events.EventMemory(engine)

    def observe(self, data: Any = None, /, **keywords: Any) -> ExperimentAnswer:
        """As `Stream.observe`, with a field for each metric."""
        if not isinstance(self._memory, Memory):
            raise InvalidObservations(
                "This experiment makes its rows from events: use `add_events`."
            )
        return {**self._memory.observe(data, keywords), "experiment": self.state}

    def add_events(self, data: Any, /, **options: Any) -> EventCounts:
        """Take in a frame, a list or a file of events, all or none. `complete` then scores them.

        The keywords are the server's query parameters: `add_events(frame, unit="user_id")`.
        """
        return self._fed().track(data, options)

    def complete(self, through: str | date | None = None) -> ExperimentView:
        """Score every window that ends by this time, or by where the log is still dense."""
        self._fed().complete(None if through is None else _as_text(through))
        return self.state

    def change_allocation(
        self, start: str | date, allocation: Mapping[str, float] | None
    ) -> ExperimentView:
        """Declare the split for first exposures from `start` on. None ends enrolment."""
        change = AllocationChange.parse({"from": _as_text(start), "allocation": allocation})
        self._fed().change_allocation(change)
        return self.state

    def _fed(self) -> "EventMemory":
        if isinstance(self._memory, Memory):
            raise InvalidConfig("This experiment takes rows. To take events, configure `events`.")
        check_open(self._memory.state)
        return self._memory

    def history(self, comparison: int, points: int = 500) -> list[HistoryPoint]:
        """As `Stream.history`, for the comparison with this index."""
        return self._memory.history(points, comparison)


def _as_text(time: str | date) -> str:
    return time.isoformat() if isinstance(time, date) else time
