"""Checks on the events from which an experiment makes its rows.

Only the check on fields looks at every event. The others count the experiment's own units' events.
"""

import math
from collections.abc import Iterator, Sequence

from waitstream.analysis.checks.catalog import (
    FEWEST_TO_VOID,
    TOLERATED_SHARE,
    Failure,
    Note,
    Noticed,
)
from waitstream.analysis.checks.rows import SHARE_IN_TWO_ARMS
from waitstream.analysis.config import ExperimentConfig
from waitstream.analysis.event_config import EventField
from waitstream.analysis.presentation.views import CheckCode
from waitstream.analysis.state import Progress

_CLEAR_DEVIATIONS = 4.0
"""Wide, since the arms' rates are compared at every look."""


def about_events(config: ExperimentConfig, progress: Progress) -> Iterator[Noticed]:
    assert config.events is not None
    if "exposures" not in progress["counts"] and "dropped_exposures" not in progress["counts"]:
        return
    yield from _about_exposures(config, progress)
    for name, field in config.events.fields.items():
        metrics = [each.name for each in config.metrics if name in each.columns.values()]
        for code, message, fails in _about_field(config, progress, name, field) if metrics else ():
            if fails:
                yield from (Failure(code, metric, message) for metric in metrics)
            else:
                yield Note(code, message)
    units = progress["units"]
    if rates := _differing(config.arms, units["late"], units["exposed"]):
        message = (
            f"The share of units with late events is {rates}, which biases the comparison. One "
            f"arm may send its events in another way. {_remedy_for_lateness(config)}"
        )
        yield Failure("late_events", None, message)
    elif (late := progress["counts"].get("late_exposures", 0)) > TOLERATED_SHARE * sum(
        units["exposed"]
    ):
        message = f"{late:,} exposures came after later ones were taken. Their units still count."
        yield Note("late_events", message)


def _about_exposures(config: ExperimentConfig, progress: Progress) -> Iterator[Noticed]:
    assert config.events is not None
    counts, units, randomised = progress["counts"], progress["units"], config.events.assigned_by
    causes = {
        "dropped_exposures": (
            "exposures_dropped",
            "exposures were no longer kept when this experiment was created. Send the whole log "
            "again, and give a new experiment a `from` that is within it.",
        ),
        "skipped_exposures": (
            "exposures_skipped",
            "exposures were skipped as invalid. Mend them, and send them again.",
        ),
        "unknown_arm": (
            "unknown_arm",
            f"exposures are to an unknown arm, such as {_quoted(progress['unknown_arms'])}. "
            f"The arms are {_quoted(config.arms)}.",
        ),
        "without_id": (
            "exposures_without_id",
            f"exposures have no `{randomised}`. `assigned_by` must name the id that was "
            "randomised.",
        ),
        "no_share": (
            "exposures_without_share",
            "units are in an arm that had no share of the traffic, or have shares that do not "
            "add up to 1. Check the declared splits.",
        ),
    }
    notes = [
        Note(code, f"Left out: {counts[cause]:,} {text}")
        for cause, (code, text) in causes.items()
        if counts.get(cause)
    ]
    yield from notes
    unseen = counts.get("dropped_exposures", 0) + counts.get("skipped_exposures", 0)
    left_out, sent = (
        sum(counts.get(each, 0) for each in causes),
        counts.get("exposures", 0) + unseen,
    )
    if left_out > TOLERATED_SHARE * sent:
        why = " ".join(note.message for note in notes)
        yield Failure("events_left_out", None, f"Over 1% of the exposures do not count. {why}")

    crossed, exposed = sum(units["in_two_arms"]), sum(units["exposed"])
    message = (
        f"{crossed:,} of {exposed:,} units were seen in more than one arm. Each counts in its "
        "first, which dilutes the effect. The assignment may use another id than "
        f"`{randomised}`, or the split may have changed without that being declared."
    )
    if crossed >= FEWEST_TO_VOID and crossed > SHARE_IN_TWO_ARMS * exposed:
        yield Failure("units_in_two_arms", None, message)
    elif crossed > TOLERATED_SHARE * exposed:
        yield Note("units_in_two_arms", message)


def _about_field(
    config: ExperimentConfig, progress: Progress, name: str, field: EventField
) -> Iterator[tuple[CheckCode, str, bool]]:
    """Each check's code and message, and whether it fails."""

    def count(what: str) -> int:
        return progress["counts"].get(f"{what}:{name}", 0)

    arms, event, applied = config.arms, field.event, count("applied")
    scored = [count(f"scored:{arm}") for arm in range(len(arms))]
    if not count("matched") and not field.may_be_absent:
        nearest = progress["nearest"].get(event)
        hint = f" The nearest name seen is {nearest!r}." if nearest else ""
        if nearest == event:
            hint = f" Events named {event!r} have come, so check its `where`."
        message = (
            f"No {event!r} event has matched the field {name!r}, so it is 0 for every unit.{hint} "
            'If that is true, give the field `"may_be_absent": true`.'
        )
        yield "field_unmatched", message, any(scored)
    elif count("matched") and count("no_number") == count("matched"):
        message = (
            f"The property {field.property!r} is not a number in any {event!r} event, so the "
            f"field {name!r} has no amounts. Check its name."
        )
        yield "field_unmatched", message, True
    elif unusable := count("unusable"):
        message = (
            f"The property {field.property!r} is missing or not a number in {unusable:,} of "
            f"{applied:,} {event!r} events, which add nothing to the field {name!r}. Mend them, "
            'or give the field `"may_be_absent": true` if a missing one means nothing.'
        )
        yield "events_left_out", message, unusable > TOLERATED_SHARE * applied
    if lost := count("skipped"):
        message = (
            f"{lost:,} of {lost + applied:,} {event!r} events of this experiment's units were "
            "skipped, as invalid or past a limit. Mend them, and send them again."
        )
        yield "events_left_out", message, lost > TOLERATED_SHARE * (lost + applied)
    if (late := count("late")) > TOLERATED_SHARE * (late + applied):
        message = (
            f"{late:,} of {late + applied:,} {event!r} events came after their units were scored, "
            f"and do not count in the field {name!r}. {_remedy_for_lateness(config)}"
        )
        yield "late_events", message, True
    linked = [count(f"linked:{arm}") for arm in range(len(arms))]
    if rates := _differing(arms, linked, scored):
        message = (
            f"The share of units that are linked to another id is {rates}. Events under the other "
            f"id count only for linked units, so an arm that raises log-ins shows more {event!r} "
            "events. Send the randomised id with every event."
        )
        if count("through_links"):
            yield "links_differ", message, True


def _remedy_for_lateness(config: ExperimentConfig) -> str:
    assert config.events is not None
    if config.events.lateness is None:
        return "Make a new experiment, and call `complete` only once all events are sent."
    return "Give a new experiment a longer `lateness`, or null if events come in exports."


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))


def _differing(arms: Sequence[str], hits: list[int], sizes: list[int]) -> str | None:
    """The rates of control and of the first arm that clearly differs from it, in words."""
    for arm in range(1, len(arms)):
        if sizes[0] and sizes[arm] and hits[0] + hits[arm] >= 10:
            own, control = hits[arm] / sizes[arm], hits[0] / sizes[0]
            pooled = (hits[0] + hits[arm]) / (sizes[0] + sizes[arm])
            error = math.sqrt(pooled * (1 - pooled) * (1 / sizes[0] + 1 / sizes[arm]))
            if abs(own - control) > _CLEAR_DEVIATIONS * error:
                return f"{own:.1%} in {arms[arm]} and {control:.1%} in {arms[0]}"
    return None
