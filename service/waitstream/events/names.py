"""Which names a batch of events holds."""

from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.core.fields import Ints
from waitstream.events.frames import ARM, EXPERIMENT, PROPERTY, property_columns

MOST_NAMES = 1000
"""Of each kind. Past it the rarest are forgotten, so a bot's names push out only each other."""
_MOST_DETAILS = 100

NameKind = Literal["event", "experiment"]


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


def names_in(events: pl.DataFrame, kept: NDArray[np.bool_], times: Ints) -> Names:
    events = events if kept.all() else events.filter(kept)
    times, names = times[kept], Names()
    _, firsts, places, counts = np.unique(events["name"].to_numpy(), True, True, True)
    latest = np.zeros(len(counts), np.int64)
    np.maximum.at(latest, places, times)
    filled = {
        column.removeprefix(PROPERTY): np.bincount(places, events[column].is_not_null().to_numpy())
        for column in property_columns(events.columns)
    }
    for place in np.argsort(-counts)[:MOST_NAMES].tolist():
        details = {name: int(number[place]) for name, number in filled.items() if number[place]}
        name = events["event"][int(firsts[place])]
        names["event", name] = Seen(int(counts[place]), int(latest[place]), details)
    if (exposed := events["experiment"].to_numpy() != 0).any():
        arms = events[[EXPERIMENT, ARM]].hstack([pl.Series("time", times)]).filter(exposed)
        summary = arms.group_by(EXPERIMENT, ARM).agg(pl.len(), pl.col("time").max())
        for experiment, arm, count, time in sorted(summary.rows(), key=lambda row: -row[2])[
            :MOST_NAMES
        ]:
            seen = Seen(count, time, {arm[:128]: count})
            names["experiment", experiment] = names.get(("experiment", experiment), NEVER).plus(
                seen
            )
    return names
