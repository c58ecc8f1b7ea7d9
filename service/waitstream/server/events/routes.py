"""The routes that take events in, and those of the experiments that they feed."""

from typing import TYPE_CHECKING, Annotated, Any

import orjson
from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from waitstream.analysis.event_config import (
    AllocationChange,
    Completion,
    DeletionRequest,
    ErasureRequest,
    Time,
)
from waitstream.analysis.presentation.event_views import Deletion, Erasure, EventNames, UnitView
from waitstream.analysis.state import Allocation
from waitstream.analysis.times import parse_time
from waitstream.server.analyses.catalog import require, require_editable
from waitstream.server.analyses.states import describe
from waitstream.server.analyses.timeline import Revisions, show_revisions
from waitstream.server.http import examples, schemas
from waitstream.server.http.common import (
    Id,
    PlainJson,
    caller,
    json_request,
    json_response,
    services_of,
)
from waitstream.server.http.middleware import direct, reads_own_query
from waitstream.server.http.problems import documented
from waitstream.server.observations import receiving as uploads

if TYPE_CHECKING:
    from waitstream.server.events.commit import EventWrite

router = APIRouter(prefix="/v1", tags=["events"])

_MAPPED_FIELDS = ("unit", "anonymous_id", "event", "experiment", "arm")
_TIME = "2026-01-12T00:00:00Z"


def _example(**value: Any) -> dict[str, Any]:
    return {"example": {"value": value}}


async def _events_in(request: Request, key: str | None, needs_times: bool = False) -> "EventWrite":
    async with uploads.ReceivedUpload(request) as upload:
        return await services_of(request).events.read(upload, key, needs_times=needs_times)


@router.post(
    "/events",
    response_model=schemas.EventReceipt,
    response_description="The events are stored durably.",
    openapi_extra={
        "parameters": uploads.upload_parameters(_MAPPED_FIELDS),
        "requestBody": uploads.request_body(examples.EVENTS),
    },
)
@direct
@reads_own_query
async def add_events(request: Request) -> Response:
    """Store exposures and outcomes, all or none. Experiments take them in a moment later."""
    write = await _events_in(request, uploads.header(request, b"idempotency-key"))
    counts = await services_of(request).events.store(write)
    request.app.state.metrics.count_events(counts)
    return json_response(counts)


@router.post(
    "/events/replacements",
    response_model=schemas.ReplacementReceipt,
    response_description="The change is stored durably.",
    openapi_extra={
        "parameters": [
            each for each in uploads.upload_parameters(_MAPPED_FIELDS) if each["in"] == "query"
        ],
        "requestBody": uploads.request_body(examples.EVENTS),
    },
)
@direct
@reads_own_query
async def replace_events(request: Request) -> Response:
    """Store events, and delete all others of each name from its first time here to its last."""
    write = await _events_in(request, None, needs_times=True)
    counts = await services_of(request).events.replace(write)
    request.app.state.metrics.count_events(counts)
    return json_response(counts)


@router.post(
    "/events/deletions",
    response_model=Deletion,
    openapi_extra=json_request(DeletionRequest, _example(ids=["order-17"], dry_run=True)),
)
def delete_events(request: Request, body: PlainJson) -> Response:
    """Delete events by their ids, or by their name and a range of time. All or none."""
    return json_response(services_of(request).events.delete(body))


@router.get("/events/names", response_model=EventNames)
def list_event_names(request: Request) -> Response:
    """The events and experiments that were seen, with their properties and arms."""
    return json_response(services_of(request).events.names())


@router.post(
    "/experiments/{id}/complete",
    response_model=schemas.ExperimentState,
    responses=documented(404, 409),
    openapi_extra=json_request(Completion, _example(through=_TIME)),
)
async def complete_experiment(request: Request, id: Id, body: PlainJson) -> Response:
    """Declare that all events before a time are sent, and score each window that ends by then."""
    from waitstream.server.events.service import completed_through  # Only events need polars.

    services = services_of(request)
    if await run_in_threadpool(services.sources.feeds, id):
        return json_response((await services.sources.refresh(id, completed_through(body)))[0])
    return json_response(await run_in_threadpool(lambda: services.events.complete(id, body)))


@router.post(
    "/experiments/{id}/allocations",
    response_model=schemas.ExperimentState,
    responses=documented(404, 409),
    openapi_extra=json_request(AllocationChange, _example(**{"from": _TIME}, allocation=None)),
)
def change_allocation(request: Request, id: Id, body: PlainJson) -> Response:
    """Declare the split for first exposures from a time on. Safe to repeat.

    If units from that time on are counted already, it starts a revision.
    """
    change = AllocationChange.parse(body).declared()
    return _declare(request, id, change["start"], change)


@router.delete(
    "/experiments/{id}/allocations",
    response_model=schemas.ExperimentState,
    responses=documented(404, 409),
)
def withdraw_allocation(
    request: Request, id: Id, start: Annotated[Time, Query(alias="from", examples=[_TIME])]
) -> Response:
    """Withdraw the change of the split that was declared for this time. Safe to repeat."""
    return _declare(request, id, parse_time(start), None)


def _declare(request: Request, id: str, start: int, change: Allocation | None) -> Response:
    from waitstream.server.events.revisions import declare  # Only events need polars.

    with services_of(request).catalog.changing("experiment", id) as (connection, analysis, locked):
        require_editable(analysis, locked)
        locked.state = declare(connection, analysis, locked.state, start, change, caller(request))
    return json_response(describe(analysis, locked.state))


@router.post(
    "/experiments/{id}/revisions",
    status_code=202,
    response_model=schemas.ExperimentState,
    response_description="It has started. The state is `revising` until it is done.",
    responses=documented(404, 409),
)
def revise_experiment(request: Request, id: Id) -> Response:
    """Score the experiment again from the log, in the background."""
    from waitstream.server.events.revisions import begin

    with services_of(request).catalog.changing("experiment", id) as (connection, analysis, locked):
        require_editable(analysis, locked)
        locked.state = begin(connection, analysis, locked.state, "request")
    return json_response(describe(analysis, locked.state), 202)


@router.get("/experiments/{id}/revisions", response_model=Revisions, responses=documented(404))
def list_revisions(request: Request, id: Id) -> Response:
    """Each revision's cause, time and last advice, and every edit."""
    with services_of(request).database.read() as connection:
        analysis = require(connection, "experiment", id)
    state = orjson.loads(analysis.state)
    return json_response(show_revisions(describe(analysis, state), state))


@router.get(
    "/experiments/{id}/units/{unit:path}", response_model=UnitView, responses=documented(404, 409)
)
def get_unit(
    request: Request, id: Id, unit: Annotated[str, Path(description="The id that was randomised.")]
) -> Response:
    """One unit's exposure, events and fields, and when each metric scored it or will."""
    if services_of(request).sources.feeds(id):
        return json_response(services_of(request).sources.unit(id, unit.strip()))
    return json_response(services_of(request).events.unit(id, unit))


@router.get("/experiments/{id}/units", response_model=UnitView, responses=documented(404, 409))
def find_unit(request: Request, id: Id, unit: str) -> Response:
    """The same, for any id. Browsers and proxies take `.` and `..` in a path for steps."""
    return get_unit(request, id, unit)


@router.post(
    "/erasures",
    response_model=Erasure,
    response_description="It is done.",
    responses={202: {"model": Erasure, "description": "It goes on. Poll its Location."}},
    openapi_extra=json_request(ErasureRequest, _example(units=["u1"])),
)
async def erase_units(request: Request, body: PlainJson) -> Response:
    """Hide units at once, and remove their events, links and ids. Scored numbers stay."""
    erasure = await services_of(request).events.erase(body)
    status = 200 if erasure["status"] == "done" else 202
    return json_response(erasure, status, {"Location": f"/v1/erasures/{erasure['id']}"})


@router.get("/erasures/{id}", response_model=Erasure, responses=documented(404))
def get_erasure(
    request: Request, id: Annotated[str, Path(description="From the answer that began it.")]
) -> Response:
    """Whether an erasure is done, and what it has removed so far."""
    return json_response(services_of(request).events.erasure(id))
