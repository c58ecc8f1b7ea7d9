"""An experiment's view, with how its events stand and what looks wrong with them."""

import math
from collections.abc import Iterator
from typing import Any

from waitstream.analysis.presentation.event_views import EventsView, MetricUnits
from waitstream.analysis.times import show_time
from waitstream.events.plan import EventPlan
from waitstream.events.progress import Progress
from waitstream.stats.results import DataWarning

WORRYING_SHARE = 0.01
_CLEAR_DEVIATIONS = 4.0
"""Wide, since the arms' rates are compared at every look."""


def with_events(view: Any, plan: EventPlan, progress: Progress) -> Any:
    found = [DataWarning(code=code, message=text) for code, text in _warnings(plan, progress)]
    return {**view, "events": _events(plan, progress), "warnings": [*view["warnings"], *found]}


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


def _warnings(plan: EventPlan, progress: Progress) -> Iterator[tuple[str, str]]:
    yield from _about_exposures(plan, progress)
    if progress["counts"].get("exposures"):
        yield from _about_fields(plan, progress)
    yield from _about_lateness(plan, progress)
    units = progress["units"]
    if pair := _differing(plan, units["linked"], units["finished"]):
        yield (
            "links_differ",
            f"The share of units that are linked to another id is {pair}. Events under the other "
            "id count only for linked units, so an arm that raises log-ins shows more of them.",
        )


def _about_exposures(plan: EventPlan, progress: Progress) -> Iterator[tuple[str, str]]:
    counts, units = progress["counts"], progress["units"]
    if "exposures" not in counts and progress["cursor"]:
        since = f" since {show_time(plan.start)}" if plan.start else ""
        yield (
            "no_exposures",
            f"No exposure{since} names the experiment {plan.experiment!r}."
            f"{_nearest(progress, plan.experiment)}",
        )
    if number := counts.get("dropped_exposures"):
        yield (
            "exposures_dropped",
            f"{number:,} exposures to {plan.experiment!r} were no longer kept when this experiment "
            "was created. Of their units, only those that came back are enrolled, which may depend "
            "on the arm. Trust it only if the whole log was sent again before any unit was scored.",
        )
    if number := counts.get("unknown_arm"):
        yield (
            "unknown_arm",
            f"Exposures to an unknown arm are left out: {number:,} so far, such as to "
            f"{', '.join(map(repr, progress['unknown_arms']))}. The arms are "
            f"{', '.join(map(repr, plan.engine.arms))}.",
        )
    if number := counts.get("without_id"):
        yield (
            "exposures_without_id",
            f"Exposures with no `{plan.config.assigned_by}` are left out: {number:,} so far. "
            "`assigned_by` must name the id that was randomised.",
        )
    if number := counts.get("no_share"):
        yield (
            "exposures_without_share",
            f"Units are left out if their arm had no share of the traffic, or if their exposure's "
            f"shares do not add up to 1: {number:,} so far. Check the declared splits.",
        )
    crossed, exposed = sum(units["in_two_arms"]), sum(units["exposed"])
    if crossed > WORRYING_SHARE * exposed:
        yield (
            "units_in_two_arms",
            f"{crossed:,} of {exposed:,} units were seen in more than one arm. Each counts in its "
            "first, which dilutes the effect. The assignment may use another id than "
            f"`{plan.config.assigned_by}`, or the split may have changed under running units.",
        )


def _about_fields(plan: EventPlan, progress: Progress) -> Iterator[tuple[str, str]]:
    counts = progress["counts"]
    for field in plan.fields:
        event, matched = field.config.event, counts.get(f"matched:{field.name}", 0)
        if not matched:
            hint = (
                f" Events named {event!r} have come, so check its `where`."
                if progress["nearest"].get(event) == event
                else _nearest(progress, event)
            )
            yield (
                "field_unmatched",
                f"No {event!r} event has matched the field {field.name!r}, so it is 0 for every "
                f"unit.{hint}",
            )
        elif unusable := counts.get(f"no_number:{field.name}"):
            yield (
                "property_not_a_number",
                f"The property {field.config.property!r} is missing or not a number in "
                f"{unusable:,} of {matched:,} {event!r} events. Those add nothing to the field "
                f"{field.name!r}.",
            )


def _about_lateness(plan: EventPlan, progress: Progress) -> Iterator[tuple[str, str]]:
    counts, units = progress["counts"], progress["units"]
    late, applied = counts.get("late_events", 0), counts.get("applied_events", 0)
    exposures = counts.get("late_exposures", 0)
    found = []
    if late > WORRYING_SHARE * (late + applied):
        found.append(f"{late:,} came after their units were scored, and were not applied")
    if exposures > WORRYING_SHARE * sum(units["exposed"]):
        found.append(f"{exposures:,} exposures came after later ones were taken")
    if found:
        remedy = (
            "Call `complete` only once all events up to its time are sent"
            if plan.lateness is None
            else "Give a new experiment a longer `lateness`, or null if events come in exports"
        )
        yield "late_events", f"Over 1% of events are late: {', and '.join(found)}. {remedy}."
    if pair := _differing(plan, units["late"], units["exposed"]):
        yield (
            "lateness_differs",
            f"The share of units with late events is {pair}. Late events are not applied, so that "
            "biases the comparison. One arm may send its events in another way.",
        )


def _nearest(progress: Progress, name: str) -> str:
    nearest = progress["nearest"].get(name, name)
    return "" if nearest == name else f" The nearest name seen is {nearest!r}."


def _differing(plan: EventPlan, hits: list[int], sizes: list[int]) -> str | None:
    """The rates of control and of the first arm that clearly differs from it, in words."""
    arms = plan.engine.arms
    for arm in range(1, len(arms)):
        if sizes[0] and sizes[arm] and hits[0] + hits[arm] >= 10:
            own, control = hits[arm] / sizes[arm], hits[0] / sizes[0]
            pooled = (hits[0] + hits[arm]) / (sizes[0] + sizes[arm])
            error = math.sqrt(pooled * (1 - pooled) * (1 / sizes[0] + 1 / sizes[arm]))
            if abs(own - control) > _CLEAR_DEVIATIONS * error:
                return f"{own:.1%} in {arms[arm]} and {control:.1%} in {arms[0]}"
    return None
