"""The routes that describe schedules."""

import inspect
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import Field
from typing_extensions import TypedDict

from waitstream.server.http.common import PlainJson, json_request, json_response, page_of_named
from waitstream.server.http.schemas import Page
from waitstream.stats.running import finite
from waitstream.stats.schedules import SCHEDULE_KINDS, Anchored, ScheduleSpec
from waitstream.stats.spec import Number, Probability, Spec

router = APIRouter(prefix="/v1/schedules", tags=["schedules"])

_EXAMPLE = {"schedule": {"kind": "anchored"}, "alpha": 0.05, "x": [3.2, 1650]}


class ScheduleItem(TypedDict):
    kind: str
    description: str
    parameters: Annotated[dict[str, Any], Field(description="The JSON Schema of its object.")]


class SchedulePage(Page):
    items: list[ScheduleItem]


class ProfileRequest(Spec):
    schedule: ScheduleSpec = Field(default_factory=Anchored)
    alpha: Probability = 0.05
    x: list[Number] = Field([], max_length=10_000, description="Values of the running max.")


class Profile(TypedDict):
    log_w: Annotated[list[float | None], Field(description="log W(x); null where W is 0.")]
    rho: float
    budget: float
    threshold: Annotated[
        float | None, Field(description="The x at which W reaches 1/alpha; null if it never does.")
    ]


@router.get("", response_model=SchedulePage)
def list_schedules(after: str = "", limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> Response:
    """The kinds of schedule. The first is the default."""
    return page_of_named({kind: _item(kind) for kind in SCHEDULE_KINDS}, after, limit)


def _item(kind: str) -> ScheduleItem:
    spec = SCHEDULE_KINDS[kind]
    description = " ".join((inspect.getdoc(spec) or "").partition(">>>")[0].split())
    parameters = spec.model_json_schema() | {"description": description}
    return {"kind": kind, "description": description, "parameters": parameters}


@router.post(
    "/profile",
    response_model=Profile,
    openapi_extra=json_request(ProfileRequest, {"anchored": {"value": _EXAMPLE}}),
)
def profile_schedule(body: PlainJson) -> Response:
    """The e-value that a schedule gives at each running max, on the log scale."""
    asked = ProfileRequest.parse(body)
    schedule = asked.schedule.build(asked.alpha)
    profile: Profile = {
        "log_w": [finite(value) for value in schedule.log_w(asked.x).tolist()],
        "rho": schedule.rho,
        "budget": schedule.budget,
        "threshold": finite(schedule.threshold(asked.alpha)),
    }
    return json_response(profile)
