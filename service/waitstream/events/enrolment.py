"""From exposures to units: each has the arm and the time of its first exposure."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.names import arm_key
from waitstream.analysis.state import Progress
from waitstream.events.allocations import periods
from waitstream.events.columns import distinct, present
from waitstream.events.frames import ARM, property_column
from waitstream.events.plan import FIELD, EventPlan, as_numbers
from waitstream.events.progress import count
from waitstream.events.records import (
    NO_LINES,
    KeyedRecords,
    Lines,
    Table,
    UnitColumns,
    as_bytes,
    join_records,
    run_starts,
)
from waitstream.stats.fields import Floats, Ints

MOST_UNKNOWN_ARMS = 5


def blank_units(plan: EventPlan, count: int) -> Table:
    """With no value in any field."""
    blank = np.zeros(1, plan.unit_type)
    for name in plan.unit_type.names or ():
        blank[name] = np.nan if name.startswith(FIELD) else 0
    return as_bytes(blank).repeat(count).view(plan.unit_type)


def read_exposures(plan: EventPlan, progress: Progress, events: pl.DataFrame) -> KeyedRecords:
    """Each usable exposure to the experiment, as a unit that no stage has taken.

    The others are counted.
    """
    exposures = plan.exposures(progress, events, plan.start)
    table = blank_units(plan, len(exposures))
    if not len(exposures):
        return KeyedRecords(table, NO_LINES)
    id, key = (plan.by_property or "unit", "key") if plan.by_unit else ("anonymous_id", "anonymous")
    for name, column in (("key", key), ("exposed_at", "time"), ("arrived", "arrived")):
        table[name] = exposures[column].to_numpy()
    names, places = distinct(exposures[ARM])
    codes = exposure_codes(plan.engine.arms, names)
    table["arm"] = np.array([*(-1 if codes[n] is None else codes[n] for n in names), -1])[places]
    for name in plan.shares:
        table[FIELD + name] = _shares(exposures, name)
    for name, values in plan.segments.items():
        table[FIELD + name] = segment_codes(exposures[property_column(name)], values).to_numpy()

    unknown = {name[:128] for name, code in codes.items() if code is None}
    progress["unknown_arms"] = sorted({*progress["unknown_arms"], *unknown})[:MOST_UNKNOWN_ARMS]
    ids, has_arm = exposures[id], table["arm"] >= 0
    count(progress, "exposures", len(exposures))
    count(progress, "without_id", ids.null_count())
    count(progress, "unknown_arm", int((~has_arm).sum()))
    ids = ids if plan.by_property is None else ids.str.replace_all("\n", " ")  # An id is a line.
    return KeyedRecords(
        table, Lines.of_column(ids.fill_null("") if ids.null_count() else ids)
    ).where(has_arm & present(ids))


def exposure_codes(arms: tuple[str, ...], names: list[str]) -> dict[str, int | None]:
    """The arm that each name in an exposure stands for."""
    codes = arm_codes(arms, names)
    if len(arms) == 2 and {"0", "1"}.isdisjoint(arms):  # As GrowthBook numbers them.
        numbered = arm_codes(("0", "1"), names)
        codes |= {name: code for name, code in numbered.items() if code is not None}
    return codes


def arm_codes(arms: tuple[str, ...], names: list[str]) -> dict[str, int | None]:
    """As for rows, letter case and stray spaces do not matter unless they tell two arms apart."""
    keys = [arm_key(arm) for arm in arms]
    codes = {key: code for code, key in enumerate(keys) if keys.count(key) == 1}
    return {name: arms.index(name) if name in arms else codes.get(arm_key(name)) for name in names}


def segment_codes(texts: pl.Series, values: list[str]) -> pl.Series:
    """Each text's position among the values, or NaN."""
    names, places = distinct(texts)
    codes = arm_codes(tuple(values), names)
    return pl.Series(np.array([*map(codes.get, names), None], np.float64)[places])


def _shares(exposures: pl.DataFrame, name: str) -> Floats | float:
    """NaN where none is given, and -1, which no check passes, where it is not a number."""
    if not (is_given := present(exposures[property_column(name)])).any():
        return np.nan
    shares = as_numbers(exposures, name)
    return np.where(is_given, np.where(np.isnan(shares), -1.0, shares), np.nan)


def first_exposures(
    plan: EventPlan,
    progress: Progress,
    exposures: UnitColumns,
    in_two_arms: NDArray[np.bool_] | None = None,
) -> tuple[Ints, NDArray[np.bool_]]:
    """For each key in order: the place of its first exposure, and whether it was in two arms.

    `in_two_arms` marks exposures that each stand for several, to different arms.
    """
    keys = np.asarray(exposures["key"])
    order = keys.argsort()
    starts = run_starts(keys[order])
    is_crossed = np.zeros(len(keys), bool) if in_two_arms is None else in_two_arms[order]
    if len(starts) == len(keys):
        return order, is_crossed
    sizes = np.diff(starts, append=len(keys))
    times, arms = (np.asarray(exposures[name])[order] for name in ("exposed_at", "arm"))
    first_times = np.minimum.reduceat(times, starts).repeat(sizes)
    firsts = order[times == first_times]
    if len(firsts) > len(starts):
        firsts = _break_ties(plan, exposures, firsts)
    is_crossed |= arms != np.asarray(exposures["arm"])[firsts].repeat(sizes)
    # A declared change of the split moves people on purpose, so later exposures do not count.
    is_crossed &= periods(progress, times) == periods(progress, first_times)
    return firsts, np.logical_or.reduceat(is_crossed, starts)


def _break_ties(plan: EventPlan, exposures: UnitColumns, places: Ints) -> Ints:
    """Of one unit's exposures at one moment, its key picks the arm, so that none is favoured."""

    def columns(names: Sequence[str], rows: Ints) -> list[Ints]:
        return [np.asarray(exposures[name])[rows] for name in names]

    [keys], arms = columns(["key"], places), len(plan.engine.arms)
    is_same = keys[1:] == keys[:-1]
    is_tied = np.append(is_same, False) | np.append(False, is_same)
    tied, fields = places[is_tied], [FIELD + name for name in (*plan.shares, *plan.segments)]
    key, arm, *others = columns(["key", "arm", *fields, "arrived"], tied)
    places[is_tied] = tied[np.lexsort([*others[::-1], (arm + key % arms) % arms, key])]
    return places[run_starts(keys)]


def first_of_each(plan: EventPlan, progress: Progress, exposures: KeyedRecords) -> KeyedRecords:
    """One unit for each key, in order of key."""
    places, in_two_arms = first_exposures(plan, progress, exposures, exposures["in_two_arms"])
    units = exposures.at(places)
    units["in_two_arms"][:] = in_two_arms
    return units


def exposed_again(
    plan: EventPlan, progress: Progress, known: KeyedRecords, firsts: KeyedRecords
) -> KeyedRecords:
    """The `known` units after these further first exposures of theirs. Both are in order of key.

    An earlier exposure replaces a unit's own until the split check has taken it. Then it is late.
    """
    both = join_records([known, firsts], plan.unit_type)
    places, in_two_arms = first_exposures(plan, progress, both, both["in_two_arms"])
    is_earlier = both["exposed_at"][places] != known["exposed_at"]
    is_earlier |= both["arm"][places] != known["arm"]
    is_open = known["stage"] == 0
    units = both.at(np.where(is_open, places, np.arange(len(known))))
    units["in_two_arms"][:] = in_two_arms
    units["late"][:] = known["late"] | (is_earlier & ~is_open)
    return units
