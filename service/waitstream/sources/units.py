"""The units that a source has answered with, kept in files until they are scored."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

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
    """From the result of `Queries.units`: each unit with its arm, shares, segments and fields.

    One that is not `enrolled` came after enrolment had ended, or has `no_share`.
    """
    rows = with_keys(plan, rows, queries).drop("exposed_at").with_columns(arrived=0)
    arms = range(len(plan.engine.arms))
    exposures = pl.concat([_exposures_to(plan, rows, arm, queries.extras) for arm in arms])
    firsts, in_two_arms = enrolment.first_exposures(plan, progress, exposures)
    units = exposures[firsts].with_columns(in_two_arms=in_two_arms)
    shares, usable = usable_shares(plan, progress, units)
    enrolling = is_enrolling(plan, progress, units["exposed_at"].to_numpy())
    columns = {FIELD + name: values for name, values in shares.items()}
    columns |= field_columns(units, queries)
    return units.drop("^(value|extra)_.*$", "arrived").with_columns(
        pl.col("^(applied|unusable|through_links|crossed)_.*$").fill_null(0),
        **columns,
        enrolled=enrolling & usable,
        no_share=enrolling & ~usable,
    )


def with_keys(plan: EventPlan, rows: pl.DataFrame, queries: Queries) -> pl.DataFrame:
    """With the query's `key` as the `id`, and its hash in its place."""
    ids = rows["key"].cast(pl.String)
    ids = ids.str.slice(len(ID_PREFIXES["unit"])) if queries.has_links else ids
    keys = keys_of(ids, UNIT_SEED if plan.by_unit else ANONYMOUS_SEED)
    return rows.with_columns(id=ids, key=keys)


def field_columns(rows: pl.DataFrame, queries: Queries) -> dict[str, Floats]:
    columns = {}
    for place, field in enumerate(queries.fields):
        values, empty = rows[f"value_{place}"], AGGREGATES[field.config.aggregate].empty
        values = values.cast(pl.Float64).fill_null(np.nan if empty is None else empty)
        columns[FIELD + field.name] = rounded(values.to_numpy())
    return columns


def _exposures_to(
    plan: EventPlan, rows: pl.DataFrame, arm: int, extras: Sequence[str]
) -> pl.DataFrame:
    """Each unit's first exposure to one arm, as `enrolment` takes exposures."""
    rows = rows.filter(pl.col(f"first_{arm}").is_not_null())
    texts = {name: rows[f"extra_{place}_{arm}"] for place, name in enumerate(extras)}
    columns: dict[str, pl.Series | float] = {FIELD + name: np.nan for name in plan.shares}
    for name, own in texts.items():
        if name in plan.segments:
            columns[FIELD + name] = enrolment.segment_codes(own, plan.segments[name])
        else:  # A share that is no number becomes -1, which no check passes.
            shares = own.cast(pl.Float64, strict=False).fill_nan(None).fill_null(-1.0)
            columns[FIELD + name] = shares.set(own.is_null(), np.nan)
    return rows.with_columns(**columns, exposed_at=f"first_{arm}", arm=pl.lit(arm, pl.Int16))


class _File(NamedTuple):
    path: Path
    first: int
    last: int


class UnitSpool:
    """Units in files, so that memory does not grow with their number."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._files = folder, list[_File]()

    def fill(self, parts: Iterable[pl.DataFrame]) -> None:
        """From parts in order of time. One moment's units stay together, in order of their keys."""
        held: list[pl.DataFrame] = []
        for units in parts:
            is_last = units["exposed_at"] == units["exposed_at"].max()
            if not is_last.all():
                self._write([*held, units.filter(~is_last)])
                held = []
            held.append(units.filter(is_last))
        if held:
            self._write(held)

    def _write(self, parts: list[pl.DataFrame]) -> None:
        path, units = self._folder / f"{len(self._files)}.arrow", pl.concat(parts).sort(ORDER)
        units.write_ipc(path)
        self._files.append(_File(path, units["exposed_at"][0], units["exposed_at"][-1]))

    @property
    def borders(self) -> list[int]:
        """The last exposure in each file."""
        return [file.last for file in self._files]

    def between(self, after: int, through: int = 2**62) -> Iterator[pl.DataFrame]:
        """In parts, the units whose first exposure is after one time and not after another."""
        for path, first, last in self._files:
            if first <= through and last > after:
                units = pl.read_ipc(path)
                if first <= after or last > through:
                    units = units.filter(pl.col("exposed_at").is_between(after, through, "right"))
                if len(units):
                    yield units
