"""An experiment's view, with how its events stand."""

from typing import Any

from waitstream.analysis.presentation.event_views import EventsView, MetricUnits, SourceView
from waitstream.analysis.state import Progress, SourceProgress
from waitstream.analysis.times import show_time
from waitstream.events.allocations import show_allocations
from waitstream.events.plan import EventPlan
from waitstream.stats.results import DataWarning


def with_events(view: Any, plan: EventPlan, progress: Progress) -> Any:
    warnings = [*view["warnings"], *_without_exposures(plan, progress)]
    events = _events(plan, progress)
    if "source" in progress:
        events["source"] = _source(plan, progress["source"])
    return {**view, "events": events, "warnings": warnings}


def _source(plan: EventPlan, source: SourceProgress) -> SourceView:
    def shown(time: int) -> str | None:
        return show_time(time) if time > 0 else None

    return {
        "name": plan.config.source,
        "scored_through": shown(source["scored"]),
        "latest_exposure_at": shown(source["latest"]),
        "refreshed_at": shown(source["refreshed_at"]),
        "compared_at": shown(source["compared_at"]),
        "error": source["error"],
        "sql": source["sql"],
    }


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
        "so_far": {
            metric: {
                "final": not units["waiting"][plan.metric_stages[metric]]
                and not progress["changed"],
                "means": dict(zip(plan.engine.arms, means, strict=True)),
            }
            for metric, means in progress["so_far"].items()
        },
        "last_event_at": None if last is None else show_time(last),
        "late_events": late_events(progress),
        "allocations": show_allocations(progress["allocations"]),
    }


def late_events(progress: Progress) -> int:
    return sum(progress["counts"].get(kind, 0) for kind in ("late_events", "late_exposures"))


def _without_exposures(plan: EventPlan, progress: Progress) -> list[DataWarning]:
    if "exposures" in progress["counts"] or not progress["cursor"]:
        return []
    since = f" since {show_time(plan.start)}" if plan.start else ""
    message = f"No exposure{since} names the experiment {plan.experiment!r}."
    if plan.has_own_exposure or plan.config.exposure.where:
        event = plan.config.exposure.event
        message = (
            f"No {event!r} event{since} has an arm, passes the exposure's filter, and is of this "
            "experiment."
        )
    name = plan.exposure_name
    if (nearest := progress["nearest"].get(name, name)) != name:
        message += f" The nearest name seen is {nearest!r}."
    return [{"code": "no_exposures", "message": message}]
