"""An experiment in memory."""

from collections.abc import Mapping
from typing import Any, cast

from waitstream.core.config import ExperimentConfig
from waitstream.core.engines.build import build_engine
from waitstream.core.presentation.views import ExperimentView, HistoryPoint
from waitstream.in_memory.memory import Memory
from waitstream.pipeline import Counts


class ExperimentAnswer(Counts):
    experiment: ExperimentView


class Experiment:
    """Several arms and metrics under one correction, configured as on the server."""

    def __init__(self, config: Mapping[str, Any] | None = None, /, **fields: Any) -> None:
        self._memory = Memory(build_engine(ExperimentConfig.parse({**(config or {}), **fields})))

    def observe(self, data: Any = None, /, **keywords: Any) -> ExperimentAnswer:
        """As `Stream.observe`, with a field for each metric."""
        return {**self._memory.observe(data, keywords), "experiment": self.state}

    @property
    def state(self) -> ExperimentView:
        return cast(ExperimentView, self._memory.view())

    def history(self, comparison: int, points: int = 500) -> list[HistoryPoint]:
        """As `Stream.history`, for the comparison with this index."""
        return self._memory.history(points, comparison)

    def __repr__(self) -> str:
        return f"<Experiment: {self.state['summary']}>"
