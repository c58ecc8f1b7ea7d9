"""What the database is to the server: one analysis's state, history and seen ids."""

import os
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from typing_extensions import TypedDict

from waitstream import intake
from waitstream.core.engines.aggregator import Records
from waitstream.core.engines.base import Checkpoint, Engine
from waitstream.core.engines.history import ADDED_POINTS, history_rows
from waitstream.core.errors import InvalidConfig, InvalidObservations
from waitstream.core.presentation.views import HistoryPoint, Notice
from waitstream.in_memory.keywords import rows_and_options
from waitstream.intake.files import DataFile


class Counts(TypedDict):
    accepted: int
    duplicates: int
    conflicts: int
    skipped: int
    problems: list[dict[str, str | int]]
    warnings: list[Notice]


class Memory:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.state = engine.start()
        self.records = Records()
        self._checkpoints: dict[int, Checkpoint] = {}
        self._seen: dict[bytes, int] = {}

    def view(self) -> Any:
        """A copy, since a view shares its parts with the state."""
        return deepcopy(self.engine.describe(self.state))

    def observe(self, data: Any, keywords: Mapping[str, Any]) -> Counts:
        if data is None:
            data, keywords = rows_and_options(keywords, self.engine)
        options = intake.ReadOptions.of(**keywords)
        batch, duplicates, conflicts = self._unseen(self._read(data, options))
        if len(batch):
            faults = self.engine.validate_against_state(self.state, batch.columns)
            batch = batch.without(faults, options.skip_invalid)
        if len(batch):
            advance = self.engine.advance(self.state, batch.columns)
            self.state = advance.state
            self.records.extend(advance.record_times, advance.record_heights)
            self._checkpoints.update((each.row, each) for each in advance.checkpoints)
            self._seen.update(pair for pair in self._identities(batch) if any(pair[0]))
        conflicted = [intake.conflicts_notice(conflicts)] if conflicts else []
        return {
            "accepted": len(batch),
            "duplicates": duplicates,
            "conflicts": conflicts,
            "skipped": batch.skipped,
            "problems": [problem.as_dict() for problem in batch.problems],
            "warnings": [*batch.warnings, *conflicted],
        }

    def history(self, points: int, comparison: int = 0) -> list[HistoryPoint]:
        if points < ADDED_POINTS:
            raise InvalidConfig(f"points must be at least {ADDED_POINTS}, not {points}")
        kept = [self._checkpoints[row] for row in history_rows(self.state["rows"], points)]
        return self.engine.history(self.state, kept, comparison)

    def _read(self, data: Any, options: intake.ReadOptions) -> intake.Batch:
        if not isinstance(data, str | os.PathLike):
            return intake.read_python(data, self.engine, options)
        if not os.path.isfile(data):
            raise InvalidObservations(f"There is no file {os.fspath(data)[:200]!r}.")
        with open(data, "rb") as file:
            return DataFile(file).read(self.engine, options)

    def _identities(self, batch: intake.Batch) -> list[tuple[bytes, int]]:
        """Each row's id and content, as digests. The digest of no id is all zeros."""
        keys = batch.id_keys()
        if keys is None:
            return []
        contents = intake.content_digests(self.engine, batch.columns)
        return list(zip(keys.tolist(), contents.tolist(), strict=True))

    def _unseen(self, batch: intake.Batch) -> tuple[intake.Batch, int, int]:
        new: dict[bytes, int] = {}
        kept, duplicates, conflicts = [], 0, 0
        for position, (key, content) in enumerate(self._identities(batch)):
            first = self._seen.get(key, new.get(key))
            if first is None:
                kept.append(position)
                if any(key):
                    new[key] = content
            elif first == content:
                duplicates += 1
            else:
                conflicts += 1
        return batch.take(kept) if duplicates or conflicts else batch, duplicates, conflicts
