"""The task that notices open tests whose data has stopped.

It samples their counts, so that a write need not record its time.
"""

import time
from typing import Any

import orjson

from waitstream.analysis.times import SECOND, microseconds, show_time
from waitstream.server import clock
from waitstream.server.analyses.states import describe
from waitstream.server.notices.announcing import payload
from waitstream.server.tasks import TaskRun
from waitstream.store import analyses, notices, tasks, webhooks
from waitstream.store.analyses import Analysis
from waitstream.store.database import Connection, Database
from waitstream.store.notices import Activity

STALLS = "stalls"
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 300.0


def schedule(connection: Connection, stalled_after: str) -> None:
    tasks.schedule(connection, STALLS, "", _next_look(stalled_after))


def watch(database: Database, stalled_after: str, task: TaskRun) -> float | None:
    return _next_look(stalled_after) if look(database, stalled_after) else None


def _next_look(stalled_after: str) -> float:
    pause = microseconds(stalled_after) / SECOND / 100
    return time.time() + min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE)


def look(database: Database, stalled_after: str) -> bool:
    """Announce each stall once. True if any test is open."""
    any_open = False
    for page in analyses.pages(database):
        if open_ones := [analysis for analysis in page if not analysis.closed]:
            any_open = True
            _update(database, open_ones, stalled_after)
    return any_open


def _update(database: Database, open_ones: list[Analysis], stalled_after: str) -> None:
    keys = [analysis.key for analysis in open_ones]
    with database.read() as connection:
        known = notices.read_activity(connection, keys)
    now, changed, payloads = clock.microseconds(), [], []
    for analysis in open_ones:
        received, seen = _received(orjson.loads(analysis.state), now), known.get(analysis.key)
        if seen is None or seen.received != received:
            changed += [Activity(analysis.key, received, now, False)] if received else []
        elif not seen.announced and now - seen.since >= microseconds(stalled_after):
            changed.append(seen._replace(announced=True))
            since = show_time(seen.since // SECOND * SECOND)
            message = f"No data has come for {stalled_after}, since about {since}."
            payloads.append(
                payload(analysis.kind, describe(analysis), "data.stalled", message, since=since)
            )
    if not changed:
        return
    with database.write() as connection:
        webhooks.lock(connection)
        # Another replica may have taken the task over meanwhile.
        if notices.read_activity(connection, keys) == known:
            notices.write_activity(connection, changed)
            notices.add(connection, payloads)


def _received(state: Any, now: int) -> int:
    """Other experiments share the outcome events, so while it enrols only its exposures count."""
    if "events" not in state:
        return int(state["rows"])
    counts = state["events"]["counts"]
    changes = [change for change in state["events"]["allocations"] if change["start"] <= now]
    has_ended = bool(changes) and changes[-1]["weights"] is None
    outcomes = (n for name, n in counts.items() if has_ended and name.startswith("matched:"))
    return int(counts.get("exposures", 0) + sum(outcomes))
