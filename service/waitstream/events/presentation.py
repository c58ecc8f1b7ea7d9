"""An experiment's view, with how its events stand."""

from typing import Any

from waitstream.analysis.presentation.event_views import EventsView, MetricUnits
from waitstream.analysis.state import Progress
from waitstream.analysis.times import show_time
from waitstream.events.plan import EventPlan
from waitstream.stats.results import DataWarning


def with_events(view: Any, plan: EventPlan, progress: Progress) -> Any:
    warnings = [*view["warnings"], *_without_exposures(plan, progress)]
    return {**view, "events": _events(plan, progress), "warnings": warnings}


def _events(plan: EventPlan, progress: Progress) -> EventsView:
    units, last = progress["units"], progress["last_event_at"]

    def of_stage(stage: int) -> MetricUnits:
        frontier = progress["frontiers"][stage]
        through = None if frontier is None else show_time(frontier[0])
        return {"waiting": units["waiting"][stage], "final_through": through}

    return {
        "experiment": plan.experiment,
        "arms": {
            arm: {
                "exposed": units["exposed"][code],
                "in_two_arms": units["in_two_arms"][code],
                "late": units["late"][code],
            }
            for code, arm in enumerate(plan.engine.arms)
        },
        "metrics": {metric: of_stage(stage) for metric, stage in plan.metric_stages.items()},
        "last_event_at": None if last is None else show_time(last),
        "late_events": late_events(progress),
        "allocations": [
            {"from": show_time(change["start"]), "allocation": change["weights"]}
            for change in progress["allocations"]
        ],
    }


def late_events(progress: Progress) -> int:
    return sum(progress["counts"].get(kind, 0) for kind in ("late_events", "late_exposures"))


def _without_exposures(plan: EventPlan, progress: Progress) -> list[DataWarning]:
    if "exposures" in progress["counts"] or not progress["cursor"]:
        return []
    since = f" since {show_time(plan.start)}" if plan.start else ""
    message = f"No exposure{since} names the experiment {plan.experiment!r}."
    if (nearest := progress["nearest"].get(plan.experiment, plan.experiment)) != plan.experiment:
        message += f" The nearest name seen is {nearest!r}."
    return [{"code": "no_exposures", "message": message}]
