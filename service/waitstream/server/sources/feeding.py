"""Refreshing an experiment from its source, on the database.

No transaction is open while the source is asked. Each step is stored only if the experiment has
not changed since it was read, so however many replicas try, each unit is scored once.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import orjson

from waitstream.analysis.times import DAY
from waitstream.events.queue import Finality
from waitstream.events.step import StageRows
from waitstream.server import clock
from waitstream.server.analyses.states import plan_for, stored_stages
from waitstream.server.errors import Conflict
from waitstream.server.events.feeding import stage_records
from waitstream.server.notices.announcing import AnnouncedWork
from waitstream.sources.engines import connected
from waitstream.sources.refresh import Refresh
from waitstream.sources.urls import SourceUrl
from waitstream.stats.fields import Columns
from waitstream.store import analyses, bulk, queries, tables
from waitstream.store.analyses import Analysis
from waitstream.store.database import Database
from waitstream.store.events.erasures import Tombstones
from waitstream.store.events.head import read_head

Change = Callable[[Any], tuple[Any, dict[int, StageRows]]]
"""From a state to the next, with the rows that it scored."""


class _Overtaken(Conflict):
    """The experiment was closed, removed or changed in a way that voids what was read."""


def stored_rows(
    database: Database, analysis: Analysis, state: Any, stage: int
) -> Iterator[Columns]:
    """The rows that a stage had scored in this state, in parts."""
    after, size, _ = stored_stages(plan_for(analysis).engine, state)[stage]
    through = after + size
    while after < through:
        with database.read() as connection:
            current = analyses.find(connection, analysis.kind, analysis.name)
            if current is None or current.key != analysis.key:
                raise _Overtaken("The experiment was revised or removed meanwhile. Ask again.")
            rows = queries.next_rows(connection, analysis.key, after, through)
        after += len(rows)
        yield rows.columns


class SourceFeeder:
    """`stopping` says whether to return soon."""

    def __init__(self, database: Database, url: SourceUrl, stopping: Callable[[], bool]) -> None:
        self._database, self._url, self._stopping = database, url, stopping

    def step(self, analysis: Analysis, finality: Finality) -> bool:
        """One whole refresh. True if it was cut short, and should be done again."""
        plan, now, state = plan_for(analysis), clock.microseconds(), orjson.loads(analysis.state)
        progress = state["events"]
        progress["through"] = max(progress["through"], finality.through)
        whole = now >= progress["source"]["compared_at"] + DAY
        stored = partial(stored_rows, self._database, analysis, state)

        def begin(state: Any) -> tuple[Any, dict[int, StageRows]]:
            state["events"]["through"] = max(state["events"]["through"], finality.through)
            return refresh.begin(state, now), {}

        def step(stop: int, state: Any) -> tuple[Any, dict[int, StageRows]]:
            return refresh.step(state, stop, clock.microseconds())

        with TemporaryDirectory(prefix="waitstream-") as folder:
            refresh = Refresh(plan, progress, stored, Path(folder), whole)
            try:
                with connected(self._url) as warehouse:
                    refresh.read(warehouse, finality, now)
                refresh.recognise()
                self._store(analysis, refresh.after, begin)
                stops = refresh.stops()
                for scored, stop in zip([refresh.after, *stops], stops, strict=False):
                    self._store(analysis, scored, partial(step, stop))
            except _Overtaken:
                return True
        return False

    def _store(self, known: Analysis, scored: int, change: Change) -> None:
        """Change the state as it now is, provided that it has still `scored` just to this time."""
        plan, allocations = plan_for(known), orjson.loads(known.state)["events"]["allocations"]
        while not self._stopping():
            with self._database.read() as connection:
                analysis = analyses.find(connection, known.kind, known.name)
                erasures = read_head(connection).erasures
            if analysis is None or analysis.key != known.key or analysis.closed:
                break
            state = orjson.loads(analysis.state)
            progress = state["events"]
            if (progress["source"]["scored"], progress["allocations"]) != (scored, allocations):
                break
            state, rows = change(state)
            if erasures and (last := len(plan.horizons) - 1) in rows:
                rows[last] = self._without_erased_ids(known, rows[last])
            chunks, checkpoints = stage_records(known.key, plan, state, rows)
            with self._database.write() as connection:
                work = AnnouncedWork(self._database, connection, [known.key])
                locked = work.locked.get(known.key)
                is_same = locked is not None and locked.state == orjson.loads(analysis.state)
                if locked and is_same and read_head(connection).erasures == erasures:
                    bulk.insert(connection, tables.chunks, chunks)
                    bulk.insert(connection, tables.checkpoints, checkpoints)
                    locked.state = state
                    work.write()
                    return
        raise _Overtaken("The experiment has changed.")

    def _without_erased_ids(self, analysis: Analysis, rows: StageRows) -> StageRows:
        keys = plan_for(analysis).keys_of(rows.ids.to_list())
        with self._database.read() as connection:
            erased = Tombstones(self._database, connection, read_head(connection)).has_keys(keys)
        return rows._replace(ids=rows.ids.clone().scatter(erased.nonzero()[0], None))
