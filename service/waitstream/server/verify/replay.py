"""Replaying one analysis's rows, and comparing all else that is stored with the result."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.engines.history import Checkpoint, checkpoint_rows
from waitstream.analysis.engines.stages import stage_rows
from waitstream.analysis.state import Move
from waitstream.intake import Batch, identity
from waitstream.pipeline import append
from waitstream.server.analyses.states import (
    STAGE_ROWS,
    StoredStage,
    cut_at,
    engine_for,
    stored_stages,
)
from waitstream.server.verify.compare import (
    alike,
    comparable,
    first_parting,
    state_differences,
    sum_differences,
)
from waitstream.stats.fields import Floats, Ints
from waitstream.store import answers, codec, queries, tables
from waitstream.store.analyses import Analysis
from waitstream.store.codec import Rows
from waitstream.store.database import Connection, Database

_ROWS_AT_ONCE = 10_000
_ANSWERS_AT_ONCE = 50
_MOST_SHOWN = 10


class _Damage(Exception):
    """Stored bytes that cannot be used at all."""


def decoded(place: str, decode: Callable[..., Any], *stored: Any) -> Any:
    try:
        return decode(*stored)
    except Exception as error:  # Damaged bytes can fail in any way.
        raise _Damage(f"{place} cannot be read ({type(error).__name__})") from None


class Replay:
    """The replay of one analysis, within one read transaction."""

    def __init__(self, database: Database, connection: Connection, analysis: Analysis) -> None:
        self._index = database.ids
        self._connection, self._analysis = connection, analysis
        self.rows = 0
        self._state: Any = {}
        self._records: list[tuple[Any, Any]] = []
        self._checkpoints: dict[int, bytes] = {}
        self._id_keys: list[NDArray[Any]] = []
        self._unfiled_ids: list[int] = []
        self._misfiled_ids: list[int] = []
        self._moves: list[Move] = []
        """Those of the deadline that the replay has not reached."""
        self._snapshot: Any = None
        self._snapshot_rows: list[int] = []
        """For each stage, the rows that an earlier release scored."""
        self._unlike_snapshot: list[str] | None = None
        """None until the replay has reached the snapshot."""

    def differences(self) -> list[str]:
        try:
            self._run()
        except _Damage as damage:
            return [str(damage)]
        found: list[str] = []
        for check in (
            self._check_snapshot,
            self._check_state,
            self._check_records,
            self._check_checkpoints,
            self._check_ids,
            self._check_answers,
        ):
            try:
                found += islice(check(), _MOST_SHOWN)
            except _Damage as damage:
                found.append(str(damage))
        return found

    def _run(self) -> None:
        analysis = self._analysis
        engine: Engine = decoded("config: it", engine_for, analysis.kind, analysis.config)
        self._start(engine)
        for parts in self._batches():
            place = f"rows: those after row {self.rows:,}"
            rows = decoded(place, codec.join_rows, parts)
            advance = decoded(place, append, engine, self._state, Batch(rows.columns)).advance
            self._state = advance.state
            self._records.append((advance.record_times, advance.record_heights))
            self._checkpoints.update(advance.checkpoints)
            if rows.ids is not None:
                self._look_up_ids(engine, rows, rows.ids)
            self.rows += len(rows)
            self._catch_up(engine)

    def _start(self, engine: Engine) -> None:
        self._state = self._with_booleans(engine.start())
        if (text := queries.snapshot(self._connection, self._analysis.key)) is not None:
            self._snapshot = decoded("snapshot: it", orjson.loads, text)
            self._snapshot_rows = decoded("snapshot: it", stage_rows, self._snapshot)
        self._moves = decoded("state: it", _moves_of, self._analysis.state)
        self._catch_up(engine)

    def _catch_up(self, engine: Engine) -> None:
        """Do what was done after the rows that have been replayed, and before the next."""
        self._follow_snapshot(engine)
        while self._moves and self._moves[0]["rows"] == stage_rows(self._state):
            self._state = decoded("moves: one", engine.with_move, self._state, self._moves.pop(0))

    def _with_booleans(self, state: Any) -> Any:
        """Stored rows no longer show which fields came as true and false."""
        stored = decoded("state: it", orjson.loads, self._analysis.state)
        booleans = isinstance(stored, dict) and stored.get("feed", {}).get("booleans")
        return {**state, "feed": {"booleans": booleans}} if booleans else state

    def _follow_snapshot(self, engine: Engine) -> None:
        """If the replay has just reached the snapshot, go on from that."""
        if self._snapshot is None or self._unlike_snapshot is not None:
            return
        if stage_rows(self._state) == self._snapshot_rows:
            found = sum_differences(engine, self._snapshot, self._state)
            self._unlike_snapshot = decoded("snapshot: it", list, found)
            self._state, self._records = self._with_booleans(self._snapshot), []

    def _check_snapshot(self) -> Iterator[str]:
        if self._snapshot is not None and self._unlike_snapshot is None:
            yield "snapshot: the stored rows do not reach it"
        yield from self._unlike_snapshot or ()

    def _stored(self, table: Any, span: range | None = None) -> Iterator[Any]:
        return queries.packed_rows(self._connection, table, self._analysis.key, span)

    def _chunks(self, offset: int = 0) -> Iterator[Rows]:
        done = 0
        for position, packed in self._stored(tables.chunks, range(offset, offset + STAGE_ROWS)):
            last_row = position - offset
            rows = decoded(f"rows: {done + 1:,} to {last_row:,}", codec.unpack_rows, packed)
            before = last_row - len(rows)
            if before != done:
                fault = "missing" if before > done else "stored twice"
                low, high = sorted((before, done))
                raise _Damage(f"rows: {low + 1:,} to {high:,} are {fault}")
            done = last_row
            yield rows

    def _batches(self) -> Iterator[list[Rows]]:
        """The rows in batches, which end at the snapshot and at each move of the deadline."""
        parts: list[Rows] = []
        done, borders = 0, {*self._snapshot_rows, *(move["rows"][0] for move in self._moves)}
        for rows in cut_at(self._chunks(), borders):
            parts.append(rows)
            done += len(rows)
            if done - self.rows >= _ROWS_AT_ONCE or done in borders:
                yield parts
                parts = []
        if parts:
            yield parts

    def _look_up_ids(self, engine: Engine, rows: Rows, ids: Sequence[str | None]) -> None:
        keys = identity.id_keys(ids)
        named = identity.has_id(keys)
        self._id_keys.append(keys[named])
        present, filed = decoded(
            "ids: their index", self._index.look_up, self._connection, self._analysis.key, keys
        )
        differ = filed != identity.content_digests(engine, rows.columns)
        numbers = self.rows + 1 + np.arange(len(keys))
        self._unfiled_ids += numbers[named & ~present].tolist()
        self._misfiled_ids += numbers[present & differ].tolist()

    def _check_state(self) -> Iterator[str]:
        stored = decoded("state: it", orjson.loads, self._analysis.state)
        engine = engine_for(self._analysis.kind, self._analysis.config)
        return state_differences(*decoded("state: it", comparable, engine, stored, self._state))

    def _check_records(self) -> Iterator[str]:
        runs = []
        for top, packed in self._stored(tables.records):
            times, heights = decoded(f"records: the run to {top:g}", codec.unpack_records, packed)
            if heights[-1:].tolist() != [top]:
                yield f"records: the run filed under {top:g} does not end there"
            runs.append((times, heights))
        times, heights = _joined(runs)
        replayed = self._records
        if self._snapshot is not None and self._analysis.kind == "stream":
            track = self._snapshot["comparisons"][0]["track"]
            t, running_max = track["t"], track["running_max"]
            earlier = (times <= t) & (heights <= running_max)
            replayed = [(times[earlier], heights[earlier]), ([t], [running_max]), *replayed]
        if (np.diff(times) < 0).any() or (np.diff(heights) <= 0).any():
            yield "records: they are out of order"
        elif (time := first_parting((times, heights), _joined(replayed))) is not None:
            yield f"records: the running max differs from t = {time:,}"

    def _check_checkpoints(self) -> Iterator[str]:
        engine = engine_for(self._analysis.kind, self._analysis.config)
        for index, stage in enumerate(stored_stages(engine, self._state)):
            earlier = self._snapshot_rows[index] if self._snapshot_rows else 0
            yield from self._check_checkpoints_of(stage, earlier)

    def _check_checkpoints_of(self, stage: StoredStage, earlier: int) -> Iterator[str]:
        # Which others exist depends on the batching, and history never reads them again.
        missing = set(checkpoint_rows(0, stage.rows, stage.rows) if stage.comparisons else ())
        wrong, surplus, span = [], [], range(stage.offset, stage.offset + STAGE_ROWS)
        for position, packed in self._stored(tables.checkpoints, span):
            if (row := position - stage.offset) > stage.rows:
                surplus.append(row)
            elif row in missing:
                missing.remove(row)
                replayed = self._checkpoints[position]
                if len(packed) != len(replayed) or (
                    row > earlier and not self._same_checkpoint(stage, row, packed, replayed)
                ):
                    wrong.append(row)
        yield from _at_rows("checkpoints: missing", sorted(missing))
        yield from _at_rows("checkpoints: different", wrong)
        yield from _at_rows("checkpoints: past the last observation", surplus)

    def _same_checkpoint(
        self, stage: StoredStage, row: int, stored: bytes, replayed: bytes
    ) -> bool:
        if alike(np.frombuffer(stored, "<f8"), np.frombuffer(replayed, "<f8")).all():
            return True
        # During a warm-up, what is not yet used depends on the batching. So compare what is shown.
        engine = engine_for(self._analysis.kind, self._analysis.config)
        place = f"checkpoints: that of row {row:,}"
        for comparison in stage.comparisons:
            shown = [
                decoded(place, engine.history, self._state, [Checkpoint(row, packed)], comparison)
                for packed in (stored, replayed)
            ]
            if any(state_differences(*shown)):
                return False
        return True

    def _check_ids(self) -> Iterator[str]:
        yield from _at_rows("ids: not on file, so a repeat would count", self._unfiled_ids)
        yield from _at_rows("ids: on file with other values", self._misfiled_ids)
        keys = np.concatenate([np.empty(0, identity.KEY), *self._id_keys])
        if repeats := len(identity.first_occurrences(keys)[0]):
            yield f"ids: {repeats:,} counted twice"
        expected = len(keys) - repeats - len(self._unfiled_ids)
        surplus = self._index.count(self._connection, self._analysis.key) - expected
        if surplus > 0:
            yield f"ids: {surplus:,} on file without a row, so that row would be dropped"

    def _check_answers(self) -> Iterator[str]:
        def parse(wanted: list[answers.Address]) -> None:
            for _, response in answers.read(self._connection, wanted):
                orjson.loads(response.body)

        stored = ((self._analysis.key, digest) for digest, _ in self._stored(tables.answers))
        while wanted := list(islice(stored, _ANSWERS_AT_ONCE)):
            decoded("answers: an idempotency key's", parse, wanted)
        return iter(())


def _moves_of(stored: str) -> list[Move]:
    state = orjson.loads(stored)
    moves = state.get("moves", ()) if isinstance(state, dict) else ()
    return [move | {"rows": [int(rows) for rows in move["rows"]]} for move in moves]


def _joined(runs: list[tuple[Any, Any]]) -> tuple[Ints, Floats]:
    times = np.concatenate([np.asarray(times, np.int64) for times, _ in [((), ()), *runs]])
    return times, np.concatenate([(), *(heights for _, heights in runs)])


def _at_rows(fault: str, rows: list[int]) -> Iterator[str]:
    if rows:
        more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
        yield f"{fault} (row {rows[0]:,}{more})"
