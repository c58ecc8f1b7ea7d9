"""Which events join the log: the new and the corrected, unless erased or past a limit."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.names import fold_event
from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.analysis.presentation.numbers import counted
from waitstream.analysis.times import DAY, microseconds
from waitstream.errors import InvalidObservations
from waitstream.events import busy_ids, frames, identity
from waitstream.events.columns import numbers, present
from waitstream.events.plan import EventPlan
from waitstream.events.records import Table
from waitstream.intake.event_faults import skip_markers
from waitstream.intake.events import EventBatch
from waitstream.intake.identity import first_occurrences
from waitstream.intake.wording import quote
from waitstream.pipeline.repeats import Mask, SeenIds
from waitstream.pipeline.replacement import (
    NO_REPLACEMENTS,
    Replacements,
    Versions,
    find_replacements,
)
from waitstream.reading_options import option
from waitstream.stats.fields import Ints, faults_where
from waitstream.stats.results import DataWarning

_OTHER_UNIT = "an event of this name and id came before, from another unit"


_FLAGS = ("real", "has_id", "kept", "repeated", "replaced", "erased", "conflicting", "in_future")
OUTCOME = np.dtype([(name, "?") for name in _FLAGS])
"""What became of an event. A marker is not `real`."""


class EventPart(NamedTuple):
    """Some of a request's events, with their identities."""

    frame: pl.DataFrame
    identities: NDArray[Any]
    restamped: bool = False
    """As in `EventBatch`."""

    @classmethod
    def of(cls, frame: pl.DataFrame) -> "EventPart":
        return cls(frame, identity.identities(frame))


class Admission(NamedTuple):
    """Of the events of several parts, one after another."""

    kept: Mask
    times: Ints
    """With the arrival in place of a time that is missing or in the future."""
    replacing: Ints
    """Those of the kept ones that take the place of a stored event."""
    counters: busy_ids.Counters
    outcomes: Table
    markers: pl.DataFrame | None
    """For the events that were left out here. Admit them next."""


class IdsReused(InvalidObservations):
    """A request gives the ids of some events to those of other units."""

    request = 0
    """Its position among those that came together."""


def admit(
    parts: Sequence[EventPart],
    seen: SeenIds,
    contents: Ints,
    counters: busy_ids.Counters,
    stored: Versions,
    arrival: int | None = None,
    erased: Mask | None = None,
) -> Admission:
    """`contents` are the events' own content digests. With no `arrival`, all must have a time.

    `stored` gives the log's own version of events that it has `seen`.
    """
    keys, times, names = (column_of(parts, column) for column in ("key", "time", "name"))
    is_marker = names == frames.name_key(frames.SKIPPED)
    erased = np.zeros(len(keys), bool) if erased is None else erased
    repeated, conflicting = seen.present.copy(), seen.present & (seen.contents != contents)
    rows, firsts = first_occurrences(seen.keys)
    repeated[rows] = True
    conflicting[rows] |= contents[rows] != contents[firsts]
    repeated &= ~erased

    in_future = np.zeros(len(keys), bool) if arrival is None else times > arrival
    is_timed = ~in_future & (times != 0)
    times = np.where(is_timed, times, arrival or 0)
    kept = ~(repeated | erased)
    limited = kept & ~is_marker
    kept[limited], counters = busy_ids.within_limit(counters, keys[limited], times[limited])
    conflicting &= repeated & ~is_marker
    lost = (limited & ~kept) | conflicting

    first_of = np.arange(len(keys))
    first_of[rows] = firsts
    again = repeated & ~(conflicting | is_marker) & (kept | repeated)[first_of]
    has_id = np.concatenate([present(part.frame["id"]) for part in parts])
    found = _replacements(parts, again & has_id, first_of, seen, stored, times, is_timed)
    outcomes = np.zeros(len(keys), OUTCOME)
    outcomes["real"], outcomes["has_id"], outcomes["kept"] = ~is_marker, has_id, kept
    outcomes["repeated"], outcomes["conflicting"] = repeated & ~conflicting, conflicting
    outcomes["erased"], outcomes["in_future"] = erased, in_future & kept
    outcomes["replaced"][found.differing] = True
    markers = [
        skip_markers(part.frame.with_columns(time=pl.Series(times[own])).filter(lost[own]), _by_day)
        for part, own in spans_of(parts)
        if lost[own].any()
    ]
    kept[found.firsts] = False
    kept[found.standing], times[found.standing] = True, found.times
    replacing = found.standing[seen.present[found.standing]]
    return Admission(
        kept, times, replacing, counters, outcomes, pl.concat(markers) if markers else None
    )


def spans_of(parts: Sequence[EventPart]) -> Iterator[tuple[EventPart, slice]]:
    """Each part, and where its events are among those of all."""
    start = 0
    for part in parts:
        yield part, slice(start, start := start + len(part.frame))


def column_of(parts: Sequence[EventPart], column: str) -> Ints:
    return np.concatenate([numbers(part.frame[column]) for part in parts])


def _replacements(
    parts: Sequence[EventPart],
    again: Mask,
    first_of: Ints,
    seen: SeenIds,
    stored: Versions,
    times: Ints,
    is_timed: Mask,
) -> Replacements:
    """Compare the events that come `again` under an `id` with their earlier versions."""
    if not again.any():
        return NO_REPLACEMENTS
    firsts = np.unique(first_of[again])
    compared, given = np.union1d(firsts, np.flatnonzero(again)), []
    is_resent = np.zeros(len(again), bool)
    for part, own in spans_of(parts):
        rows, is_resent[own] = (
            compared[(compared >= own.start) & (compared < own.stop)],
            part.restamped,
        )
        given.append(identity.versions(part.frame[rows - own.start], rows, times[rows]))
    earlier = stored(firsts[seen.present[firsts]])
    is_exposure = column_of(parts, "experiment") != 0
    return find_replacements(pl.concat(given), earlier, first_of, is_timed, is_resent, is_exposure)


def refuse_short_windows(plan: EventPlan, dated: frozenset[str]) -> None:
    """Dates with no time cannot show what happened within hours of an exposure."""
    names, exposure = set(map(fold_event, dated)), plan.config.exposure.event
    for name, field, *_ in plan.fields:
        is_dated = not names.isdisjoint(map(fold_event, (field.event, exposure)))
        if is_dated and (window := field.window) and microseconds(window) < DAY:
            raise InvalidObservations(
                f"These events have dates with no time of day, and the field {quote(name)} has a "
                f"window of {window}. Give them their times, or use a window of a day or more."
            )


def _by_day(events: pl.DataFrame) -> pl.Series:
    """One marker for each id, name and day, so that a bot's markers are few."""
    return events.select(pl.format("{}-{}-{}", "key", "name", pl.col("time") // DAY)).to_series()


def _reused(request: EventBatch, conflicting: Mask, number: int) -> IdsReused:
    first = int(conflicting.argmax())
    problem = request.report.problem(first, "id", _OTHER_UNIT)
    error = IdsReused(
        f"{counted(int(conflicting.sum()), 'event')} cannot be used, so none were taken. At "
        f"{problem}. An `id` names one event. If yours do not, set {option('id', '')}.",
        [problem],
    )
    error.request = number
    return error


def count_outcomes(
    requests: Sequence[EventBatch], identities: Sequence[NDArray[Any]], outcomes: Table
) -> list[EventCounts]:
    """The answer to each request, from the `outcomes` of all. It may raise `IdsReused`."""
    counts, start = [], 0
    for number, request in enumerate(requests):
        own = outcomes[start : (start := start + len(request))]
        if own["conflicting"].any() and not request.skip_invalid:
            raise _reused(request, own["conflicting"], number)
        twins = np.zeros(len(own), bool)
        if own["repeated"].any():
            twins[first_occurrences(identities[number])[0]] = True
        counts.append(_counts(request, own, twins))
    return counts


def _counts(request: EventBatch, outcomes: Table, twins: Mask) -> EventCounts:
    """`twins` repeat an earlier event of the same request."""
    real, has_id, kept, repeated, replaced, erased, conflicting, in_future = (
        outcomes[flag].copy() for flag in _FLAGS
    )
    too_many = f"its id has had {busy_ids.MOST_A_DAY:,} events that day, which is the limit"
    too_busy = real & ~(kept | repeated | erased | conflicting)
    faults = faults_where(erased & real, "unit", "this id was erased", refuses=False)
    faults += faults_where(too_busy, "unit", too_many, refuses=False)
    faults += faults_where(conflicting, "id", _OTHER_UNIT, refuses=False)
    report = request.report.without(faults, skip_invalid=True)
    warnings = [*report.warnings]
    for code, rows, what in (
        (
            "identical_events",
            twins & repeated & ~has_id,
            "equalled an earlier one of this request in every field, and counted as duplicates. "
            "If they are different events, give each an `id` and both are kept.",
        ),
        (
            "ids_repeated",
            twins & replaced,
            "had the `id` of an earlier one of this request but other content, and replaced it. "
            f"If they are different events, give each its own `id`, or set {option('id', '')}.",
        ),
        (
            "future_times",
            in_future,
            "had a time in the future, which was taken as the time of arrival. Check the sender's "
            "clock and time zone.",
        ),
    ):
        if number := int((rows & real).sum()):
            warnings.append(DataWarning(code=code, message=f"{counted(number, 'event')} {what}"))
    return {
        "accepted": int((kept & real).sum()),
        "replaced": int(replaced.sum()),
        "duplicates": int((repeated & ~replaced & real).sum()),
        "skipped": report.skipped,
        "problems": [problem.as_dict() for problem in report.problems],
        "warnings": warnings,
        "columns": request.columns,
    }
