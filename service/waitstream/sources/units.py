"""From the rows that a source has answered with to units."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.state import Progress
from waitstream.events import enrolment
from waitstream.events.allocations import is_enrolling, usable_shares
from waitstream.events.expressions import AGGREGATES
from waitstream.events.fields import rounded
from waitstream.events.frames import ANONYMOUS_SEED, UNIT_SEED
from waitstream.events.hashing import keys_of
from waitstream.events.plan import FIELD, EventPlan
from waitstream.events.queue import ORDER
from waitstream.sources.queries import ID_PREFIXES, Queries
from waitstream.stats.fields import Floats


def as_units(
    plan: EventPlan, progress: Progress, rows: pl.DataFrame, queries: Queries
) -> pl.DataFrame:
    """From the result of `Queries.units`: in order, each unit with its arm, shares and fields.

    One that is not `enrolled` came after enrolment had ended, or has `no_share`.
    """
    rows = with_keys(plan, rows, queries)
    rows = rows[rows.select(pl.arg_sort_by(ORDER)).to_series()]
    arms, in_two_arms = _arms(plan, progress, rows)
    units = rows.with_columns(arm=arms, in_two_arms=in_two_arms)
    units = units.with_columns(**_from_exposures(plan, units, queries.extras))
    shares, usable = usable_shares(plan, progress, units)
    enrolling = is_enrolling(plan, progress, units["exposed_at"].to_numpy())
    return units.drop("^(value|extra)_.*$").with_columns(
        pl.col("^(applied|unusable|through_links|crossed)_.*$").fill_null(0),
        **{FIELD + name: values for name, values in shares.items()},
        **field_columns(units, queries),
        enrolled=enrolling & usable,
        no_share=enrolling & ~usable,
    )


def with_keys(plan: EventPlan, rows: pl.DataFrame, queries: Queries) -> pl.DataFrame:
    """With the query's `key` as the `id`, and its hash in its place."""
    ids = rows["key"].str.slice(len(ID_PREFIXES["unit"])) if queries.has_links else rows["key"]
    keys = keys_of(ids.cast(pl.String), UNIT_SEED if plan.by_unit else ANONYMOUS_SEED)
    return rows.with_columns(id=ids, key=keys)


def field_columns(rows: pl.DataFrame, queries: Queries) -> dict[str, Floats]:
    columns = {}
    for place, field in enumerate(queries.fields):
        values, empty = rows[f"value_{place}"], AGGREGATES[field.config.aggregate].empty
        values = values.cast(pl.Float64).fill_null(np.nan if empty is None else empty)
        columns[FIELD + field.name] = rounded(values.to_numpy())
    return columns


def _arms(
    plan: EventPlan, progress: Progress, rows: pl.DataFrame
) -> tuple[NDArray[np.int16], NDArray[np.bool_]]:
    """Each unit's arm, and whether it was in two. Only one with several needs `enrolment`."""
    firsts = [rows[f"first_{arm}"] for arm in range(len(plan.engine.arms))]
    has_arm = [own.is_not_null().to_numpy() for own in firsts]
    arms, in_two_arms = np.zeros(len(rows), np.int16), np.zeros(len(rows), bool)
    for arm, own in enumerate(has_arm):
        arms[own] = arm
    if len(places := np.flatnonzero(np.sum(has_arm, axis=0, dtype=np.int16) > 1)):
        blanks = {FIELD + name: np.nan for name in (*plan.shares, *plan.segments)}
        several = rows[places].with_columns(place=places, arrived=0, **blanks)
        exposures = pl.concat(
            several.with_columns(exposed_at=own.name, arm=arm) for arm, own in enumerate(firsts)
        ).drop_nulls("exposed_at")
        chosen, is_crossed = enrolment.first_exposures(plan, progress, exposures)
        places = exposures["place"].to_numpy()[chosen]
        arms[places], in_two_arms[places] = exposures["arm"].to_numpy()[chosen], is_crossed
    return arms, in_two_arms


def _from_exposures(
    plan: EventPlan, units: pl.DataFrame, extras: Sequence[str]
) -> dict[str, pl.Series | float]:
    """The shares and segments that each unit's first exposure gives."""
    columns: dict[str, pl.Series | float] = {FIELD + name: np.nan for name in plan.shares}
    for place, name in enumerate(extras):
        by_arm = (
            pl.when(arm=arm).then(f"extra_{place}_{arm}") for arm in range(len(plan.engine.arms))
        )
        own = units.select(pl.coalesce(by_arm)).to_series()
        if name in plan.segments:
            columns[FIELD + name] = enrolment.segment_codes(own, plan.segments[name])
        else:  # A share that is no number becomes -1, which no check passes.
            shares = own.cast(pl.Float64, strict=False).fill_nan(None).fill_null(-1.0)
            columns[FIELD + name] = shares.set(own.is_null(), np.nan)
    return columns
