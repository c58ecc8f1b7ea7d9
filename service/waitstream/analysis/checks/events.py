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
from waitstream.analysis.presentation.numbers import counted
from waitstream.analysis.state import Progress, State
from waitstream.analysis.times import DAY, microseconds
from waitstream.stats.scores.ab.notices import LONG_WARM_UP

TOLERATED_DRIFT = 0.25
"""Of the standard error of an arm's sum."""
_REVISE = "Scoring again takes them in. On a server that starts by itself, at most once a day."
_ABSENT = 'To say so, give the field `"may_be_absent": true`.'
FEW_STAMPS = 3
"""Dates are read as midnights, of which a time zone has two. So they span this many days first."""
_EXPECTED_EVENTS = 10
_CLEAR_DEVIATIONS = 4.0
"""Wide, since the arms' rates are compared at every look."""


def about_events(config: ExperimentConfig, state: State) -> Iterator[Noticed]:
    assert config.events is not None
    progress = state["events"]
    if "exposures" not in progress["counts"] and "" not in progress["gone"]:
        return
    yield from _about_exposures(config, progress)
    readers: dict[str, list[str]] = {}
    for metric in config.metrics:
        for name in config.events.parts_of(metric.columns.values()):
            readers.setdefault(name, []).append(metric.name)
    for name, field in config.events.parts_of(readers).items():
        metrics = readers[name]
        for failure, fails in _about_field(config, progress, name, field):
            if fails:
                yield from (failure._replace(metric=metric) for metric in metrics)
            else:
                yield Note(failure.code, failure.message)
    yield from _about_lateness(config, state)


def _about_lateness(config: ExperimentConfig, state: State) -> Iterator[Failure]:
    progress, arms, metrics = state["events"], config.arms, config.metrics
    units, counts = progress["units"], progress["counts"]
    if rates := _differing(arms, units["late"], units["exposed"]):
        message = (
            f"The share of units with late events is {rates}, which biases the comparison. One "
            f"arm may send its events in another way. {_REVISE}"
        )
        yield Failure("late_events", None, message)
    changed = counts.get("late_exposures", 0) + counts.get("restated_exposures", 0)
    if changed > TOLERATED_SHARE * sum(units["exposed"]):
        message = f"Late, corrected or deleted: {counted(changed, 'exposure')}. {_REVISE}"
        yield Failure("late_events", None, message)
    for position, metric in enumerate(metrics):
        if (drift := progress["drift"].get(metric.name)) is None:
            continue
        for arm in range(1, len(arms)):
            sums = state["comparisons"][(arm - 1) * len(metrics) + position]["track"]["test"]
            variance = sums["b"] / sums["g"] if sums["g"] else 0.0
            sizes = {0: sums["n"] - sums["n_1"], arm: sums["n_1"]}
            if any(
                abs(drift[own]) > TOLERATED_DRIFT * math.sqrt(variance * n)
                for own, n in sizes.items()
            ):
                message = (
                    f"Events that came late, or were corrected or deleted, would change "
                    f"{metric.name} by over a quarter of its standard error. {_REVISE}"
                )
                yield Failure("late_events", metric.name, message)
                break


def _about_exposures(config: ExperimentConfig, progress: Progress) -> Iterator[Noticed]:
    assert config.events is not None
    units, randomised = progress["units"], config.events.assigned_by
    counts = progress["counts"] | {"dropped_exposures": progress["gone"].get("", [0])[0]}
    causes = {
        "dropped_exposures": (
            "exposures_dropped",
            "no longer kept when this experiment was created. Send them again, or start a new "
            "experiment from a later time.",
        ),
        "skipped_exposures": (
            "exposures_skipped",
            "skipped as invalid. Mend them, and send them again.",
        ),
        "unknown_arm": (
            "unknown_arm",
            f"to an unknown arm, such as {_quoted(progress['unknown_arms'])}. "
            f"The arms are {_quoted(config.arms)}.",
        ),
        "without_id": (
            "exposures_without_id",
            f"with no {randomised!r}. Check that this is the id that was randomised. A column of "
            "users' ids is read as 'unit'.",
        ),
        "no_share": (
            "exposures_without_share",
            "to an arm that had no share of the traffic, or with shares that do not "
            "add up to 1. Check the declared splits.",
        ),
    }
    notes = [
        Note(code, f"Left out: {counted(counts[cause], 'exposure')} {text}")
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
        f"{randomised!r}, or the split may have changed without that being declared."
    )
    if crossed >= FEWEST_TO_VOID and crossed > SHARE_IN_TWO_ARMS * exposed:
        yield Failure("units_in_two_arms", None, message)
    elif crossed > TOLERATED_SHARE * exposed:
        yield Note("units_in_two_arms", message)


def _about_field(
    config: ExperimentConfig, progress: Progress, name: str, field: EventField
) -> Iterator[tuple[Failure, bool]]:
    """What is wrong with a field, and whether that is enough to fail its check."""

    def count(what: str) -> int:
        return progress["counts"].get(f"{what}:{name}", 0)

    arms, event, applied = config.arms, field.event, count("applied")
    scored = [count(f"scored:{arm}") for arm in range(len(arms))]
    if not count("matched") and not field.may_be_absent:
        nearest = progress["nearest"].get(event)
        hint = f" The nearest name seen is {nearest!r}." if nearest else ""
        if nearest == event:
            hint = f" Events named {event!r} have come, so check its filter."
        message = (
            f"No {event!r} event has matched the field {name!r}, so it is 0 for every unit.{hint} "
            "Mend the field, or say that its event may never have happened."
        )
        yield Failure("field_unmatched", None, message, _ABSENT), any(scored)
    elif count("matched") and count("no_number") == count("matched"):
        message = (
            f"The property {field.property!r} is missing or unusable in every {event!r} event, so "
            f"the field {name!r} has no values. Check its name."
        )
        yield Failure("field_unmatched", None, message), True
    elif unusable := count("unusable"):
        message = (
            f"The property {field.property!r} is missing or not a number in {unusable:,} of "
            f"{applied:,} {event!r} events, which add nothing to the field {name!r}. Mend them, "
            "or say that a missing one means nothing."
        )
        fails = unusable > TOLERATED_SHARE * applied
        yield Failure("events_left_out", None, message, _ABSENT), fails
    # As many would have counted, if the events were spread evenly over the exposed units.
    expected = count("matched") * sum(scored) / max(sum(progress["units"]["exposed"]), 1)
    if not (applied or field.lookback or field.may_be_absent) and expected >= _EXPECTED_EVENTS:
        message = (
            f"None of {count('matched'):,} {event!r} events is in a window of a scored unit, so "
            f"the field {name!r} is 0 for all. Check that they have the same ids as the exposures, "
            "or say that none may have happened."
        )
        if sum(scored) >= LONG_WARM_UP:
            yield Failure("field_unmatched", None, message, _ABSENT), True
    if (keyless := count("keyless")) and not field.may_be_absent:
        message = (
            f"The property {field.once_per!r} is missing in {keyless:,} of {applied:,} {event!r} "
            f"events, so their repeats count in the field {name!r}. Check its name, or say that it "
            "may be missing."
        )
        fails = keyless > TOLERATED_SHARE * applied
        yield Failure("field_unmatched", None, message, _ABSENT), fails
    if undated := _about_dates(config, progress, name, field):
        yield undated, True
    if lost := count("skipped"):
        message = (
            f"{lost:,} of {lost + applied:,} {event!r} events of this experiment's units were "
            "skipped, as invalid or past a limit. Mend them, and send them again."
        )
        yield Failure("events_left_out", None, message), lost > TOLERATED_SHARE * (lost + applied)
    if ownerless := count("ownerless"):
        assert config.events is not None
        message = (
            f"{ownerless:,} of {count('matched'):,} {event!r} events have no "
            f"{config.events.assigned_by!r}, so they count for nobody. Send it with every event."
        )
        yield (
            Failure("events_left_out", None, message),
            ownerless > TOLERATED_SHARE * count("matched"),
        )
    if gone := count("gone"):
        message = (
            f"For {counted(gone, 'unit')}, the window reaches back to {event!r} events that were "
            "no longer kept. Send those again and make a new experiment, or start it from a later "
            "time."
        )
        yield Failure("events_left_out", None, message), gone > TOLERATED_SHARE * sum(scored)
    if (late := count("late")) and late >= TOLERATED_SHARE * max(late, applied):
        message = (
            f"{counted(late, f'{event!r} event')} came, changed or went after the unit was "
            f"scored, against {applied:,} that count in the field {name!r}. {_REVISE}"
        )
        yield Failure("late_events", None, message), True
    linked = [count(f"linked:{arm}") for arm in range(len(arms))]
    if rates := _differing(arms, linked, scored):
        message = (
            f"The share of units that are linked to another id is {rates}. Events under the other "
            f"id count only for linked units, so an arm that raises log-ins shows more {event!r} "
            "events. Send the randomised id with every event."
        )
        yield Failure("links_differ", None, message), count("through_links") > 0


def _about_dates(
    config: ExperimentConfig, progress: Progress, name: str, field: EventField
) -> Failure | None:
    """Events that have only dates are at their day's start, which is before most exposures."""
    assert config.events is not None
    stamps = progress.get("stamps", {})
    (days, clocks), (_, of_exposures) = (stamps.get(each, [[], []]) for each in (name, ""))
    if not len(clocks) < FEW_STAMPS == len(days):
        return None
    cause = f"The {field.event!r} events all have one time of day, as dates with no time do"
    if field.window and microseconds(field.window) < DAY:
        message = f"{cause}, so the field {name!r} needs a window of a day or more."
        return Failure("events_left_out", None, message)
    if {*of_exposures} <= {*clocks} or not field.cuts_day(microseconds(config.events.grace)):
        return None
    message = (
        f"{cause}, so those on the day of an exposure may seem to come before it. Send their "
        "times, or let windows start a day before the exposure."
    )
    return Failure("events_left_out", None, message, 'For that, give `events` a `"grace": "1d"`.')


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
