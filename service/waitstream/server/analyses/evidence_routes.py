"""The routes that look into the past of a stream or a comparison."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import Field

from waitstream.server.analyses import evidence
from waitstream.server.http.common import Id, page_response, services_of
from waitstream.server.http.problems import documented
from waitstream.server.http.schemas import HistoryPage, LevelPage, ThresholdPage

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
    return page_response(evidence.thresholds(services_of(request).database, id, alpha))


@router.get("/streams/{id}/levels", tags=["streams"], response_model=LevelPage)
def list_levels(
    request: Request,
    id: Id,
    after: Annotated[int, Query(ge=0, le=10**15, description="The last k that you have.")] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """The schedule's levels, and when each fired. Most schedules never end, nor does `next`."""
    return page_response(*evidence.levels(services_of(request).database, id, after, limit))


@router.get("/streams/{id}/history", tags=["streams"], response_model=HistoryPage)
def get_stream_history(request: Request, id: Id, points: Points = 500) -> Response:
    """Evenly spaced moments, with the decision and the present. About 1,000 are kept."""
    return page_response(evidence.history(services_of(request).database, "stream", id, points))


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
    return page_response(evidence.history(database, "experiment", id, points, index))
