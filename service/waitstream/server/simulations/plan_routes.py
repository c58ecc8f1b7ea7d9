"""The route that says how long a test will take."""

from typing import Any

from fastapi import APIRouter, Response

from waitstream.server.http.common import PlainJson, json_request, json_response
from waitstream.studies.planning import Plan, PlanRequest, make_plan

router = APIRouter(prefix="/v1/plans", tags=["plans"])

_EXAMPLES: dict[str, Any] = {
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


@router.post("", response_model=Plan, openapi_extra=json_request(PlanRequest, _EXAMPLES))
def create_plan(body: PlainJson) -> Response:
    """How long an `ab` test will take. Nothing is stored, and a repeat gets the same answer."""
    return json_response(make_plan(PlanRequest.parse(body)))
