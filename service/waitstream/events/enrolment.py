"""From exposures to units: each has the arm and the time of its first exposure."""

import numpy as np
import polars as pl

from waitstream.analysis.names import arm_key
from waitstream.analysis.state import Progress
from waitstream.events.allocations import periods
from waitstream.events.frames import ARM, property_column
from waitstream.events.plan import FIELD, EventPlan, as_number
from waitstream.events.progress import count

MOST_UNKNOWN_ARMS = 5


def read_exposures(plan: EventPlan, progress: Progress, events: pl.DataFrame) -> pl.DataFrame:
    """Each usable exposure to the experiment, as a unit. The others are counted."""
    exposures = plan.exposures(progress, events, plan.start)
    count(progress, "exposures", len(exposures))
    id, key = (plan.by_property or "unit", "key") if plan.by_unit else ("anonymous_id", "anonymous")
    count(progress, "without_id", exposures[id].null_count())

    codes = exposure_codes(plan.engine.arms, exposures[ARM].unique().to_list())
    unknown = {name[:128] for name, code in codes.items() if code is None}
    progress["unknown_arms"] = sorted({*progress["unknown_arms"], *unknown})[:MOST_UNKNOWN_ARMS]
    shares = {FIELD + name: _share(name) for name in plan.shares}
    segments = {
        FIELD + name: segment_codes(exposures[property_column(name)], values)
        for name, values in plan.segments.items()
    }
    units = exposures.select(
        "arrived",
        key=key,
        exposed_at="time",
        arm=pl.col(ARM).replace_strict(codes, default=None, return_dtype=pl.Int16),
        id=id,
        **shares,
        **segments,
    )
    count(progress, "unknown_arm", units["arm"].null_count())
    return units.drop_nulls(["id", "arm"])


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
    codes = arm_codes(tuple(values), texts.drop_nulls().unique().to_list())
    found = texts.replace_strict(codes, default=None, return_dtype=pl.Int16)
    return found.cast(pl.Float64).fill_null(np.nan)


def _share(name: str) -> pl.Expr:
    """NaN where none is given, and -1, which no check passes, where it is not a number."""
    is_absent = pl.col(property_column(name)).is_null()
    return pl.when(is_absent).then(np.nan).otherwise(as_number(name).fill_null(-1.0))


def first_exposures(plan: EventPlan, progress: Progress, exposures: pl.DataFrame) -> pl.DataFrame:
    """One row for each key, with `in_two_arms` added."""
    repeated = exposures["key"].is_duplicated()
    once = exposures.filter(~repeated).with_columns(in_two_arms=False)
    if not repeated.any():
        return once
    exposures = exposures.filter(repeated)
    # A declared change of the split moves people on purpose, so later exposures do not count.
    arm = pl.col("arm").filter(pl.col("period") == pl.col("period").min())
    summary = (
        exposures.with_columns(period=periods(progress, exposures["exposed_at"].to_numpy()))
        .group_by("key")
        .agg(pl.col("exposed_at").min(), in_two_arms=arm.min() != arm.max())
    )
    firsts = exposures.join(summary, on=["key", "exposed_at"])
    tied = firsts["key"].is_duplicated()
    return pl.concat([once, firsts.filter(~tied), _break_ties(plan, firsts.filter(tied))])


def _break_ties(plan: EventPlan, exposures: pl.DataFrame) -> pl.DataFrame:
    """Of one unit's exposures at one moment, its key picks the arm, so that none is favoured."""
    turn = (pl.col("arm") + pl.col("key") % len(plan.engine.arms)) % len(plan.engine.arms)
    fields = [column for column in exposures.columns if column.startswith(FIELD)]
    return exposures.sort(turn, *fields, "arrived").unique("key", keep="first")


def as_units(plan: EventPlan, firsts: pl.DataFrame) -> pl.DataFrame:
    """Units that no stage has taken."""
    return firsts.select(
        name if name in firsts else pl.repeat(_blank(kind), pl.len(), dtype=kind).alias(name)
        for name, kind in plan.unit_columns.items()
    )


def _blank(kind: pl.DataType) -> float | bool:
    return np.nan if kind == pl.Float64 else False if kind == pl.Boolean else 0


def exposed_again(
    plan: EventPlan, progress: Progress, known: pl.DataFrame, firsts: pl.DataFrame
) -> pl.DataFrame:
    """The `known` units after these further first exposures of theirs, row for row.

    An earlier exposure replaces a unit's own until the split check has taken it. Then it is late.
    """
    both = pl.concat([known.select(firsts.columns), firsts])
    period = pl.lit(pl.Series(periods(progress, both["exposed_at"].to_numpy())))
    earliest = both.with_columns(period=period).filter(
        pl.col("period") == pl.col("period").min().over("key")
    )
    crossed = earliest.filter("in_two_arms")["key"].implode()
    merged = first_exposures(plan, progress, both.drop("in_two_arms"))
    merged = merged.with_columns(pl.col("in_two_arms") | pl.col("key").is_in(crossed))
    merged = as_units(plan, known.select("key").join(merged, on="key", maintain_order="left"))
    merged = merged.with_columns(known["late"])
    is_earlier = (merged["exposed_at"] != known["exposed_at"]) | (merged["arm"] != known["arm"])
    is_open = known["stage"] == 0
    fixed = known.with_columns(merged["in_two_arms"], late=pl.col("late") | is_earlier)
    return pl.DataFrame([merged[name].zip_with(is_open, fixed[name]) for name in known.columns])
