"""Erasing units: their events, their links, and their ids wherever they were stored.

Every part is safe to repeat, so an erasure that was cut short is finished by asking again. The
links go last, since only they say which anonymous ids were a unit's.
"""

from collections.abc import Sequence
from itertools import compress
from secrets import token_bytes

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.presentation.event_views import Erasure
from waitstream.events import frames
from waitstream.events.hashing import keys_of
from waitstream.events.step import Step
from waitstream.intake.cells.ids import read_ids
from waitstream.intake.identity import has_id, id_keys
from waitstream.pipeline.feed import without_ids
from waitstream.server.analyses.copies import without_request
from waitstream.server.analyses.states import engine_for, plan_for, takes_events
from waitstream.server.events.feeding import write_step
from waitstream.server.notices.announcing import AnnouncedWork
from waitstream.stats.fields import Ints
from waitstream.store import analyses, queries, tasks
from waitstream.store.analyses import Analysis
from waitstream.store.database import Connection, Database
from waitstream.store.events import log
from waitstream.store.events.head import EVENTS, change_head, lock_head
from waitstream.store.events.segments import Table
from waitstream.store.events.tombstones import Tombstones
from waitstream.store.events.units import StoredSource


def erase(database: Database, given: Sequence[str | int]) -> Erasure:
    ids = read_ids(given, "units")
    with database.write() as connection:
        head = lock_head(connection)
        head = head._replace(
            last_arrival=head.last_arrival
            + 1,  # A commit that was worked out earlier starts again.
            busy_ids=b"",
            erasures=head.erasures + 1,
            erasure_secret=head.erasure_secret or token_bytes(32),
        )
        change_head(connection, **head._asdict())
        keys, neighbours = _keys_to_erase(connection, ids)
        Tombstones(database, connection, head).add(keys, id_keys(ids))
        events = _erase_events(database, connection, keys, neighbours)
        bereft = np.concatenate([keys, events["key"], events["anonymous"]])
        # In the same commit, or a unit could be scored as if it had had no events.
        _leave_out(database, connection, np.unique(bereft))
    rows = _erase_from_analyses(database, ids, keys)
    with database.write() as connection:
        lock_head(connection)
        log.links(connection).erase(neighbours, lambda links: _has_any(links, keys, "other"))
    database.scrub()
    return {"units": len(ids), "events": len(events), "rows": rows}


def _erase_from_analyses(database: Database, ids: list[str], keys: Ints) -> int:
    with database.read() as connection:
        waiting = analyses.every(connection)
    rows, done = 0, set[int]()
    while True:
        rows += sum(_erase_ids(database, analysis, ids, keys) for analysis in waiting)
        done.update(analysis.key for analysis in waiting)
        _finish_purges(database)
        # A copy that was finished meanwhile may have read the ids before they were erased.
        with database.read() as connection:
            new = [each for each in analyses.every(connection) if each.key not in done]
        if not (waiting := [each for each in new if "copy" in orjson.loads(each.state)]):
            return rows


def _finish_purges(database: Database) -> None:
    """A deleted analysis may have had the ids too, or an unfinished copy, which this voids."""
    with database.read() as connection:
        deleted = tasks.keys_of(connection, analyses.PURGE)
    while deleted:
        with database.write() as connection:
            is_unwanted = tasks.move(connection, analyses.PURGE, deleted[-1], 0.0)
            if not is_unwanted or analyses.purge_some(connection, int(deleted[-1])):
                deleted.pop()


def _keys_to_erase(connection: Connection, ids: list[str]) -> tuple[Ints, Ints]:
    """The ids' keys with those of devices that were theirs alone, and all that link to any."""
    units, anonymous = (keys_of(ids, seed) for seed in (frames.UNIT_SEED, frames.ANONYMOUS_SEED))
    links = log.links(connection)
    devices = np.unique(links.find(units, with_lines=False).table["other"])
    others = links.find(np.append(devices, anonymous), with_lines=False).table
    strangers = others[~np.isin(others["other"], units)]
    twins = _same_as_devices(connection, np.unique(strangers["other"]), devices)
    shared = strangers["key"][~np.isin(strangers["other"], twins["key"].to_numpy())]
    own_twins = twins.filter(~np.isin(twins["anonymous"].to_numpy(), shared))["key"].to_numpy()
    keys = np.unique(np.concatenate([units, anonymous, np.setdiff1d(devices, shared), own_twins]))
    beyond = links.find(own_twins, with_lines=False).table["other"]
    return keys, np.unique(np.concatenate([keys, devices, others["other"], beyond]))


def _same_as_devices(connection: Connection, units: Ints, devices: Ints) -> pl.DataFrame:
    """The units that are only one of these devices under its own id, as PostHog's visitors are."""
    found = log.events(connection).find(units, lambda table: np.isin(table["anonymous"], devices))
    events = log.event_frame(found, ["unit", "anonymous_id"])
    return events.filter(pl.col("unit") == pl.col("anonymous_id")).unique("key")


def _has_any(table: Table, keys: Ints, second: str) -> NDArray[np.bool_]:
    return np.isin(table["key"], keys) | np.isin(table[second], keys)


def _erase_events(
    database: Database, connection: Connection, keys: Ints, neighbours: Ints
) -> Table:
    gone = log.events(connection).erase(
        neighbours, lambda table: _has_any(table, keys, "anonymous")
    )
    identities = np.ascontiguousarray(gone.table["identity"])
    database.ids.remove(connection, EVENTS, identities[has_id(identities)])
    return gone.table


def _leave_out(database: Database, connection: Connection, keys: Ints) -> None:
    """Every open experiment takes a step, which also voids any that read the erased events."""
    fed = {analysis.key: analysis for analysis in analyses.fed_by_events(connection)}
    work = AnnouncedWork(database, connection, fed)
    for key, locked in work.locked.items():
        plan = plan_for(fed[key])
        source = StoredSource(connection, key, plan)
        step = Step(plan, locked.state, source, source.chunks())
        step.forget(pl.Series(keys))
        write_step(key, plan, step)(connection, locked)
    work.write()


def _erase_ids(database: Database, analysis: Analysis, ids: list[str], keys: Ints) -> int:
    """Take the ids off the analysis's rows and out of its index. Gives the number of rows."""
    key, digests = analysis.key, id_keys(ids)
    with database.write() as connection:
        work = AnnouncedWork(database, connection, [key])
        if (locked := work.locked.get(key)) is None:
            return 0
        locked.state = without_request(without_ids(locked.state, ids))
        work.write()
        if takes_events(engine_for(analysis.kind, analysis.config)):
            units = StoredSource(connection, key, plan_for(analysis)).unit_segments
            found = {
                line.decode() for line in units.erase(keys, lambda t: np.isin(t["key"], keys)).lines
            }
        else:
            present = database.ids.look_up(connection, key, digests).present
            found = set(compress(ids, present.tolist()))
            database.ids.remove(connection, key, digests)
        return queries.forget_ids(connection, key, found) if found else 0
