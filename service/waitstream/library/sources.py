"""An experiment that is read once from a warehouse, with no server."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.engines.history import Checkpoint
from waitstream.analysis.event_config import Completion
from waitstream.analysis.presentation.views import HistoryPoint
from waitstream.analysis.times import parse_time
from waitstream.events.plan import EventPlan
from waitstream.events.presentation import with_events
from waitstream.events.progress import start_progress, start_source
from waitstream.events.queue import Finality
from waitstream.library.memory import spaced
from waitstream.sources.engines import connected
from waitstream.sources.refresh import Refresh
from waitstream.sources.urls import SourceUrl


class SourceMemory:
    """With no `through`, it scores what a server's first refresh would."""

    def __init__(self, engine: ExperimentEngine, url: SourceUrl, through: str | None) -> None:
        plan, now = EventPlan(engine, ""), time.time_ns() // 1000
        progress, finality = start_progress(plan), Finality(settled=now - (plan.lateness or 0))
        progress["source"] = start_source()
        if through is not None:
            finality = Finality(through=parse_time(Completion.parse({"through": through}).through))
            progress["through"] = finality.through
        self._checkpoints: list[dict[int, Checkpoint]] = [{} for _ in plan.horizons]
        with TemporaryDirectory(prefix="waitstream-") as folder:
            refresh = Refresh(plan, progress, lambda stage: (), Path(folder), whole=True)
            with connected(url) as warehouse:
                refresh.read(warehouse, finality, now)
            self.state: Any = refresh.begin({**engine.start(), "events": progress}, None)
            # The deadline "all" is the size of the first step.
            at_once = engine.deadlines.awaiting_file(self.state)
            for stop in [refresh.through] if at_once else refresh.stops():
                self.state, scored = refresh.step(self.state, stop, None)
                for stage, rows in scored.items():
                    self._checkpoints[stage].update((each.row, each) for each in rows.checkpoints)
        self._plan = refresh.plan

    def view(self) -> Any:
        return with_events(self._plan.engine.describe(self.state), self._plan, self.state["events"])

    def history(self, points: int, comparison: int) -> list[HistoryPoint]:
        engine = self._plan.engine
        stage = engine.stage_of(comparison)
        kept = spaced(self._checkpoints[stage], engine.stage_rows(self.state, stage), points)
        return engine.history(self.state, kept, comparison)
