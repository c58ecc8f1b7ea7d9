"""A plan: the sizes and days to a decision, and the configuration to start the test with."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from typing_extensions import TypedDict

from waitstream.core.errors import InvalidConfig
from waitstream.core.presentation.views import Notice
from waitstream.studies.planning.outcomes import Means, Outcomes, Rates
from waitstream.studies.planning.passage import decision_sizes
from waitstream.studies.planning.request import PlanRequest

POWER = 0.8
LARGEST_PLAN = 10**12
SKEWED = 3
"""An outcome that cannot be negative, with a deviation this many times its mean, is skewed."""


class Duration(TypedDict):
    n: int
    """Observations, in the two arms together."""
    days: int | None
    """Whole days at the daily traffic; null if that was not given."""


class Plan(TypedDict):
    request: dict[str, Any]
    """The request, with its defaults filled in."""
    effect: float
    """The absolute change that the plan is for."""
    median: Duration
    """Half of such tests have decided by then."""
    p80: Duration
    """80% of such tests have decided by then."""
    fixed_horizon: Duration
    """A test with 80% power that may be looked at only once, at its end."""
    planned_n: int
    config: dict[str, Any]
    """A stream's configuration for this plan."""
    warnings: list[Notice]
    summary: str


def make_plan(request: PlanRequest) -> Plan:
    """The same request always gives the same plan.

    >>> make_plan(PlanRequest(baseline=0.1, lift=0.05))["fixed_horizon"]
    {'n': 115526, 'days': None}
    """
    threshold = request.schedule.build(request.level).threshold(request.level)
    if threshold == math.inf:
        raise InvalidConfig(
            f"This schedule's weights add up to less than 1/alpha = {1 / request.level:g}, so it "
            "never rejects. Choose another schedule or a larger alpha."
        )
    outcomes = _outcomes(request)
    tail = request.level / (2 if request.alternative == "two_sided" else 1)
    fixed = outcomes.fixed_horizon(-NormalDist().inv_cdf(tail), NormalDist().inv_cdf(POWER))
    fixed_horizon = _duration(fixed, request)
    # The mixture does best when it is tuned to the size at which the decision comes.
    planned_n = _duration(max(fixed, outcomes.warm_up_rows), request)["n"]
    sizes = decision_sizes(outcomes, planned_n, request.alternative, threshold)
    median, p80 = (
        _duration(size, request) for size in np.quantile(sizes, [0.5, POWER], method="higher")
    )
    return {
        "request": request.model_dump(mode="json"),
        "effect": float(f"{request.difference:.14g}"),
        "median": median,
        "p80": p80,
        "fixed_horizon": fixed_horizon,
        "planned_n": planned_n,
        "config": _config(request, planned_n),
        "warnings": _warnings(request, outcomes, median["n"]),
        "summary": (
            f"If the change is real, half of such tests decide within {_words(median)} and 80% "
            f"within {_words(p80)}. A fixed-horizon test, which allows no earlier look, needs "
            f"{_words(fixed_horizon)} for the same 80%."
        ),
    }


def _outcomes(request: PlanRequest) -> Outcomes:
    if request.sd is None:
        return Rates(request.baseline, request.difference, request.treatment_share)
    return Means(request.difference / request.sd, request.treatment_share)


def _duration(size: float, request: PlanRequest) -> Duration:
    if size > LARGEST_PLAN:
        raise InvalidConfig(
            f"This test would take over {LARGEST_PLAN:.0e} observations. Plan for a larger change, "
            "or a metric that varies less."
        )
    n = max(math.ceil(size), 2)
    if request.daily_traffic is None:
        return {"n": n, "days": None}
    return {"n": n, "days": math.ceil(n / request.daily_traffic)}


def _words(duration: Duration) -> str:
    days = duration["days"]
    when = "" if days is None else f" ({days:,} day{'' if days == 1 else 's'})"
    return f"{duration['n']:,} observations{when}"


def _config(request: PlanRequest, planned_n: int) -> dict[str, Any]:
    share = request.treatment_share
    test = {
        "kind": "ab",
        "allocation": {"control": round(1 - share, 14), "treatment": share},
        "alternative": request.alternative,
        "planned_n": planned_n,
    }
    schedule = request.schedule.model_dump(mode="json")
    return {"test": test, "schedule": schedule, "alpha": request.level}


def _warnings(request: PlanRequest, outcomes: Outcomes, median: int) -> list[Notice]:
    warnings: list[Notice] = []
    if median < 1.25 * outcomes.warm_up_rows:
        message = (
            f"The warm-up, about {outcomes.warm_up_rows:,.0f} observations here, sets the pace: "
            "a larger change would not be found much sooner."
        )
        warnings.append({"code": "warm_up_dominates", "message": message})
    if request.sd is not None and 0 < SKEWED * request.baseline < request.sd:
        message = (
            "The plan takes the outcome to be normal, but a deviation this far above the mean "
            "suggests a long tail, which can change the sizes. The calibration study measures them "
            "on your own outcomes."
        )
        warnings.append({"code": "may_be_skewed", "message": message})
    return warnings
