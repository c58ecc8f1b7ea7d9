"""Appending one batch to a state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from waitstream.analysis.checks.catalog import as_warnings
from waitstream.analysis.checks.rows import repeated_units
from waitstream.analysis.engines.base import Advance, Engine
from waitstream.analysis.state import State
from waitstream.errors import InvalidObservations
from waitstream.intake.batch import Batch
from waitstream.intake.identity import content_digests, has_id
from waitstream.pipeline.feed import noted, unidentified
from waitstream.pipeline.repeats import Repeats, SeenIds, find_repeats
from waitstream.stats.fields import Columns, Ints, row_count, take
from waitstream.stats.results import DataWarning

_ROWS_BETWEEN_REPORTS = 2**18


class Counts(TypedDict):
    """What became of a batch's rows."""

    accepted: int
    duplicates: int
    conflicts: int
    skipped: int
    problems: list[dict[str, str | int]]
    warnings: list[DataWarning]


@dataclass(slots=True)
class Appended:
    """The result of `append`. A caller stores all of it or none."""

    engine: Engine
    batch: Batch
    """The rows that were accepted."""
    advance: Advance
    """Its state may be new even if no row was accepted."""
    repeats: Repeats
    kept: NDArray[np.bool_] | None
    """Which of the given rows were accepted. None if all were."""

    def counts(self) -> Counts:
        return {
            "accepted": len(self.batch),
            "duplicates": self.repeats.duplicates,
            "conflicts": self.repeats.conflicts,
            "skipped": self.batch.skipped,
            "problems": [problem.as_dict() for problem in self.batch.problems],
            "warnings": [
                *self.batch.warnings,
                *self.repeats.warnings(self.engine),
                *as_warnings(repeated_units(self.advance.state.get("feed", {}))),
            ],
        }

    def new_ids(self, keys: NDArray[Any]) -> tuple[Ints, Ints]:
        """The positions among the given rows of the ids to remember, and their content digests."""
        named = has_id(keys)
        contents = content_digests(self.engine, self.batch.columns)
        if self.kept is None:
            return named.nonzero()[0], contents[named]
        return (named & self.kept).nonzero()[0], contents[named[self.kept]]


def append(
    engine: Engine,
    state: State,
    batch: Batch,
    seen: SeenIds | None = None,
    *,
    skip_invalid: bool = False,
    now: str | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Appended:
    """Leave out the rows whose id came before, validate the rest against the state, and score them.

    Without `seen`, no earlier batch had any of these ids. `now` stamps any decision. It raises
    `InvalidObservations` for rows that the state rules out, unless `skip_invalid`.
    """
    given = batch
    nameless = unidentified(engine, state, batch)
    repeated, repeats = find_repeats(engine, batch, seen)
    batch, kept = batch.without(nameless, skip_invalid), None
    if nameless or len(repeated):
        has_name = given.unharmed(nameless)
        kept = has_name.copy()
        kept[repeated] = False
        batch = batch.take(kept[has_name])
    if len(batch) and (faults := engine.validate_against_state(state, batch.columns)):
        kept = given.unharmed(()) if kept is None else kept
        kept[kept.nonzero()] = batch.unharmed(faults)
        batch = batch.without(faults, skip_invalid)
    if len(batch) == 1 and engine.deadlines.awaiting_file(state):
        raise InvalidObservations(
            'A deadline of "all" is the size of the first request, so send the finished file '
            "whole. For rows that are still coming, give a number of rows or a date."
        )
    state = noted(engine, state, batch, repeats, now)
    if not len(batch):
        advance = Advance(state, (), (), [])
    elif on_progress is None:
        advance = engine.advance(state, batch.columns, now)
    else:
        advance = _advance_in_parts(engine, state, batch.columns, now, on_progress)
    return Appended(engine, batch, advance, repeats, kept)


def _advance_in_parts(
    engine: Engine,
    state: State,
    columns: Columns,
    now: str | None,
    on_progress: Callable[[float], None],
) -> Advance:
    size, parts = row_count(columns), []
    state = engine.with_size_of(state, {0: columns})
    for start in range(0, size, _ROWS_BETWEEN_REPORTS):
        stop = min(size, start + _ROWS_BETWEEN_REPORTS)
        parts.append(engine.advance(state, take(columns, slice(start, stop)), now))
        state = parts[-1].state
        on_progress(stop / size)
    times: Any = np.concatenate([np.asarray(part.record_times, np.int64) for part in parts])
    heights: Any = np.concatenate([part.record_heights for part in parts])
    return Advance(state, times, heights, [each for part in parts for each in part.checkpoints])
