"""Which names a batch of events holds."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.presentation.event_views import EventNames, NameItem
from waitstream.analysis.times import show_time
from waitstream.events.columns import distinct, present
from waitstream.events.frames import ARM, EXPERIMENT, PROPERTY, property_columns
from waitstream.stats.fields import Ints

MOST_NAMES = 1000
"""Of each kind. Past it the rarest are forgotten, so a bot's names push out only each other."""
_MOST_DETAILS = 100

NameKind = Literal["event", "experiment", "dropped", "dropped_event"]
"""Retention counts what it removes: exposures as `dropped`, by their experiment's key, and other
events as `dropped_event`, by their name's key."""


class Seen(NamedTuple):
    times: int
    last_time: int
    details: dict[str, int]
    """How many had each property, or for an experiment each arm."""

    def plus(self, other: "Seen") -> "Seen":
        details = dict(self.details)
        for name, count in other.details.items():
            if name in details or len(details) < _MOST_DETAILS:
                details[name] = details.get(name, 0) + count
        return Seen(self.times + other.times, max(self.last_time, other.last_time), details)


NEVER = Seen(0, 0, {})
Names = dict[tuple[NameKind, str], Seen]


def show_names(events: Mapping[str, Seen], experiments: Mapping[str, Seen]) -> EventNames:
    def item(name: str, seen: Seen) -> NameItem:
        return {"name": name, "count": seen.times, "last_time": show_time(seen.last_time)}

    return {
        "events": [{**item(*own), "properties": own[1].details} for own in sorted(events.items())],
        "experiments": [
            {**item(*own), "arms": own[1].details} for own in sorted(experiments.items())
        ],
    }


def names_in(events: pl.DataFrame, kept: NDArray[np.bool_], times: Ints) -> Names:
    events = events if kept.all() else events.filter(kept)
    times, names = times[kept], Names()
    groups, commonest = _commonest(events["name"].to_numpy(), times)
    filled = {
        column.removeprefix(PROPERTY): np.bincount(groups, present(events[column]))
        for column in property_columns(events.columns)
    }
    for group, (first, count, time) in commonest.items():
        details = {name: int(number[group]) for name, number in filled.items() if number[group]}
        names["event", events["event"][first]] = Seen(count, time, details)
    if (exposed := np.flatnonzero(events["experiment"].to_numpy())).size:
        arms = distinct(events[ARM])[1][exposed]
        experiments = _commonest(events["experiment"].to_numpy()[exposed], times[exposed])[0]
        for first, count, time in _commonest(
            experiments * (len(events) + 1) + arms, times[exposed]
        )[1].values():
            row = int(exposed[first])
            name: tuple[NameKind, str] = ("experiment", events[EXPERIMENT][row])
            names[name] = names.get(name, NEVER).plus(
                Seen(count, time, {events[ARM][row][:128]: count})
            )
    return names


def dropped_names(experiments: Ints, names: Ints, times: Ints) -> Names:
    """Given the `experiment`, `name` and `time` of events that are removed."""
    is_exposure, dropped = experiments != 0, Names()
    groups: list[tuple[NameKind, Ints, Ints]] = [
        ("dropped", experiments[is_exposure], times[is_exposure]),
        ("dropped_event", names[~is_exposure], times[~is_exposure]),
    ]
    for kind, keys, own_times in groups:
        for first, count, time in _commonest(keys, own_times)[1].values():
            dropped[kind, str(keys[first])] = Seen(count, time, {})
    return dropped


def _commonest(keys: Ints, times: Ints) -> tuple[Ints, dict[int, tuple[int, int, int]]]:
    """Each row's group, and for the largest groups one of their rows, their size and last time."""
    names = pl.Series(keys).unique().sort().to_numpy()  # They are few, so hashing beats sorting.
    groups = names.searchsorted(keys)
    counts, firsts = np.bincount(groups), np.empty(len(names), np.int64)
    firsts[groups] = np.arange(len(keys))
    latest = np.zeros(len(counts), np.int64)
    np.maximum.at(latest, groups, times)
    largest = np.argsort(-counts)[:MOST_NAMES].tolist()
    return groups, {g: (int(firsts[g]), int(counts[g]), int(latest[g])) for g in largest}
