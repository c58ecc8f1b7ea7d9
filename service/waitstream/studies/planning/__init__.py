"""How long an `ab` test will take, answered before it starts."""

from waitstream.studies.planning.plan import Plan, make_plan
from waitstream.studies.planning.request import PlanRequest

__all__ = ["Plan", "PlanRequest", "make_plan"]
