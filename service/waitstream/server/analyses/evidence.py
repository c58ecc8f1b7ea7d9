"""An analysis's thresholds, levels and history. Nothing is replayed, so length costs no time."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import orjson

from waitstream.analysis.engines.base import FirstTime
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.engines.history import history_rows
from waitstream.analysis.engines.stream import StreamEngine
from waitstream.analysis.presentation.views import HistoryPoint, LevelItem, ThresholdItem
from waitstream.analysis.state import StreamState
from waitstream.server.analyses.catalog import require
from waitstream.server.analyses.states import engine_for, stored_stages
from waitstream.server.errors import NotFound
from waitstream.store import queries
from waitstream.store.analyses import Kind
from waitstream.store.database import Connection, Database


def thresholds(database: Database, name: str, alphas: Sequence[float]) -> list[ThresholdItem]:
    """With no `alphas`, at the stream's own."""
    with database.read() as connection:
        engine, state, first_time = _stream(connection, name)
        return engine.thresholds(state, alphas or [engine.config.alpha], first_time)


def levels(
    database: Database, name: str, after_k: int, limit: int
) -> tuple[list[LevelItem], int | None]:
    """The levels after level `after_k`, and the last of them if more follow."""
    with database.read() as connection:
        engine, state, first_time = _stream(connection, name)
        items = engine.levels(state, after_k, limit, first_time)
    size = engine.schedule.size
    return items, after_k + limit if size is None or after_k + limit < size else None


def history(
    database: Database, kind: Kind, name: str, points: int, comparison: int = 0
) -> list[HistoryPoint]:
    with database.read() as connection:
        analysis = require(connection, kind, name)
        engine, state = engine_for(kind, analysis.config), orjson.loads(analysis.state)
        if isinstance(engine, ExperimentEngine) and comparison >= len(engine.comparisons):
            raise NotFound(
                f"The experiment '{name}' has no comparison {comparison}: "
                f"its indexes go from 0 to {len(engine.comparisons) - 1}."
            )
        [stage] = (s for s in stored_stages(engine, state) if comparison in s.comparisons)
        rows = history_rows(stage.rows, points)
        checkpoints = queries.checkpoints_at(connection, analysis.key, rows, stage.offset)
    return engine.history(state, checkpoints, comparison)


def _stream(connection: Connection, name: str) -> tuple[StreamEngine, StreamState, FirstTime]:
    analysis = require(connection, "stream", name)
    engine = cast(StreamEngine, engine_for("stream", analysis.config))
    first_time = partial(queries.first_times, connection, analysis.key)
    return engine, orjson.loads(analysis.state), first_time
