"""The thresholds, levels and history of a stream or a comparison, read without a replay."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, cast

import orjson
from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import Field

from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.engines.history import history_rows
from waitstream.analysis.engines.stream import FirstTime, StreamEngine
from waitstream.analysis.presentation.views import HistoryPoint, LevelItem, ThresholdItem
from waitstream.analysis.state import State
from waitstream.server.analyses.catalog import require
from waitstream.server.analyses.states import engine_for, stored_stages
from waitstream.server.errors import NotFound
from waitstream.server.http.common import Id, page_response, services_of
from waitstream.server.http.problems import documented
from waitstream.server.http.schemas import HistoryPage, LevelPage, ThresholdPage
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


def _stream(connection: Connection, name: str) -> tuple[StreamEngine, State, FirstTime]:
    analysis = require(connection, "stream", name)
    engine = cast(StreamEngine, engine_for("stream", analysis.config))
    first_time = partial(queries.first_times, connection, analysis.key)
    return engine, orjson.loads(analysis.state), first_time


router = APIRouter(prefix="/v1", responses=documented(404))

Alpha = Annotated[float, Field(gt=0, lt=1, allow_inf_nan=False)]
Points = Annotated[int, Query(ge=2, le=100_000, description="The most points to give.")]


@router.get("/streams/{id}/thresholds", tags=["streams"], response_model=ThresholdPage)
def get_thresholds(
    request: Request,
    id: Id,
    alpha: Annotated[
        list[Alpha],
        Query(
            default_factory=list,
            max_length=100,
            description="Repeat it for several levels. The default is the stream's own.",
            openapi_examples={"two": {"value": [0.05, 0.01]}},
        ),
    ],
) -> Response:
    """When the e-value first reached 1/alpha, and when the base test first rejected at alpha."""
    return page_response(thresholds(services_of(request).database, id, alpha))


@router.get("/streams/{id}/levels", tags=["streams"], response_model=LevelPage)
def list_levels(
    request: Request,
    id: Id,
    after: Annotated[int, Query(ge=0, le=10**15, description="The last k that you have.")] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """The schedule's levels, and when each fired. Most schedules never end, nor does `next`."""
    return page_response(*levels(services_of(request).database, id, after, limit))


@router.get("/streams/{id}/history", tags=["streams"], response_model=HistoryPage)
def get_stream_history(request: Request, id: Id, points: Points = 500) -> Response:
    """Evenly spaced moments, with the decision and the present. About 1,000 are kept."""
    return page_response(history(services_of(request).database, "stream", id, points))


@router.get(
    "/experiments/{id}/comparisons/{index}/history",
    tags=["experiments"],
    response_model=HistoryPage,
)
def get_comparison_history(
    request: Request,
    id: Id,
    index: Annotated[int, Path(ge=0, openapi_examples={"first": {"value": 0}})],
    points: Points = 500,
) -> Response:
    """Evenly spaced moments of one comparison, with its discovery and the present."""
    database = services_of(request).database
    return page_response(history(database, "experiment", id, points, index))
