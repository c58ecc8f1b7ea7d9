"""Which names a batch of events holds."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.presentation.event_views import EventNames, NameItem
from waitstream.analysis.times import show_time
from waitstream.events.columns import distinct, present, rows_where
from waitstream.events.frames import ARM, EXPERIMENT, PROPERTY, property_columns
from waitstream.events.records import run_starts, sorted_keys
from waitstream.stats.fields import Ints

MOST_NAMES = 1000
"""Of each kind. Past it the rarest are forgotten, so a bot's names push out only each other."""
_MOST_DETAILS = 100
_FEW_NAMES = 16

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
    events, times, names = rows_where(events, kept), times[kept], Names()
    filled = {
        column.removeprefix(PROPERTY): present(events[column])
        for column in property_columns(events.columns)
    }
    for rows in _commonest(events["name"].to_numpy()):
        counts = {name: np.count_nonzero(has[rows]) for name, has in filled.items()}
        details = {name: int(count) for name, count in counts.items() if count}
        names["event", events["event"][int(rows[0])]] = _seen(times[rows], details)
    if (exposed := np.flatnonzero(experiments := events["experiment"].to_numpy())).size:
        arms, places = distinct(events[ARM])
        for own in _commonest(experiments[exposed]):
            rows = exposed[own]
            details = {}
            for place, count in zip(*np.unique(places[rows], return_counts=True), strict=True):
                arm = arms[place][:128]
                details[arm] = details.get(arm, 0) + int(count)
            names["experiment", events[EXPERIMENT][int(rows[0])]] = _seen(times[rows], details)
    return names


def _seen(times: Ints, details: dict[str, int]) -> Seen:
    return Seen(len(times), int(times.max()), details)


def dropped_names(experiments: Ints, names: Ints, times: Ints) -> Names:
    """Given the `experiment`, `name` and `time` of events that are removed."""
    is_exposure, dropped = experiments != 0, Names()
    groups: list[tuple[NameKind, Ints, Ints]] = [
        ("dropped", experiments[is_exposure], times[is_exposure]),
        ("dropped_event", names[~is_exposure], times[~is_exposure]),
    ]
    for kind, keys, own_times in groups:
        for rows in _commonest(keys):
            dropped[kind, str(keys[rows[0]])] = _seen(own_times[rows], {})
    return dropped


def _commonest(keys: Ints) -> list[Ints]:
    """The rows of each of the commonest keys."""
    if len(names := sorted_keys(keys)) <= _FEW_NAMES:
        return [np.flatnonzero(keys == name) for name in names]
    order = keys.argsort()
    edges = np.append(run_starts(keys[order]), len(keys))
    return [order[edges[n] : edges[n + 1]] for n in np.argsort(-np.diff(edges))[:MOST_NAMES]]
