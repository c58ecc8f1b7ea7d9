"""Replaying an experiment that is fed by events, whose stages each have rows of their own."""

import heapq
from collections.abc import Iterator
from itertools import groupby

import numpy as np
import polars as pl

from waitstream.events.plan import FIELD
from waitstream.server.analyses.states import STEP, plan_for, row_offset
from waitstream.server.verify.replay import Replay, decoded
from waitstream.store import codec
from waitstream.store.codec import Rows
from waitstream.store.events.units import StoredSource


class StagedReplay(Replay):
    """It replays step by step, since the moments of discovery under `fdr` depend on the steps."""

    def _run(self) -> None:
        self._plan = plan = decoded("config: it", plan_for, self._analysis)
        engine = plan.engine
        self._source = StoredSource(self._connection, self._analysis.key, plan)
        self._unlike_units, self._unit_keys = 0, [np.empty(0, np.int64)]
        self._start(engine)
        stages = [self._stage_chunks(stage) for stage in range(len(engine.stages))]
        for _, chunks in groupby(heapq.merge(*stages, key=_step), key=_step):
            parts = {
                stage: codec.join_rows([rows for _, rows in own])
                for stage, own in groupby(chunks, key=lambda chunk: chunk[0])
            }
            columns = {stage: rows.columns for stage, rows in parts.items()}
            self._state, found = decoded("rows: some", engine.advance_stages, self._state, columns)
            for stage, checkpoints in found.items():
                offset = row_offset(engine, stage)
                self._checkpoints.update((offset + row, packed) for row, packed in checkpoints)
            if (finished := parts.get(len(stages) - 1)) is not None:
                self._compare_with_units(finished)
                self.rows += len(finished)
            self._catch_up(engine)

    def _stage_chunks(self, stage: int) -> Iterator[tuple[int, Rows]]:
        return ((stage, rows) for rows in self._chunks(row_offset(self._plan.engine, stage)))

    def _compare_with_units(self, rows: Rows) -> None:
        """A finished row holds what its unit's look-up shows. An erased unit has neither."""
        named = np.array([id is not None for id in rows.ids or ()], bool)
        keys = self._plan.keys_of([id for id in rows.ids or () if id is not None])
        self._unit_keys.append(keys)
        if self._plan.config.source is not None:  # Its units are kept only as rows.
            return
        wanted = pl.Series("key", keys)
        units = decoded("units: some", self._source.units, wanted)
        units = wanted.to_frame().join(units, on="key", how="left", maintain_order="left")
        alike = units["stage"].to_numpy() == len(self._plan.horizons)
        for name in ("arm", *(field.name for field in self._plan.fields)):
            stored = units[name if name == "arm" else FIELD + name].to_numpy()
            scored = rows.columns[name][named]
            alike &= (stored == scored) | ((stored != stored) & (scored != scored))
        self._unlike_units += int((~alike).sum())

    def _check_ids(self) -> Iterator[str]:
        keys = np.concatenate(self._unit_keys)
        if repeats := len(keys) - len(np.unique(keys)):
            yield f"units: {repeats:,} scored twice"
        if self._unlike_units:
            yield f"units: {self._unlike_units:,} differ from their finished rows"


def _step(chunk: tuple[int, Rows]) -> int:
    return int(chunk[1].columns[STEP][0])
