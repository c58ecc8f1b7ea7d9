"""Which events join the log: the new and the corrected, unless erased or past a limit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.names import fold_event
from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.analysis.times import DAY, microseconds
from waitstream.errors import InvalidObservations
from waitstream.events import busy_ids, frames, identity
from waitstream.events.columns import numbers, present
from waitstream.events.plan import EventPlan
from waitstream.intake.batch import Batch
from waitstream.intake.events import EventBatch, skip_markers
from waitstream.intake.identity import first_occurrences
from waitstream.intake.wording import counted, quote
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


class Admission(NamedTuple):
    """Of the events of several requests, one after another."""

    kept: Mask
    times: Ints
    """With the arrival in place of a time that is missing or in the future."""
    replacing: Ints
    """Those of the kept ones that take the place of a stored event."""
    counters: busy_ids.Counters
    counts: list[EventCounts]
    markers: EventBatch | None
    """For the events that were left out here. Admit them too, as a request of their own."""


class IdsReused(InvalidObservations):
    """A request gives the ids of some events to those of other units."""

    request = 0
    """Its position among those that came together."""


def admit(
    requests: Sequence[EventBatch],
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
    edges = np.cumsum([0, *map(len, requests)])
    keys, times, names = (_joined(requests, column) for column in ("key", "time", "name"))
    is_marker = names == frames.name_key(frames.SKIPPED)
    erased = np.zeros(len(keys), bool) if erased is None else erased
    repeated, conflicting = seen.present.copy(), seen.present & (seen.contents != contents)
    rows, firsts = first_occurrences(seen.keys)
    repeated[rows] = True
    conflicting[rows] |= contents[rows] != contents[firsts]
    twins = np.zeros(len(keys), bool)
    twins[rows] = edges.searchsorted(rows, "right") == edges.searchsorted(firsts, "right")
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
    found = _replacements(requests, again, first_of, seen, stored, times, is_timed)
    replaced = np.zeros(len(keys), bool)
    replaced[found.differing] = True
    masks = (kept, repeated & ~conflicting, replaced, erased, conflicting, twins, in_future & kept)
    counts, markers = [], []
    for number, (request, start, stop) in enumerate(zip(requests, edges, edges[1:], strict=False)):
        own = slice(start, stop)
        if conflicting[own].any() and not request.skip_invalid:
            raise _reused(request, conflicting[own], number)
        counts.append(_counts(request, ~is_marker[own], *(mask[own] for mask in masks)))
        if lost[own].any():
            timed = request.frame.with_columns(time=pl.Series(times[own]))
            markers.append(skip_markers(timed.filter(lost[own]), _by_day))
    marked = EventBatch(pl.concat(markers), Batch({}), skip_invalid=True) if markers else None
    kept[found.firsts] = False
    kept[found.standing], times[found.standing] = True, found.times
    replacing = found.standing[seen.present[found.standing]]
    return Admission(kept, times, replacing, counters, counts, marked)


def _replacements(
    requests: Sequence[EventBatch],
    again: Mask,
    first_of: Ints,
    seen: SeenIds,
    stored: Versions,
    times: Ints,
    is_timed: Mask,
) -> Replacements:
    """Compare the events that come `again` under an `id` with their earlier versions."""
    if again.any():
        again = again & np.concatenate([present(request.frame["id"]) for request in requests])
    if not again.any():
        return NO_REPLACEMENTS
    firsts = np.unique(first_of[again])
    compared, given, start = np.union1d(firsts, np.flatnonzero(again)), [], 0
    for request in requests:
        rows = compared[(compared >= start) & (compared < start + len(request))]
        given.append(identity.versions(request.frame[rows - start], rows, times[rows]))
        start += len(request)
    is_resent = np.repeat([each.restamped for each in requests], list(map(len, requests)))
    earlier = stored(firsts[seen.present[firsts]])
    return find_replacements(pl.concat(given), earlier, first_of, is_timed, is_resent)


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


def _joined(requests: Sequence[EventBatch], column: str) -> NDArray[Any]:
    return np.concatenate([numbers(request.frame[column]) for request in requests])


def _counts(
    request: EventBatch,
    real: Mask,
    kept: Mask,
    repeated: Mask,
    replaced: Mask,
    erased: Mask,
    conflicting: Mask,
    twins: Mask,
    in_future: Mask,
) -> EventCounts:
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
            twins & repeated & ~present(request.frame["id"]),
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
