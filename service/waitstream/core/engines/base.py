"""What a stream and an experiment have in common: a pure step from state to state."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from waitstream.core.fields import Columns, Fault, Field
from waitstream.core.presentation.views import HistoryPoint

State = dict[str, Any]
"""Plain JSON with finite numbers, never changed in place. `rows` counts the rows scored."""

FirstTime = Callable[[Sequence[float]], Sequence[int | None]]
"""For each height, the time of the first record that is at least as high, or None."""


class Checkpoint(NamedTuple):
    """What history needs to know about the moment after one row."""

    row: int
    packed: bytes


@dataclass(frozen=True, slots=True)
class Advance:
    """All that a batch adds. Store it whole, with the batch, or not at all."""

    state: State
    record_times: Sequence[int]
    record_heights: Sequence[float]
    """The new records of the running max, strictly rising. Either is a list or an array."""
    checkpoints: list[Checkpoint]


class Engine(Protocol):
    """A configuration made ready to score. It holds no data, so threads may share one."""

    @property
    def fields(self) -> tuple[Field, ...]: ...

    @property
    def arms(self) -> tuple[str, ...]:
        """The arms' names, control first. Empty if rows have no arm."""

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The fields that hold a unit's outcome. Empty if the rows' order is part of the data."""

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        """The field defaults that stand for another split. Raises `InvalidConfig`."""

    def validate_rows(self, columns: Columns) -> list[Fault]:
        """Faults between the fields of a row, for rows whose values each `Field` allows."""

    def start(self) -> State: ...

    def validate_against_state(self, state: State, columns: Columns) -> list[Fault]:
        """Faults of checked rows that depend on what came before them."""

    def advance(self, state: State, columns: Columns, now: str | None = None) -> Advance:
        """Score rows that have no faults. `now` stamps the `at` of any decision."""

    def describe(self, state: State) -> Mapping[str, Any]:
        """A `StreamView` or an `ExperimentView`."""

    def history(
        self, state: State, checkpoints: Sequence[Checkpoint], comparison: int = 0
    ) -> list[HistoryPoint]:
        """The points for the checkpoints at `history_rows`, the decision and the present."""
