"""A stream in memory, and the schedule that one would have."""

from collections.abc import Mapping
from typing import Any

from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.build import build_engine
from waitstream.analysis.engines.stream import StreamEngine
from waitstream.analysis.presentation.views import (
    HistoryPoint,
    LevelItem,
    StreamView,
    ThresholdItem,
)
from waitstream.errors import InvalidConfig
from waitstream.library.memory import LocalTest, Memory
from waitstream.pipeline import Counts
from waitstream.stats.schedules import Schedule


class StreamAnswer(Counts):
    stream: StreamView


class Stream(LocalTest[StreamView]):
    """One sequential test, turned into the WAIT e-process.

    It takes the server's configuration, as a mapping or as keywords, and gives the server's
    answers. `schedule` may also be a `Schedule`.
    """

    _engine: StreamEngine
    _memory: Memory

    def __init__(self, config: Mapping[str, Any] | None = None, /, **fields: Any) -> None:
        fields = {**(config or {}), **fields}
        made = fields.pop("schedule") if isinstance(fields.get("schedule"), Schedule) else None
        self._engine = build_engine(StreamConfig.parse(fields), made)
        self._memory = Memory(self._engine, timed=self._engine.config.not_before is not None)

    def observe(self, data: Any = None, /, **keywords: Any) -> StreamAnswer:
        """Score some rows, all or none.

        Give the fields as keywords, each a column or one value for all rows, and any options beside
        them: `observe(arm="control", value=[1, None], missing="zero")`.
        Or give a frame, a dict of columns, a list of rows or a file's path, and the keywords are
        the server's query parameters: `observe(frame, arm="version", missing="skip")`.
        """
        return {**self._memory.observe(data, keywords), "stream": self.state}

    def thresholds(self, *alphas: float) -> list[ThresholdItem]:
        """When M reached 1/alpha and when the base test fired; by default at its own alpha."""
        memory = self._memory
        chosen = alphas or (self._engine.config.alpha,)
        return self._engine.thresholds(memory.state, chosen, memory.records.first_time)

    def levels(self, after: int = 0, limit: int = 100) -> list[LevelItem]:
        """The schedule's levels after level `after`, and when each fired."""
        if after < 0 or limit < 1:
            raise InvalidConfig("after cannot be negative, and limit must be at least 1")
        memory = self._memory
        return self._engine.levels(memory.state, after, limit, memory.records.first_time)

    def history(self, points: int = 500) -> list[HistoryPoint]:
        """At most `points` evenly spaced moments, with the decision and the present."""
        return self._memory.history(points)


def schedule(kind: str = "anchored", *, alpha: float = 0.05, **parameters: Any) -> Schedule:
    """The schedule that a stream with this `alpha` would have.

    >>> round(schedule("power", epsilon=0.1).threshold(0.05), 3)
    5.655
    """
    config = StreamConfig.parse({"schedule": {"kind": kind, **parameters}, "alpha": alpha})
    return config.schedule.build(config.alpha)
