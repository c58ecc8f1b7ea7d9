"""A plan: the sizes and days to a decision, and the configuration to start the test with."""

import math
from datetime import timedelta
from statistics import NormalDist
from typing import Any

import numpy as np
from typing_extensions import TypedDict

from waitstream.analysis.config import StreamConfig
from waitstream.analysis.presentation.numbers import counted
from waitstream.errors import InvalidConfig
from waitstream.stats.results import DataWarning
from waitstream.stats.running import finite
from waitstream.stats.scores.ab.residuals import CHANGES
from waitstream.studies.planning.outcomes import Means, OutcomeModel, Rates
from waitstream.studies.planning.paths import PATHS, DeadlinePower, DeadlineTest, decision_sizes
from waitstream.studies.planning.request import LARGEST_EFFECT, MOST_DAYS, PlanRequest

LARGEST_PLAN = 10**12
SKEWED = 3
"""An outcome that cannot be negative, with a deviation this many times its mean, is skewed."""


class Duration(TypedDict):
    """How long a test takes."""

    n: int
    """Observations, in the two arms together."""
    days: int | None
    """Whole days at the daily traffic, with the wait; null without a daily traffic."""


class DeadlinePlan(Duration):
    """The deadline by which a test has the power asked for. It may be read after every row."""

    mean_n: int
    """The mean units of tests that stop at their decision, or else at the deadline."""
    config: dict[str, Any]
    """A stream's configuration with this deadline."""
    duration: str | None
    """The deadline as the whole days of traffic that it takes; null without a daily traffic."""
    date: str | None
    """The deadline as a date, if the test begins on the request's `start`."""


class Plan(TypedDict):
    request: dict[str, Any]
    """The request, with its defaults filled in."""
    effect: float
    """The absolute change that the plan is for."""
    lift: float | None
    """That change as a share of the baseline's size; null if the baseline is 0."""
    with_deadline: DeadlinePlan
    median: Duration
    """Without a deadline, half of such tests have decided by then."""
    p80: Duration
    """Without a deadline, 80% of such tests have decided by then."""
    fixed_horizon: Duration
    """A test with the power asked for that may be looked at only once, at its end."""
    planned_n: int
    config: dict[str, Any]
    """A stream's configuration without a deadline."""
    warnings: list[DataWarning]
    summary: str


def make_plan(request: PlanRequest) -> Plan:
    """Plan a test. The same request always gives the same plan.

    >>> make_plan(PlanRequest(baseline=0.1, lift=0.05))["fixed_horizon"]
    {'n': 115526, 'days': None}
    """
    threshold = _threshold(_config(request, planned_n=1))
    timed = DeadlineTest(_sides(request), _threshold(_config(request, deadline=1)))
    if request.days is None:
        effect = float(f"{request.difference:.14g}")
        outcomes = _outcomes(request, request.difference)
    else:
        effect, run = _smallest_effect(request, timed)
        outcomes = _outcomes(request, effect)
    tail = request.level / _sides(request)
    fixed = outcomes.fixed_horizon(-NormalDist().inv_cdf(tail), NormalDist().inv_cdf(request.power))
    fixed_horizon = _duration(fixed, request)
    # The mixture does best when it is tuned to the size at which the decision comes.
    planned_n = _duration(max(fixed, outcomes.warm_up_rows), request)["n"]
    sizes = decision_sizes(outcomes, planned_n, _sides(request), threshold)
    median, p80 = (
        _duration(size, request) for size in np.quantile(sizes, [0.5, 0.8], method="higher")
    )
    deadline: Duration
    if request.days is None:
        size, run = _earliest_deadline(outcomes, request.power, timed)
        deadline = _duration(size, request)
    else:
        deadline = {"n": request.rows_in_time, "days": request.days}
    days = _days_of_traffic(deadline["n"], request)
    lift = float(f"{effect / abs(request.baseline):.12g}") if request.baseline else math.inf
    change = f"{100 * lift:+.3g}%" if math.isfinite(lift) else f"{effect:+.3g}"
    return {
        "request": request.model_dump(mode="json"),
        "effect": effect,
        "lift": finite(lift),
        "with_deadline": {
            **deadline,
            "mean_n": round(run.used * deadline["n"]),
            "config": _config(request, deadline=deadline["n"]),
            "duration": None if days is None else f"{days}d",
            "date": None if days is None else str(request.start + timedelta(days)),
        },
        "median": median,
        "p80": p80,
        "fixed_horizon": fixed_horizon,
        "planned_n": planned_n,
        "config": _config(request, planned_n=planned_n),
        "warnings": _warnings(request, outcomes, median["n"]),
        "summary": (
            f"A deadline of {_words(deadline)} finds a change of {change} in "
            f"{100 * request.power:.4g}% of tests. A fixed-horizon test, which allows no earlier "
            f"look, needs {_words(fixed_horizon)} for the same. Without a deadline, half of such "
            f"tests decide within {_words(median)} and 80% within {_words(p80)}."
        ),
    }


def _sides(request: PlanRequest) -> int:
    return 2 if request.alternative == "two_sided" else 1


def _threshold(config: dict[str, Any]) -> float:
    parsed = StreamConfig.parse(config)
    threshold = parsed.schedule.build(parsed.alpha).threshold(parsed.alpha)
    if threshold == math.inf:
        raise InvalidConfig(
            f"This schedule's weights add up to less than 1/alpha = {1 / parsed.alpha:g}, so it "
            "never rejects. Choose another schedule or a larger alpha."
        )
    return threshold


def _outcomes(request: PlanRequest, difference: float) -> OutcomeModel:
    if request.sd is None:
        return Rates(request.baseline, difference, request.treatment_share)
    return Means(difference / request.sd, request.treatment_share)


def _earliest_deadline(
    outcomes: OutcomeModel, power: float, test: DeadlineTest
) -> tuple[float, DeadlinePower]:
    control, treatment, _ = outcomes.warm_up(np.random.default_rng(0), PATHS)
    warm_up = float(np.quantile(control.rows + treatment.rows, power, method="higher"))
    g = outcomes.share * (1 - outcomes.share)
    start = outcomes.variance / g * (test.drift(power) / outcomes.difference) ** 2
    found = test.search(
        lambda size: test.run(outcomes, math.ceil(size)), power, start, warm_up, LARGEST_PLAN
    )
    if found is None:
        raise _too_large()
    return found


def _smallest_effect(request: PlanRequest, test: DeadlineTest) -> tuple[float, DeadlinePower]:
    """The least change that the days can find: a rise, unless the test looks only for a fall."""
    n, share, baseline = request.rows_in_time, request.treatment_share, request.baseline
    if n > LARGEST_PLAN:
        raise InvalidConfig(f"These days bring over {LARGEST_PLAN:.0e} units. Plan for fewer.")
    sign = -1 if request.alternative == "less" else 1
    unit = request.sd or math.sqrt(baseline * (1 - baseline))
    largest = LARGEST_EFFECT * unit if request.sd else (baseline if sign < 0 else 1 - baseline)

    def effect(square: float) -> float:
        return sign * min(float(f"{unit * math.sqrt(square):.3g}"), largest)

    found = None
    if n > CHANGES:
        found = test.search(
            lambda square: test.run(_outcomes(request, effect(square)), n),
            request.power,
            start=test.drift(request.power) ** 2 / (n * share * (1 - share)),
            least=0.0,
            most=(largest / unit) ** 2,
        )
    if found is None:
        raise InvalidConfig(
            f"These days bring {n:,} units, which are too few to find any change with "
            f"{100 * request.power:.4g}% power. Allow more days or more traffic."
        )
    return effect(found[0]), found[1]


def _too_large() -> InvalidConfig:
    return InvalidConfig(
        f"This test would take over {LARGEST_PLAN:.0e} units. Plan for a larger change, "
        "or a metric that varies less."
    )


def _duration(size: float, request: PlanRequest) -> Duration:
    if size > LARGEST_PLAN:
        raise _too_large()
    n = max(math.ceil(size), 2)
    if request.daily_traffic is None:
        return {"n": n, "days": None}
    return {"n": n, "days": math.ceil(n / request.daily_traffic + request.wait_days)}


def _days_of_traffic(n: int, request: PlanRequest) -> int | None:
    """The days that bring n units. None if unknown, or longer than a deadline can be."""
    if request.daily_traffic is None or n > MOST_DAYS * request.daily_traffic:
        return None
    return max(math.ceil(round(n / request.daily_traffic, 6)), 1)


def _words(duration: Duration) -> str:
    days = duration["days"]
    when = "" if days is None else f" ({counted(days, 'day')})"
    return f"{duration['n']:,} units{when}"


def _config(request: PlanRequest, **size: int) -> dict[str, Any]:
    share = request.treatment_share
    test = {
        "kind": "ab",
        "control": request.control,
        "allocation": {request.control: round(1 - share, 14), request.treatment: share},
        "alternative": request.alternative,
        **size,
    }
    # A deadline changes the schedule's defaults.
    asked = {"test": test, "schedule": request.schedule, "alpha": request.level}
    return {**asked, "schedule": StreamConfig.parse(asked).schedule.model_dump(mode="json")}


def _warnings(request: PlanRequest, outcomes: OutcomeModel, median: int) -> list[DataWarning]:
    warnings: list[DataWarning] = []
    if median < 1.25 * outcomes.warm_up_rows:
        message = (
            f"The warm-up, about {outcomes.warm_up_rows:,.0f} units here, sets the pace: "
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
