"""Which unit each event counts for, in one window.

A unit's window uses only the links and exposures from before its end, and a lookback only those
from before the exposure. Later log-ins may depend on the treatment.
"""

import narwhals as nw
import polars as pl

from waitstream.events.expressions import in_window
from waitstream.events.source import Source


def linked_ids(source: Source, keys: pl.Series) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The links of these ids, and the links of the ids that those lead to."""
    own = source.links(keys)
    return own, source.links(own["other"].unique()) if len(own) else own


def attribute_by_unit(
    events: pl.DataFrame, units: pl.DataFrame, links: pl.DataFrame, start: int, end: int
) -> pl.DataFrame:
    """The events in a window of one of `units`, with that unit's key as their `owner`.

    An event with only an anonymous id counts for the first unit that was linked to it. `links`
    has all the links of such ids.
    """
    events = events.with_columns(owner="key", linked_at=pl.lit(None, pl.Int64))
    if len(links):
        first = links.sort("time", "other").unique("key", keep="first")
        first = first.select("key", owner="other", linked_at="time")
        is_anonymous = pl.col("key") == pl.col("anonymous")
        linked = events.filter(is_anonymous).drop("owner", "linked_at").join(first, on="key")
        events = pl.concat([events.filter(~is_anonymous), linked])
    is_known = (pl.col("linked_at") < pl.col("exposed_at") + end).fill_null(True)
    return _in_window(events, units, start, end).filter(is_known)


def attribute_by_anonymous_id(
    events: pl.DataFrame, exposed: pl.DataFrame, links: pl.DataFrame, start: int, end: int
) -> pl.DataFrame:
    """The same, where anonymous ids were randomised.

    An event counts for its own anonymous id if that was exposed, and otherwise for the first
    exposed one that is linked to its unit. `links` has all the links of the events' units, and
    `exposed` all the enrolled ids among those and the events' own.
    """
    events = events.with_row_index("place")
    own = _in_window(events.with_columns(owner="anonymous"), exposed, start, end)
    if links.is_empty():
        return own
    own_exposures = exposed.select(anonymous="key", own_exposure="exposed_at")
    borrowed = _in_window(
        events.join(_first_exposed(links, exposed, end), on="key"), exposed, start, end
    )
    borrowed = borrowed.join(own_exposures, on="anonymous", how="left").filter(
        (pl.col("own_exposure") >= pl.col("exposed_at") + max(end, 1)).fill_null(True)
    )
    # A lookback may have taken an event before its own id was exposed. It does not count twice.
    return pl.concat([own.join(borrowed, on="place", how="anti"), borrowed.select(own.columns)])


def _first_exposed(links: pl.DataFrame, exposed: pl.DataFrame, end: int) -> pl.DataFrame:
    """For each unit, the first exposed id that was linked to it before its own window's end."""
    return (
        links.join(exposed.select("exposed_at", other="key"), on="other")
        .filter(pl.col("time") < pl.col("exposed_at") + end)
        .sort("exposed_at", "other")
        .unique("key", keep="first")
        .join(links.select("key", rival="other", rival_linked="time"), on="key")
        .join(exposed.select(rival="key", rival_exposed="exposed_at"), on="rival")
        .filter(pl.col("rival_linked") < pl.col("exposed_at") + end)
        .sort("rival_exposed", "rival")
        .unique("key", keep="first")
        .filter(pl.col("rival") == pl.col("other"))
        .select("key", owner="other")
    )


def _in_window(events: pl.DataFrame, units: pl.DataFrame, start: int, end: int) -> pl.DataFrame:
    """It adds each event's `row`: the position of its owner among `units`."""
    owners = units.select("exposed_at", owner="key").with_row_index("row")
    joined = nw.from_native(events.join(owners, on="owner"))
    return joined.filter(in_window(start, end)).to_native()
