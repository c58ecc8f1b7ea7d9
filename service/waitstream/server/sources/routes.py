"""The routes of sources, and of the experiments that they feed."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from waitstream.analysis.presentation.event_views import EventNames
from waitstream.server.http import schemas
from waitstream.server.http.common import Id, PlainJson, json_request, json_response, services_of
from waitstream.server.http.problems import documented
from waitstream.server.sources.service import NamesRequest, SourceList, TableList

router = APIRouter(prefix="/v1", tags=["sources"])

SourceName = Annotated[str, Path(description="As the server was started with.")]


@router.get("/sources", response_model=SourceList)
def list_sources(request: Request) -> Response:
    """The name and engine of each source. Only the operator can add one."""
    return json_response(services_of(request).sources.every())


@router.get("/sources/{name}/tables", response_model=TableList, responses=documented(404))
def list_source_tables(request: Request, name: SourceName) -> Response:
    """A source's first 500 tables and views, with their columns."""
    return json_response(services_of(request).sources.tables(name))


@router.post(
    "/sources/{name}/names",
    response_model=EventNames,
    responses=documented(404),
    openapi_extra=json_request(
        NamesRequest, {"one": {"value": {"tables": {"assignments": {"time": "seen_at"}}}}}
    ),
)
def list_source_names(request: Request, name: SourceName, body: PlainJson) -> Response:
    """The events, experiments and arms that some tables have had lately. Nothing is stored."""
    return json_response(services_of(request).sources.names(name, body))


@router.post(
    "/experiments/{id}/refresh",
    response_model=schemas.ExperimentState,
    response_description="It is done.",
    responses={
        202: {"model": schemas.ExperimentState, "description": "It goes on. Poll the state."},
        **documented(404, 409),
    },
)
async def refresh_experiment(request: Request, id: Id) -> Response:
    """Ask the experiment's source now for the units that have become final."""
    state, is_done = await services_of(request).sources.refresh(id)
    return json_response(state, 200 if is_done else 202)
