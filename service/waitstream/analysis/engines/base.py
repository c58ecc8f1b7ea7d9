"""The `Engine` protocol, which streams and experiments share: a pure step from state to state."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol

from typing_extensions import TypeVar

from waitstream.analysis.presentation.views import HistoryPoint
from waitstream.analysis.state import State
from waitstream.stats.fields import Columns, Fault, Field

S = TypeVar("S", bound=State, default=Any)
"""An engine's own type of state."""

FirstTime = Callable[[Sequence[float]], Sequence[int | None]]
"""For each height, the time of the first record that is at least as high, or None."""


class Checkpoint(NamedTuple):
    """The packed moments after one row, from which history is drawn."""

    row: int
    packed: bytes


@dataclass(frozen=True, slots=True)
class Advance(Generic[S]):
    """The result of scoring a batch. Store it whole, with the batch, or not at all."""

    state: S
    record_times: Sequence[int]
    record_heights: Sequence[float]
    """The new records of the running max, strictly rising. Either is a list or an array."""
    checkpoints: list[Checkpoint]


class Engine(Protocol[S]):
    """Scores rows under one configuration. It holds no data, so threads may share one."""

    @property
    def fields(self) -> tuple[Field, ...]: ...

    @property
    def arms(self) -> tuple[str, ...]:
        """The arms' names, control first. Empty if rows have no arm."""

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The fields that hold a unit's outcome. Empty if the rows' order is part of the data."""

    @property
    def requires_ids(self) -> bool: ...

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        """The field defaults that stand for another split. Raises `InvalidConfig`."""

    def validate_rows(self, columns: Columns) -> list[Fault]:
        """Faults between the fields of a row, for rows whose values each `Field` allows."""

    def start(self) -> S: ...

    def validate_against_state(self, state: S, columns: Columns) -> list[Fault]:
        """Faults of checked rows that depend on what came before them."""

    def advance(self, state: S, columns: Columns, now: str | None = None) -> Advance[S]:
        """Score rows that have no faults. `now` stamps the `at` of any decision."""

    def close(self, state: S, now: str | None = None) -> S:
        """The state of a test that takes no more rows."""

    def refresh(self, state: S, now: str | None = None) -> S:
        """Bring the recommendation up to date with `feed`. It is `state` if no action changed."""

    def lacks_recommendation(self, state: S) -> bool:
        """Whether this state is of the first release, and needs its rows replayed to get one."""

    def describe(self, state: S) -> Mapping[str, Any]:
        """A `StreamView` or an `ExperimentView`."""

    def history(
        self, state: S, checkpoints: Sequence[Checkpoint], comparison: int = 0
    ) -> list[HistoryPoint]:
        """The points for the checkpoints at `history_rows`, the decision and the present."""
