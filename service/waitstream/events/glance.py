"""A glance at the units whose windows are still open: the early look for harm, and figures so far.

Neither is scored. An early look can only ask for a review, since a treatment may merely make
people buy later.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from waitstream.analysis.config import Metric
from waitstream.analysis.engines.aggregator import start_track, step
from waitstream.analysis.state import EarlyLook, Progress, State
from waitstream.analysis.times import SECOND, microseconds
from waitstream.events.fields import column_of
from waitstream.events.plan import FIELD, EventPlan, FieldPlan
from waitstream.events.queue import ORDER, Finality, before
from waitstream.events.records import KeyedRecords, UnitColumns
from waitstream.stats.fields import Columns, Floats
from waitstream.stats.running import finite, quietly
from waitstream.stats.scores.ab import AB

EARLY_WINDOWS = ("1h", "1d")
EARLY_ALPHA = 0.001
"""All of an experiment's early tests share it."""
EARLY_HARM = 0.5
MOST_UNITS = 50_000
"""In one glance. Past it, the figures so far are estimated from a sample of the waiting units."""
_EARLY_PLANNED_N = 1000
_EARLY_EVERY = 300 * SECOND
_SHORTEST_PAUSE, _PAUSE_A_UNIT, _PAUSE_AN_EXPERIMENT = 2 * SECOND, 5000, SECOND

Units = TypeVar("Units", KeyedRecords, pl.DataFrame)
FindUnits = Callable[[pl.DataFrame], Units]
WorkOut = Callable[[Units, Sequence[FieldPlan]], dict[str, Floats]]


class Look(NamedTuple):
    """One short window, with a test for each comparison whose own window is longer."""

    window: str
    fields: list[FieldPlan]
    tests: dict[int, AB]


@lru_cache(maxsize=1024)
def early_looks(plan: EventPlan) -> tuple[list[Look], float]:
    """The looks, and the running max at which any of their tests fires."""
    engine, chosen = plan.engine, dict[str, dict[int, AB]]()
    for window in EARLY_WINDOWS:
        for index, (arm, metric, _) in enumerate(engine.contrasts):
            fields = _fields(plan, metric)
            starts_at_once = all(each.start <= 0 < each.end for each in fields)
            is_longer = max(each.end for each in fields) > microseconds(window)
            if engine.contrasts[index].role != "info" and starts_at_once and is_longer:
                falls = metric.better == "higher"
                changes = {
                    "alternative": "less" if falls else "greater",
                    "relative_margin": -EARLY_HARM if falls else EARLY_HARM,
                    "planned_n": _EARLY_PLANNED_N,
                    **{"margin": 0.0, "deadline": None, "covariate": None},
                }
                test = engine.config.test(engine.arms[arm], metric).model_copy(update=changes)
                chosen.setdefault(window, {})[index] = test
    threshold = math.log(max(sum(map(len, chosen.values())), 1) / EARLY_ALPHA)
    looks = []
    for window, tests in chosen.items():
        fields = _fields(plan, *(engine.contrasts[index].metric for index in tests))
        cut = [each._replace(end=min(each.end, microseconds(window))) for each in fields]
        looks.append(Look(window, cut, {i: own.aimed_at(threshold) for i, own in tests.items()}))
    return looks, threshold


def early_fields(plan: EventPlan) -> list[list[FieldPlan]]:
    """For each early look, the fields that it will ask for, cut to its window."""
    return [look.fields for look in early_looks(plan)[0]]


def _fields(plan: EventPlan, *metrics: Metric) -> list[FieldPlan]:
    """Those from which the metrics' outcomes are made. A covariate plays no part."""
    columns = [name for each in metrics for name in (each.column, each.denominator) if name]
    parts = plan.config.parts_of(columns)
    return [field for field in plan.fields if field.name in parts]


def glance_due(plan: EventPlan, progress: Progress, experiments: int = 1) -> int | None:
    """When the next glance is, by the clock. It costs more the more units wait, or experiments."""
    waiting, last = progress["units"]["waiting"][-1], progress["glanced_at"]
    if progress["changed"]:
        pauses = min(waiting, MOST_UNITS) * _PAUSE_A_UNIT, experiments * _PAUSE_AN_EXPERIMENT
        return last + max(_SHORTEST_PAUSE, min(max(pauses), _EARLY_EVERY))
    is_watching = waiting and plan.lateness is not None and early_looks(plan)[0]
    return last + _EARLY_EVERY if is_watching else None


@quietly
def look_early(
    plan: EventPlan,
    progress: Progress,
    waiting: pl.DataFrame,
    finality: Finality,
    find: FindUnits[Units],
    work_out: WorkOut[Units],
) -> bool:
    """Test the `waiting` units whose short windows have ended, in order. True if more have."""
    (looks, threshold), more = early_looks(plan), False
    for look in looks:
        start: EarlyLook = {"after": None, "tracks": {}}
        kept, entries = progress["early"].setdefault(look.window, start), waiting.filter("in_order")
        if kept["after"] is not None:
            entries = entries.filter(~before(entries, (kept["after"][0], kept["after"][1] + 1)))
        is_final = finality.of_entries(microseconds(look.window)) & (pl.col("stage") > 0)
        entries = entries.sort(ORDER).filter(is_final.cum_min())
        more, entries = more or len(entries) > MOST_UNITS, entries.head(MOST_UNITS)
        if entries.is_empty() or not len(units := find(entries)):
            continue
        kept["after"], parts = list(entries.select(ORDER).row(-1)), work_out(units, look.fields)
        for index, test in look.tests.items():
            track = kept["tracks"].get(str(index)) or start_track(test)
            rows, places = _rows(plan, index, units, parts)
            if track["running_max"] >= threshold or not len(places):
                continue
            taken = step(test, track, {**rows, "value": rows["value"].clip(0)})
            kept["tracks"][str(index)] = taken.track
            if (position := taken.crossing(threshold)) is not None:
                arms = test.describe_arms(taken.moment(position).traced).values()
                progress["alarms"].append(
                    {
                        "comparison": index,
                        "window": look.window,
                        "through": [int(units[name][int(places[position])]) for name in ORDER],
                        "means": [arm["mean"] for arm in arms],
                    }
                )
    return more


def _rows(
    plan: EventPlan, index: int, units: UnitColumns, parts: dict[str, Floats]
) -> tuple[Columns, Any]:
    """The rows of the units that a comparison still waits for, and their places among `units`."""
    arm, metric, _ = plan.engine.contrasts[index]
    codes, outcome = np.asarray(units["arm"]), _outcome(plan, metric, units, parts)
    places = np.flatnonzero(np.isin(codes, (0, arm)) & ~np.isnan(sum(outcome.values())))
    control, own = (np.asarray(units[FIELD + plan.shares[each]])[places] for each in (0, arm))
    rows = {name: values[places] for name, values in outcome.items()}
    share = own / (control + own)
    return {**rows, "arm": (codes[places] == arm) * 1.0, "treatment_share": share}, places


def _outcome(
    plan: EventPlan, metric: Metric, units: UnitColumns, parts: dict[str, Floats]
) -> dict[str, Floats]:
    """A metric's fields; NaN for the units that it has scored."""
    waits = np.asarray(units["stage"]) <= plan.metric_stages[metric.name]
    outcome = {"value": np.where(waits, column_of(plan.config, metric.column, parts), np.nan)}
    if metric.denominator is not None:
        outcome["denominator"] = column_of(plan.config, metric.denominator, parts).clip(0)
    return outcome


def means_so_far(
    plan: EventPlan,
    state: State,
    waiting: pl.DataFrame,
    find: FindUnits[Units],
    work_out: WorkOut[Units],
) -> dict[str, list[float | None]]:
    """For each metric, each arm's mean over its scored units and a sample of those that wait."""
    every = -(-len(waiting) // MOST_UNITS)
    units = find(waiting.filter(pl.col("key") % every == 0) if every > 1 else waiting)
    return means_with(plan, state, [units], len(waiting) / max(len(units), 1), work_out)


@quietly
def means_with(
    plan: EventPlan, state: State, waiting: Iterable[Units], scale: float, work_out: WorkOut[Units]
) -> dict[str, list[float | None]]:
    """The same from waiting units in parts, each of which stands for `scale` units."""
    engine, metrics = plan.engine, plan.engine.config.metrics
    sums = _scored_sums(plan, state)
    for units in filter(len, waiting):
        parts = work_out(units, _fields(plan, *metrics))
        for metric, (tops, bottoms) in zip(metrics, sums, strict=True):
            outcome = _outcome(plan, metric, units, parts)
            known = ~np.isnan(sum(outcome.values()))
            test = engine.config.test(engine.arms[1], metric)
            rows = test.limited({name: values[known] for name, values in outcome.items()})
            arms = np.asarray(units["arm"])[known]
            tops += scale * np.bincount(arms, rows["value"], len(tops))
            bottoms += scale * np.bincount(arms, rows.get("denominator"), len(tops))
    return {
        metric.name: [finite(top / bottom) if bottom else None for top, bottom in own.T.tolist()]
        for metric, own in zip(metrics, sums, strict=True)
    }


def _scored_sums(plan: EventPlan, state: State) -> list[Floats]:
    """For each metric two rows: each arm's scored sum, and what that is divided by."""
    count, found = len(plan.engine.config.metrics), []
    comparisons = state["comparisons"][: count * (len(plan.engine.arms) - 1)]
    for metric in range(count):
        tests = [each["track"]["test"] for each in comparisons[metric::count]]
        control = tests[0]["y_0"], tests[0].get("d_0", tests[0]["n"] - tests[0]["n_1"])
        others = [(each["y_1"], each.get("d_1", each["n_1"])) for each in tests]
        found.append(np.array([control, *others], np.float64).T)
    return found
