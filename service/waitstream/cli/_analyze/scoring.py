"""Run a whole batch through an engine, as the server would."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from waitstream.core.engines.base import Checkpoint, Engine, State
from waitstream.core.engines.history import history_rows
from waitstream.core.errors import InvalidObservations
from waitstream.core.fields import take
from waitstream.core.presentation.views import HistoryPoint
from waitstream.intake import Batch

_ROWS_AT_ONCE = 2**18
_HISTORY_POINTS = 600


@dataclass(frozen=True)
class Result:
    engine: Engine
    batch: Batch
    state: State
    view: Mapping[str, Any]
    checkpoints: list[Checkpoint]

    def history(self, comparison: int) -> list[HistoryPoint]:
        return self.engine.history(self.state, self.checkpoints, comparison)


def score(
    engine: Engine, batch: Batch, skip_invalid: bool, on_progress: Callable[[float], None]
) -> Result:
    state = engine.start()
    if len(batch):
        batch = batch.without(engine.validate_against_state(state, batch.columns), skip_invalid)
    size = len(batch)
    if not size:
        reasons = [notice["message"] for notice in batch.warnings]
        raise InvalidObservations(" ".join(["The file has no rows to score.", *reasons]))
    shown = set(history_rows(size, _HISTORY_POINTS))
    checkpoints: list[Checkpoint] = []
    for start in range(0, size, _ROWS_AT_ONCE):
        advance = engine.advance(state, take(batch.columns, slice(start, start + _ROWS_AT_ONCE)))
        state = advance.state
        checkpoints += [point for point in advance.checkpoints if point.row in shown]
        on_progress(state["rows"] / size)
    return Result(engine, batch, state, engine.describe(state), checkpoints)
