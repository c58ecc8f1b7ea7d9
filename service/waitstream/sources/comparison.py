"""Comparing what a source holds now with what was scored, for each day of exposure and arm."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from waitstream.analysis.state import Progress
from waitstream.analysis.times import DAY
from waitstream.events.plan import EventPlan
from waitstream.stats.fields import Columns

APPLIED = "?events:"
"""Starts the name of a stored column that counts each unit's events of a field."""
StageReader = Callable[[int], Iterable[Columns]]
"""Gives a stage's rows, in parts."""

_ROUNDING = 1e-9
_FOUND = ("restated_exposures", "restated_events", "late")


def compare(plan: EventPlan, progress: Progress, scored: StageReader, current: StageReader) -> None:
    """Put the differences in the progress, in place of the last comparison's, for the checks."""
    counts = {k: n for k, n in progress["counts"].items() if k.partition(":")[0] not in _FOUND}
    progress["drift"], units, events = {}, 0, 0
    for stage in range(len(plan.horizons)):
        before, now = (_totals(plan, stage, read(stage)) for read in (scored, current))
        if not before:
            if now:
                units = max(units, int(pl.concat(now)["units"].sum()))
            continue
        negated = [each.with_columns(-pl.exclude("day", "arm")) for each in before]
        change = pl.concat([*now, *negated]).group_by("day", "arm").sum()
        sizes = pl.concat([*now, *before]).sum().row(0, named=True)
        units = max(units, int(change["units"].abs().sum()))
        for field in plan.fields_of(stage):
            number = _changed_events(change, sizes, field.name)
            counts[f"late:{field.name}"], events = number, events + number
        for name in [name for name in change.columns if name.startswith("metric:")]:
            drift = np.bincount(change["arm"], change[name], len(plan.engine.arms))
            if np.abs(drift).max() > _ROUNDING * sizes[f"size:{name}"]:
                progress["drift"][name.removeprefix("metric:")] = drift.tolist()
                events = max(events, 1)
    counts |= {"restated_exposures": units, "restated_events": events}
    progress["counts"] = {what: number for what, number in counts.items() if number}


def _changed_events(change: pl.DataFrame, sizes: dict[str, float], field: str) -> int:
    """About how many of a field's events it takes to change its counts and sums so."""
    size, moved = sizes[f"size:sum:{field}"], change[f"sum:{field}"].abs().to_numpy()
    usual = size / max(sizes[f"events:{field}"], 1)
    by_sum = np.where(moved > _ROUNDING * size, moved / (usual or 1), 0)
    by_count = change[f"events:{field}"].abs().to_numpy()
    return math.ceil(float(np.maximum(by_count, by_sum).sum()) - _ROUNDING)


def _totals(plan: EventPlan, stage: int, parts: Iterable[Columns]) -> list[pl.DataFrame]:
    """For each part, the counts and sums by day and arm."""
    config, totals = plan.engine.config, []
    metrics = [m for m in config.metrics if plan.metric_stages[m.name] == stage]
    for rows in parts:
        sums = {
            f"sum:{field.name}": np.nan_to_num(rows[field.name]) for field in plan.fields_of(stage)
        }
        for metric in (each for each in metrics if each.purpose != "info"):
            own = {field: np.nan_to_num(rows[column]) for field, column in metric.columns.items()}
            sums[f"metric:{metric.name}"] = config.test(config.arms[1], metric).limited(own)[
                "value"
            ]
        frame = pl.DataFrame(
            {
                "day": rows["exposed_at"] // DAY,
                "arm": rows["arm"].astype(np.int64),
                "units": np.ones(len(rows["arm"]), np.int64),
                **{f"events:{f.name}": rows[APPLIED + f.name] for f in plan.fields_of(stage)},
                **sums,
                **{f"size:{name}": np.abs(values) for name, values in sums.items()},
            }
        )
        totals.append(frame.group_by("day", "arm").sum())
    return totals
