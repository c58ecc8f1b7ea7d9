"""Which unit each event counts for, in one window. Like `expressions`, it runs on any engine.

A unit's window uses only the links and exposures from before its end, and a lookback only those
from before the exposure. Later log-ins may depend on the treatment.

Units have a `key`, a `row` and `exposed_at`. A link has a `key`, the `other` id and the first
`time` that they were seen together. Events have a `key`, `anonymous` and a `time`.
"""

import narwhals as nw

from waitstream.events.expressions import Frame, in_window

_TIME, _EXPOSED_AT = nw.col("time"), nw.col("exposed_at")


def attribute_by_unit(
    events: Frame, units: Frame, links: Frame | None, start: int, end: int
) -> Frame:
    """The events in a window of one of `units`, with that unit's `row`, and its key as `owner`.

    An event with only an anonymous id counts for the first unit that was linked to it. `links`
    has all the links of such ids.
    """
    if links is None:
        return _in_window(events.with_columns(owner=nw.col("key")), units, start, end)
    first = _earliest(links, "time", "other").rename({"time": "linked_at"})
    is_anonymous = nw.col("key") == nw.col("anonymous")
    events = events.join(first, on="key", how="left").with_columns(
        owner=nw.when(is_anonymous).then(nw.col("other")).otherwise(nw.col("key"))
    )
    is_known = ~is_anonymous | (nw.col("linked_at") < _EXPOSED_AT + end)
    return _in_window(events, units, start, end).filter(is_known).drop("other", "linked_at")


def attribute_by_anonymous_id(
    events: Frame, exposed: Frame, links: Frame | None, start: int, end: int
) -> Frame:
    """The same, where anonymous ids were randomised.

    An event counts for its own anonymous id if that was exposed, and otherwise for the first
    exposed one that is linked to its unit. `links` has all the links of the events' units, and
    `exposed` all the enrolled ids among those and the events' own.
    """
    if links is None:
        return _in_window(events.with_columns(owner=nw.col("anonymous")), exposed, start, end)
    own_exposures = exposed.select(anonymous=nw.col("key"), own_exposure=_EXPOSED_AT)
    events = events.join(_first_exposed(links, exposed, end), on="key", how="left")
    events = events.join(own_exposures, on="anonymous", how="left")
    # A lookback may have taken an event before its own id was exposed. It does not count twice.
    is_free = (nw.col("own_exposure") >= _EXPOSED_AT + max(end, 1)).fill_null(True)
    is_borrowed = (in_window(start, end) & is_free).fill_null(False)
    events = events.with_columns(
        owner=nw.when(is_borrowed).then(nw.col("other")).otherwise(nw.col("anonymous"))
    )
    return _in_window(events.drop("other", "exposed_at", "own_exposure"), exposed, start, end)


def crossed(own: Frame, links: Frame, exposed: Frame, horizon: int) -> Frame:
    """The `key` of each device whose person had another in another arm, within this long.

    `own` has the links from devices to people, and `links` all those of these people. `exposed`
    devices have their `arm`, and the `period` between changes of the split.
    """
    exposed = exposed.select("key", "exposed_at", "arm", "period")
    arms_of_people = (
        links.select("time", person=nw.col("key"), device=nw.col("other"))
        .join(exposed.rename({"key": "device", "arm": "other_arm"}), on="device")
        .with_columns(known_at=nw.max_horizontal("time", "exposed_at"))
        .group_by("person", "period", "other_arm")
        .agg(nw.col("known_at").min())
    )
    return (
        exposed.join(own.rename({"other": "person"}), on="key")
        .join(arms_of_people, on=["person", "period"])
        .filter(
            nw.col("arm") != nw.col("other_arm"),
            nw.max_horizontal("time", "known_at") < _EXPOSED_AT + horizon,
        )
        .select("key")
    )


def _first_exposed(links: Frame, exposed: Frame, end: int) -> Frame:
    """For each unit, the first exposed id that was linked to it before its own window's end."""
    linked = links.join(exposed.select("exposed_at", other=nw.col("key")), on="other")
    first = _earliest(linked.filter(_EXPOSED_AT + end > _TIME), "exposed_at", "other")
    rivals = linked.select("key", rival=nw.col("other"), rival_exposed=_EXPOSED_AT, time=_TIME)
    known = rivals.join(first, on="key").filter(_EXPOSED_AT + end > _TIME)
    first_rivals = _earliest(known, "rival_exposed", "rival").select("key", other=nw.col("rival"))
    return first.join(first_rivals, on=["key", "other"])


def _earliest(frame: Frame, time: str, id: str) -> Frame:
    """For each `key` its least time, and the least id at that time."""
    # A join would name the frame twice, and some engines would then work it out twice.
    is_first = nw.col(time) == nw.col(time).min().over("key")
    firsts = frame.select("key", time, nw.when(is_first).then(nw.col(id)).alias(id))
    return firsts.group_by("key").agg(nw.col(time, id).min())


def _in_window(events: Frame, units: Frame, start: int, end: int) -> Frame:
    owners = units.select("row", "exposed_at", owner=nw.col("key"))
    return events.join(owners, on="owner").filter(in_window(start, end))
