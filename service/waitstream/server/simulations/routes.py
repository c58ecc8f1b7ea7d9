"""The routes of simulation jobs, and of the studies that they run."""

from functools import cache
from typing import Annotated, Any

from fastapi import APIRouter, Header, Path, Query, Request, Response
from pydantic import Field
from typing_extensions import TypedDict

from waitstream.server.analyses.states import ID_PATTERN
from waitstream.server.http.common import (
    PlainJson,
    json_request,
    json_response,
    page_of_named,
    page_response,
    services_of,
)
from waitstream.server.http.problems import documented
from waitstream.server.http.schemas import Page
from waitstream.server.observations.service import LONGEST_IDEMPOTENCY_KEY
from waitstream.server.simulations.jobs import Simulation, SimulationRequest, SimulationSummary
from waitstream.studies.registry import PAPER, STUDIES

router = APIRouter(prefix="/v1", tags=["simulations"])

_EXAMPLES: dict[str, Any] = {
    "e_power": {
        "summary": "One of the paper's studies, at a small size",
        "value": {"study": "e_power", "seed": 1, "params": {"paths": 2000}},
    },
    "calibration": {
        "summary": "False alarms and power on a rare outcome, at a 90/10 split",
        "value": {
            "study": "calibration",
            "params": {
                "config": {"test": {"allocation": {"control": 9, "treatment": 1}}},
                "distribution": {"kind": "bernoulli", "rate": 0.01},
                "lifts": [0.5, 1],
                "paths": 200,
            },
        },
    },
}
_IMAGE = {"schema": {"type": "string", "format": "binary"}}
_FIGURE_HEADERS = {
    "Cache-Control": "private, max-age=3600",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
    "X-Content-Type-Options": "nosniff",
}

JobId = Annotated[str, Path(description="From the answer that created the job.")]
FigureName = Annotated[str, Path(description="As in a result's `figures`.")]
Limit = Annotated[int, Query(ge=1, le=1000)]


class SimulationPage(Page):
    items: list[SimulationSummary]


class StudyItem(TypedDict):
    name: str
    description: str
    parameters: Annotated[dict[str, Any], Field(description="The JSON Schema of its `params`.")]


class StudyPage(Page):
    items: list[StudyItem]


@router.post(
    "/simulations",
    status_code=202,
    response_model=Simulation,
    openapi_extra=json_request(SimulationRequest, _EXAMPLES),
)
def create_simulation(
    request: Request,
    body: PlainJson,
    key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=LONGEST_IDEMPOTENCY_KEY,
            description="Makes the request safe to repeat: a repeat gets the first job.",
        ),
    ] = None,
) -> Response:
    """Queue a study, and poll its Location. One too large gets 413, and a full queue 503."""
    job = services_of(request).simulations.submit(body, key)
    return json_response(job, 202, {"Location": f"/v1/simulations/{job['id']}"})


@router.get("/simulations", response_model=SimulationPage)
def list_simulations(
    request: Request,
    after: Annotated[str, Query(pattern=f"^({ID_PATTERN})?$")] = "",
    limit: Limit = 100,
) -> Response:
    """The jobs, newest first, without their results."""
    return page_response(*services_of(request).simulations.page(after, limit))


@router.get("/simulations/{id}", response_model=Simulation, responses=documented(404))
def get_simulation(request: Request, id: JobId) -> Response:
    """A job's progress, and its results once it is done."""
    return json_response(services_of(request).simulations.get(id))


@router.post("/simulations/{id}/cancel", response_model=Simulation, responses=documented(404))
def cancel_simulation(request: Request, id: JobId) -> Response:
    """Cancel a job that is queued or running. One that has ended stays as it is."""
    return json_response(services_of(request).simulations.cancel(id))


@router.delete("/simulations/{id}", status_code=204, responses=documented(404))
def delete_simulation(request: Request, id: JobId) -> Response:
    """Cancel a job that is queued or running. Remove one that has ended."""
    services_of(request).simulations.delete(id)
    return Response(status_code=204)


def _add_figure_route(format: str, media_type: str) -> None:
    @router.get(
        f"/simulations/{{id}}/figures/{{name}}.{format}",
        name=f"get_simulation_{format}",
        response_class=Response,
        responses={200: {"content": {media_type: _IMAGE}}, **documented(404)},
    )
    def get_figure(request: Request, id: JobId, name: FigureName) -> Response:
        """One figure of a job that is done."""
        image = services_of(request).simulations.figure(id, f"{name}.{format}")
        return Response(image, 200, _FIGURE_HEADERS, media_type)


_add_figure_route("svg", "image/svg+xml")
_add_figure_route("png", "image/png")


@router.get("/studies", response_model=StudyPage)
def list_studies(after: str = "", limit: Limit = 100) -> Response:
    """What a job can run, each with its parameters and their defaults."""
    return page_of_named({study["name"]: study for study in _studies()}, after, limit)


@cache
def _studies() -> list[StudyItem]:
    paper: StudyItem = {
        "name": "paper",
        "description": f"All of the paper's studies: {', '.join(study.name for study in PAPER)}.",
        "parameters": {"type": "object", "properties": {}},
    }
    others: list[StudyItem] = [
        {"name": name, "description": study.claim(), "parameters": study.model_json_schema()}
        for name, study in STUDIES.items()
    ]
    return [paper, *others]
