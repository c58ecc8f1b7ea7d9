"""How much the events that came, changed or went after their units were scored would matter."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from waitstream.analysis.state import Progress
from waitstream.analysis.times import microseconds
from waitstream.events.fields import column_of
from waitstream.events.plan import FIELD, EventPlan
from waitstream.stats.fields import Floats

_DELAYS = (
    "1m",
    "5m",
    "15m",
    "30m",
    "1h",
    "2h",
    "3h",
    "4h",
    "6h",
    "8h",
    "12h",
    "18h",
    "1d",
    "36h",
    "2d",
    "3d",
    "5d",
    "7d",
)
"""A later event is taken for a backfill, for which no experiment should wait."""
_LIMITS = [microseconds(delay) for delay in _DELAYS]


def note_delays(progress: Progress, late: pl.DataFrame, units: pl.DataFrame) -> None:
    """A backfill's events are late only by the time since their unit's exposure arrived."""
    since = np.maximum(late["time"].to_numpy(), units["arrived"].gather(late["row"]).to_numpy())
    places = np.searchsorted(_LIMITS, late["arrived"].to_numpy() - since)
    for delay, number in zip(_DELAYS, np.bincount(places).tolist(), strict=False):
        if number:
            progress["delays"][delay] = progress["delays"].get(delay, 0) + number


def note_drift(
    plan: EventPlan, progress: Progress, units: pl.DataFrame, fields: Mapping[str, Floats]
) -> None:
    """Add how far these units' `fields`, as the log now has them, are from what was scored."""
    config, arms = plan.engine.config, plan.engine.arms
    stored = {name: units[FIELD + name].to_numpy() for name in fields}
    for metric in config.metrics:
        if metric.purpose == "info":
            continue
        test, sums = config.test(arms[1], metric), []
        is_scored = units["stage"].to_numpy() > plan.metric_stages[metric.name]
        for parts in (stored, fields):
            rows = {
                field: np.nan_to_num(column_of(plan.config, column, parts)[is_scored])
                for field, column in metric.columns.items()
            }
            codes = units["arm"].to_numpy()[is_scored]
            sums.append(np.bincount(codes, test.limited(rows)["value"], len(arms)))
        earlier = progress["drift"].get(metric.name, 0.0)
        progress["drift"][metric.name] = (sums[1] - sums[0] + earlier).tolist()
