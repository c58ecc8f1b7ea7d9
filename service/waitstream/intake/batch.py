"""Checked rows in the order in which they are to be scored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from waitstream.analysis.presentation.numbers import counted
from waitstream.errors import InvalidObservations, Problem
from waitstream.intake.chunks import Positions
from waitstream.intake.identity import id_keys
from waitstream.reading_options import Remedy
from waitstream.stats.fields import Columns, Fault, row_count
from waitstream.stats.results import DataWarning

MOST_PROBLEMS = 100
_PROBLEMS_IN_MESSAGE = 3


def constant(value: float, size: int) -> NDArray[Any]:
    """A read-only column of one value, which takes no memory."""
    return np.ndarray(size, np.float64, np.float64(value).tobytes(), strides=(0,))


@dataclass(frozen=True)
class CellFault(Fault):
    """A fault whose first rows each have a message of their own, which quotes the cell."""

    details: Mapping[int, str] = field(default_factory=dict)
    remedies: Sequence[Remedy] = ()


class Sighting(NamedTuple):
    """One sampled value of the column that names the units."""

    fingerprint: bytes
    """The value's rank, and then a little of another hash, of the value and its kind of unit."""
    text: str
    origin: int
    """The row's position in the input."""


class UnitSample(NamedTuple):
    """A sample of the column that names the units, to notice units that come again."""

    column: str
    sightings: Sequence[Sighting]


class Sending(NamedTuple):
    """How a batch was sent, for the rules that keep a unit from counting twice."""

    new_units: bool = False
    file: Mapping[str, str] | None = None
    """For a file, the query parameters that read another one alike."""
    likely_id: str = "COLUMN"
    """Where there are no ids, the column that may hold them."""


@dataclass(slots=True)
class Batch:
    """The rows of one request or file, with what is needed to report on them."""

    columns: Columns
    ids: list[str | None] | None = None
    skipped: int = 0
    problems: tuple[Problem, ...] = ()
    """Why the first hundred skipped rows were skipped."""
    warnings: tuple[DataWarning, ...] = ()
    origins: Positions | None = None
    """Each row's position in the input, from 0. None if no row has moved."""
    lines: Positions | None = None
    """The line on which each of the input's rows starts."""
    headers: Mapping[str, str] | None = None
    """The user's name for each field."""
    keys: NDArray[Any] | None = None
    """In place of `ids`, for a long file: the digest of the id of each of the input's rows."""
    reasons: tuple[Problem, ...] = ()
    """The first row skipped for each reason. The state stores these, so they quote no cell."""
    units: UnitSample | None = None
    invalid: int = 0
    """The skipped rows that were left out only because of `skip_invalid`."""
    booleans: tuple[str, ...] = ()
    """The fields whose cells were booleans or words, and not numbers."""
    sending: Sending | None = None
    """None for stored rows that are scored again."""

    def __len__(self) -> int:
        return row_count(self.columns)

    def id_keys(self) -> NDArray[Any] | None:
        """The digest of each row's id, or None if there are no ids."""
        if self.keys is None:
            return None if self.ids is None else id_keys(self.ids)
        return self.keys if self.origins is None else self.keys[self.origins]

    def take(self, rows: Any) -> "Batch":
        """The rows that a slice, a mask or an array of positions picks."""
        picked = np.arange(len(self), dtype=np.int32)[rows]
        return replace(
            self,
            columns={
                name: np.broadcast_to(values[:1], len(picked))
                if values.strides == (0,)
                else values[picked]
                for name, values in self.columns.items()
            },
            ids=None if self.ids is None else [self.ids[i] for i in picked.tolist()],
            origins=picked if self.origins is None else self.origins[picked],
        )

    def problem(self, position: int, name: str | None, message: str) -> Problem:
        """A problem with the row that is now at this position, placed as the user knows it."""
        origin = position if self.origins is None else int(self.origins[position])
        line = None if self.lines is None else int(self.lines[origin])
        header = (self.headers or {}).get(name or "", name)
        return Problem(message, header or None, origin + 1, line)

    def without(self, faults: Sequence[Fault], skip_invalid: bool) -> "Batch":
        """Drop and report the rows of the faults, or raise `InvalidObservations` for them."""
        if not faults:
            return self
        refusing = [fault for fault in faults if fault.refuses]
        if refusing and not skip_invalid:
            problems = self._problems(refusing)
            count = len(self) - int(self.unharmed(refusing).sum())
            advice = "Correct the data"
            remedies = [each for f in refusing if isinstance(f, CellFault) for each in f.remedies]
            if self.unharmed(faults).any():
                remedies.append(Remedy("skip_invalid", "true"))
                advice += f", or set {remedies[-1]} to take the good rows"
            raise InvalidObservations(
                f"{counted(count, 'row')} cannot be used, so none were taken. "
                f"{_digest(problems, count)} {advice}.",
                problems,
                remedies,
            )
        kept = self.take(self.unharmed(faults))
        kept.skipped += len(self) - len(kept)
        kept.invalid += len(self) - int(self.unharmed(refusing).sum())
        kept.problems = _earliest([*self.problems, *self._problems(faults)])
        kept.reasons += tuple(
            self.problem(int(fault.positions[0]), fault.field, _reason(fault))
            for fault in sorted(faults, key=lambda fault: -len(fault.positions))
            if len(fault.positions)
        )
        message = f"Skipped {counted(kept.skipped, 'row')}. {_digest(kept.problems, kept.skipped)}"
        kept.warnings = (
            *(notice for notice in self.warnings if notice["code"] != "rows_skipped"),
            DataWarning(code="rows_skipped", message=message),
        )
        return kept

    def unharmed(self, faults: Sequence[Fault]) -> Any:
        """A mask of the rows that none of the faults names."""
        mask = np.ones(len(self), bool)
        for fault in faults:
            mask[fault.positions] = False
        return mask

    def _problems(self, faults: Sequence[Fault]) -> tuple[Problem, ...]:
        found = []
        for fault in faults:
            details = fault.details if isinstance(fault, CellFault) else {}
            positions = fault.positions
            if self.origins is not None:
                positions = positions[np.argsort(self.origins[positions])]
            for position in positions[:MOST_PROBLEMS].tolist():
                message = details.get(position, fault.message)
                found.append(self.problem(position, fault.field, message))
        return _earliest(found)


def _reason(fault: Fault) -> str:
    if not isinstance(fault, CellFault):
        return fault.message
    if fault.details.get(int(fault.positions[0]), "").startswith("is empty"):
        return "is empty"
    return "is not one of the test's arms" if fault.field == "arm" else fault.message


def _earliest(problems: Sequence[Problem]) -> tuple[Problem, ...]:
    """The first problem of each row, for the first rows."""
    by_row = {problem.row or 0: problem for problem in reversed(problems)}
    return tuple(by_row[row] for row in sorted(by_row)[:MOST_PROBLEMS])


def _digest(problems: Sequence[Problem], count: int) -> str:
    shown = [f"At {problem}".rstrip(".") + "." for problem in problems[:_PROBLEMS_IN_MESSAGE]]
    rest = count - len(shown)
    return " ".join(shown) + (f" And {rest:,} more." if rest > 0 else "")
