"""The routes that help to design a test, and store nothing: plans and schedules."""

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
from waitstream.studies.planning import Plan, PlanRequest, make_plan

router = APIRouter(prefix="/v1")

_PLANS: dict[str, Any] = {
    "rate": {
        "summary": "A conversion rate of 10%, lifted by 5% to 10.5%",
        "value": {"baseline": 0.1, "lift": 0.05, "daily_traffic": 5000},
    },
    "days": {
        "summary": "The smallest lift that four weeks can find, if a purchase may take a week",
        "value": {"baseline": 0.1, "days": 28, "daily_traffic": 5000, "wait": "7d"},
    },
    "mean": {
        "summary": "An order value, at a 90/10 split, as one of three metrics",
        "value": {"baseline": 42, "sd": 30, "effect": 1, "treatment_share": 0.1, "comparisons": 3},
    },
}


@router.post(
    "/plans", tags=["plans"], response_model=Plan, openapi_extra=json_request(PlanRequest, _PLANS)
)
def create_plan(body: PlainJson) -> Response:
    """How long an `ab` test will take. Nothing is stored, and a repeat gets the same answer."""
    return json_response(make_plan(PlanRequest.parse(body)))


_PROFILE = {"schedule": {"kind": "anchored"}, "alpha": 0.05, "x": [3.2, 1650]}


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


@router.get("/schedules", tags=["schedules"], response_model=SchedulePage)
def list_schedules(after: str = "", limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> Response:
    """The kinds of schedule. The first is the default."""
    return page_of_named({kind: _item(kind) for kind in SCHEDULE_KINDS}, after, limit)


def _item(kind: str) -> ScheduleItem:
    spec = SCHEDULE_KINDS[kind]
    description = " ".join((inspect.getdoc(spec) or "").partition(">>>")[0].split())
    parameters = spec.model_json_schema() | {"description": description}
    return {"kind": kind, "description": description, "parameters": parameters}


@router.post(
    "/schedules/profile",
    tags=["schedules"],
    response_model=Profile,
    openapi_extra=json_request(ProfileRequest, {"anchored": {"value": _PROFILE}}),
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
