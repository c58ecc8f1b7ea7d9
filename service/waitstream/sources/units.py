"""The units that a source has answered with, kept in files until they are scored."""

from collections.abc import Iterator, Sequence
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
from waitstream.sources.queries import ID_PREFIXES


def as_units(
    plan: EventPlan, progress: Progress, rows: pl.DataFrame, extras: Sequence[str], linked: bool
) -> pl.DataFrame:
    """From the result of `Queries.units`: each unit with its arm, shares, segments and fields.

    One that is not `enrolled` came after enrolment had ended, or has `no_share`.
    """
    ids = rows["key"].cast(pl.String)
    ids = ids.str.slice(len(ID_PREFIXES["unit"])) if linked else ids
    keys = keys_of(ids, UNIT_SEED if plan.by_unit else ANONYMOUS_SEED)
    rows = rows.with_columns(id=ids, key=keys, arrived=0).drop("exposed_at")
    arms = range(len(plan.engine.arms))
    exposures = pl.concat([_exposures_to(plan, rows, arm, extras) for arm in arms])
    units = enrolment.first_exposures(plan, progress, exposures)
    shares, usable = usable_shares(plan, progress, units)
    enrolling = is_enrolling(plan, progress, units["exposed_at"].to_numpy())
    columns = {FIELD + name: values for name, values in shares.items()}
    for place, field in enumerate(plan.fields):
        empty = AGGREGATES[field.config.aggregate].empty
        values = (
            units[f"value_{place}"].cast(pl.Float64).fill_null(np.nan if empty is None else empty)
        )
        columns[FIELD + field.name] = rounded(values.to_numpy())
    return units.drop("^(value|extra)_.*$", "arrived").with_columns(
        pl.col("^(applied|unusable|through_links|crossed)_.*$").fill_null(0),
        **columns,
        enrolled=enrolling & usable,
        no_share=enrolling & ~usable,
    )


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
    """Units in files, so that memory does not grow with their number. Add them in order."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._files = folder, list[_File]()

    def add(self, units: pl.DataFrame) -> None:
        path, times = self._folder / f"{len(self._files)}.arrow", units["exposed_at"].to_numpy()
        units.write_ipc(path)
        self._files.append(_File(path, int(times.min()), int(times.max())))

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
