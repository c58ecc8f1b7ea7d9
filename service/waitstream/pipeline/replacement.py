"""Which events replace an earlier one: those that have its id, but other content."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from waitstream.pipeline.repeats import Mask
from waitstream.stats.fields import Ints

Versions = Callable[[Ints], pl.DataFrame]
"""For the events at some positions: each one's `row`, and the `digest` and `time` of a version."""

_STORED = -1


class Replacements(NamedTuple):
    """Positions among the events of several requests."""

    differing: Ints
    """Those that differ from their id's version before."""
    standing: Ints
    """The last of those for each id, unless it equals the stored version."""
    times: Ints
    firsts: Ints
    """For each that stands: its time, and the first event here that has its id."""


NO_REPLACEMENTS = Replacements(*[np.empty(0, np.int64)] * 4)


def find_replacements(
    given: pl.DataFrame,
    stored: pl.DataFrame,
    first_of: Ints,
    is_timed: Mask,
    is_resent: Mask,
    is_exposure: Mask,
) -> Replacements:
    """`given` and `stored` are `Versions`. `first_of` has the first row of each row's id.

    An event keeps the time of the version before if it has none of its own, or if it differs in
    nothing else and `is_resent` says that its sender stamps each try anew. An exposure keeps
    its earliest time, since its id may be sent at every visit, and visits depend on the arm.
    """
    rows = given["row"].to_numpy()
    given = given.with_columns(
        first=first_of[rows], is_timed=is_timed[rows], is_resent=is_resent[rows]
    )
    stored = stored.with_columns(
        first="row", row=pl.lit(_STORED, pl.Int64), is_timed=True, is_resent=False
    )

    def has_changed(column: str) -> pl.Expr:
        return pl.col(column).ne_missing(pl.col(column).shift())

    is_first, is_edited = has_changed("first"), has_changed("digest")
    has_own_time = is_first | (pl.col("is_timed") & (is_edited | ~pl.col("is_resent")))
    time, of_exposure = pl.col("time"), pl.lit(pl.Series(is_exposure)).gather(pl.col("first"))
    differing = (
        pl.concat([stored.select(given.columns), given])
        .sort("first", "row")
        .with_columns(pl.when(has_own_time).then("time").forward_fill())
        .with_columns(pl.when(of_exposure).then(time.cum_min().over("first")).otherwise(time))
        .filter(~is_first & (is_edited | has_changed("time")))
    )
    standing = differing.unique("first", keep="last").join(
        stored, on=["first", "digest", "time"], how="anti"
    )
    columns = (standing[name].to_numpy() for name in ("row", "time", "first"))
    return Replacements(differing["row"].to_numpy(), *columns)
