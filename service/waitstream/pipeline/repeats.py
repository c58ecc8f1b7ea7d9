"""Finding the rows whose id came before, in the same batch or an earlier one."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.presentation.numbers import counted
from waitstream.intake.batch import Batch
from waitstream.intake.identity import content_digests, field_digests, first_occurrences
from waitstream.stats.fields import Ints, take
from waitstream.stats.results import DataWarning

Mask = NDArray[np.bool_]

_COMPARED_AT_ONCE = 2**20
_EARLIER_BATCH = -1


class SeenIds(NamedTuple):
    """For each row of a batch: its id's digest, and what the analysis has under that id."""

    keys: NDArray[Any]
    present: Mask
    contents: Ints
    """The content digest of the id's first row, where it is `present`."""


@dataclass(frozen=True, slots=True)
class Repeats:
    """Repeated rows. A duplicate equals its id's first row, and a conflict differs from it."""

    duplicates: int = 0
    conflicts: int = 0
    example: str = ""
    """Such as "line 5 repeats line 2". It is a conflict if there is one."""
    users_in_both_arms: int = 0
    both_arms_example: str = ""
    restated: tuple[bytes, ...] = ()
    crossed: tuple[bytes, ...] = ()
    """The digests of the ids that came with another value, and in another arm."""

    def warnings(self, engine: Engine) -> list[DataWarning]:
        """The warnings in an answer. They are the same for the same rows, in whatever format."""
        if not self.conflicts:
            return []
        rows = "1 row has" if self.conflicts == 1 else f"{self.conflicts:,} rows have"
        message = (
            f"{rows} an id that came before with another arm or value. The first row of each id "
            "stands. Send each unit once, when its outcome is final."
        )
        return [DataWarning(code="id_conflicts", message=message), *self.both_arms_warnings(engine)]

    def both_arms_warnings(
        self, engine: Engine, *, with_example: bool = False
    ) -> list[DataWarning]:
        if not self.users_in_both_arms:
            return []
        where = "both arms" if len(engine.arms) == 2 else "more than one arm"
        example = f"; {self.both_arms_example}" if with_example else ""
        message = (
            f"Found {counted(self.users_in_both_arms, 'user')} in {where}{example}. "
            "Each counts in the first arm only. Check the assignment."
        )
        return [DataWarning(code="users_in_both_arms", message=message)]


def find_repeats(engine: Engine, batch: Batch, seen: SeenIds | None) -> tuple[Ints, Repeats]:
    """The positions of the rows to leave out, and what they were."""
    keys = batch.id_keys() if seen is None else seen.keys
    if keys is None:
        return _NONE
    rows, firsts = first_occurrences(keys)
    if seen is not None and seen.present.any():
        first_of = np.arange(len(batch))
        first_of[rows] = firsts
        first_of[seen.present] = _EARLIER_BATCH
        rows = np.flatnonzero(first_of != np.arange(len(batch)))
        firsts = first_of[rows]
    if not len(rows):
        return _NONE
    differ, crossed = np.empty((2, len(rows)), bool)
    for start in range(0, len(rows), _COMPARED_AT_ONCE):
        part = slice(start, start + _COMPARED_AT_ONCE)
        differ[part], crossed[part] = _compare(engine, batch, seen, rows[part], firsts[part])

    def example(chosen: Mask) -> str:
        index = int(chosen.argmax())
        return f"{_place(batch, rows[index])} repeats {_place(batch, firsts[index])}"

    conflicts = int(differ.sum())
    restated, moved = (tuple({*keys[rows[mask]].tolist()}) for mask in (differ & ~crossed, crossed))
    found = (example(differ), len(moved), example(crossed), restated, moved)
    return rows, Repeats(len(rows) - conflicts, conflicts, *found)


_NONE = np.empty(0, np.int64), Repeats()


def _compare(
    engine: Engine, batch: Batch, seen: SeenIds | None, rows: Ints, firsts: Ints
) -> tuple[Mask, Mask]:
    """Whether each row differs from its id's first, and whether it is known to differ in its arm.

    Of an earlier batch's row only the digest is kept. That shows another arm if all else is equal.
    """
    earlier = firsts == _EARLIER_BATCH
    contents = content_digests(engine, take(batch.columns, rows))
    first_contents = np.empty_like(contents)
    first_contents[~earlier] = content_digests(engine, take(batch.columns, firsts[~earlier]))
    if seen is not None:
        first_contents[earlier] = seen.contents[rows[earlier]]
    differ = contents != first_contents
    arm = next((field for field in engine.fields if field.type == "arm"), None)
    if arm is None or not differ.any():
        return differ, np.zeros(len(rows), bool)
    arms = batch.columns[arm.name]
    terms = field_digests(arm, np.arange(len(engine.arms))).view(np.int64)
    only_in_arm = np.isin(first_contents - contents + terms[arms[rows]], terms)
    return differ, differ & np.where(earlier, only_in_arm, arms[rows] != arms[firsts])


def _place(batch: Batch, position: int) -> str:
    if position == _EARLIER_BATCH:
        return "a row of an earlier batch"
    problem = batch.problem(int(position), None, "")
    return f"row {problem.row}" if problem.line is None else f"line {problem.line}"
