"""Which events join the log: those that are new, not erased, and within their id's limit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.events import busy_ids
from waitstream.events.columns import numbers, present
from waitstream.intake.events.reader import Events
from waitstream.intake.identity import first_occurrences
from waitstream.intake.wording import counted
from waitstream.pipeline.repeats import Mask, SeenIds
from waitstream.stats.fields import Ints, faults_where
from waitstream.stats.results import DataWarning


class Admission(NamedTuple):
    """Of the events of several requests, one after another."""

    kept: Mask
    times: Ints
    """With the arrival in place of a time that is missing or in the future."""
    counters: busy_ids.Counters
    counts: list[EventCounts]


def admit(
    requests: Sequence[Events],
    seen: SeenIds,
    contents: Ints,
    counters: busy_ids.Counters,
    arrival: int | None = None,
    erased: Mask | None = None,
) -> Admission:
    """`contents` are the events' own content digests. With no `arrival`, all must have a time."""
    edges = np.cumsum([0, *map(len, requests)])
    keys, times = (_joined(requests, column) for column in ("key", "time"))
    erased = np.zeros(len(keys), bool) if erased is None else erased
    repeated, conflicting = seen.present.copy(), seen.present & (seen.contents != contents)
    rows, firsts = first_occurrences(seen.keys)
    repeated[rows] = True
    conflicting[rows] |= contents[rows] != contents[firsts]
    twins = np.zeros(len(keys), bool)
    twins[rows] = edges.searchsorted(rows, "right") == edges.searchsorted(firsts, "right")
    repeated &= ~erased

    in_future = np.zeros(len(keys), bool) if arrival is None else times > arrival
    times = np.where(in_future | (times == 0), arrival or 0, times)
    kept = ~(repeated | erased)
    kept[kept], counters = busy_ids.within_limit(counters, keys[kept], times[kept])

    masks = (kept, repeated, erased, conflicting & repeated, twins & repeated, in_future & kept)
    counts = [
        _counts(request, *(mask[start:stop] for mask in masks))
        for request, start, stop in zip(requests, edges, edges[1:], strict=False)
    ]
    return Admission(kept, times, counters, counts)


def _joined(requests: Sequence[Events], column: str) -> NDArray[Any]:
    return np.concatenate([numbers(request.frame[column]) for request in requests])


def _counts(
    request: Events,
    kept: Mask,
    repeated: Mask,
    erased: Mask,
    conflicting: Mask,
    twins: Mask,
    in_future: Mask,
) -> EventCounts:
    too_many = f"its id has had {busy_ids.MOST_A_DAY:,} events that day, which is the limit"
    faults = faults_where(erased, "unit", "this id was erased", refuses=False)
    faults += faults_where(~(kept | repeated | erased), "unit", too_many, refuses=False)
    report = request.report.without(faults, skip_invalid=True)
    warnings = [*report.warnings]
    for code, rows, what in (
        (
            "id_conflicts",
            conflicting,
            "had the `id` of an earlier event of another unit or name, and counted as duplicates. "
            "An `id` names one event; a user's id goes in `unit`.",
        ),
        (
            "identical_events",
            twins & ~present(request.frame["id"]),
            "equalled an earlier one of this request in every field, and counted as duplicates. "
            "If they are different events, give each an `id` and both are kept.",
        ),
        (
            "future_times",
            in_future,
            "had a time in the future, which was taken as the time of arrival. Check the sender's "
            "clock and time zone.",
        ),
    ):
        if number := int(rows.sum()):
            warnings.append(DataWarning(code=code, message=f"{counted(number, 'event')} {what}"))
    return {
        "accepted": int(kept.sum()),
        "duplicates": int(repeated.sum()),
        "skipped": report.skipped,
        "problems": [problem.as_dict() for problem in report.problems],
        "warnings": warnings,
    }
