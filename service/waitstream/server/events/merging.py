"""Merging small segments, so that a look-up reads few."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from waitstream.events.frames import first_links
from waitstream.server.analyses.states import plan_for
from waitstream.store import analyses
from waitstream.store.analyses import Analysis
from waitstream.store.database import Connection, Database
from waitstream.store.events import log, segments, units
from waitstream.store.events.head import EVENTS, LINKS, lock_head
from waitstream.store.events.segments import Records, Segments


def merge_log(database: Database) -> bool:
    """Make one merge of events and one of links, if due. True if any was."""

    def without_repeats(links: Records) -> Records:
        return log.link_records(first_links(log.number_frame(links.table)))

    events = _merge(database, EVENTS, log.EVENT, lambda records: records, lock_head)
    return _merge(database, LINKS, log.LINK, without_repeats, lock_head) or events


def merge_units(database: Database, analysis: Analysis) -> bool:
    key, dtype = analysis.key, units.unit_type(plan_for(analysis))
    return _merge(database, key, dtype, units.newest_of_each, lambda c: analyses.lock(c, key))


def _merge(
    database: Database,
    owner: int,
    dtype: np.dtype[Any],
    combine: Callable[[Records], Records],
    lock: Callable[[Connection], object],
) -> bool:
    with database.read() as connection:
        stored = Segments(connection, owner, dtype)
        if not (group := segments.to_merge(stored.newer_than(-1))):
            return False
        records = combine(stored.read(group))
    merged = None
    if records.lines:
        times = [edge for each in group for edge in (each.earliest, each.latest)]
        merged = segments.pack(records, group[0].oldest, group[-1].newest, times)
    with database.write() as connection:
        started = time.monotonic()
        if lock(connection):
            Segments(connection, owner, dtype).replace(group, merged)
    database.let_others_write(time.monotonic() - started)
    return True
