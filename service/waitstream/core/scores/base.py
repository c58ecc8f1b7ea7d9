"""What every kind of test offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from waitstream.core.engines.base import State
from waitstream.core.errors import InvalidConfig
from waitstream.core.fields import Columns, Fault, Field
from waitstream.core.presentation.views import Arm, Direction, Guarantee, Interval, Notice
from waitstream.core.running import Values, finite
from waitstream.core.spec import Spec

Rows = Mapping[str, Values]
"""A batch's columns, or one row's plain numbers for a kind that `takes_floats`."""

Snapshot = Mapping[str, float]
"""The `traced` quantities at one moment. The test's state is the snapshot of the present."""


class Update(NamedTuple):
    state: State
    """It holds the last value of each `traced` quantity, under the same name."""
    scores: Values
    """The score after each row; NaN while there is none."""
    trace: Mapping[str, Values]
    """Each `traced` quantity after each row. A plain number stands for every row."""
    times: Values = None
    """`t` after each row, for a kind whose rows do not each count as one observation."""


class Estimate(NamedTuple):
    absolute: Interval
    relative: Interval | None


def interval(estimate: float | None, lower: float | None, upper: float | None) -> Interval:
    return {"estimate": finite(estimate), "lower": finite(lower), "upper": finite(upper)}


def against_baseline(absolute: Interval, baseline: float) -> Estimate:
    """An effect whose baseline is known, as the null's mean is for one sample."""
    if baseline == 0:
        return Estimate(absolute, None)
    values = (absolute["estimate"], absolute["lower"], absolute["upper"])
    scaled = (None if value is None else value / abs(baseline) for value in values)
    return Estimate(absolute, interval(*scaled))


class SequentialTest(Spec, ABC):
    """A kind's parameters, and a score S with P(sup S ≥ x) ≤ e^-x under its null.

    A kind's docstring gives its null, its assumptions and its guarantee.
    """

    kind: str

    takes_floats: ClassVar[bool] = False
    """Whether `update` also takes one row as plain numbers, which is much quicker."""

    @property
    def traced(self) -> tuple[str, ...]:
        """The quantities that `estimate` needs. History stores them, in this order."""
        return ()

    @property
    @abstractmethod
    def fields(self) -> tuple[Field, ...]: ...

    @property
    @abstractmethod
    def guarantee(self) -> Guarantee: ...

    @abstractmethod
    def start(self) -> State: ...

    @abstractmethod
    def update(self, state: State, rows: Rows) -> Update:
        """Score one or more rows. Any batching of the same rows must give the same result."""

    @property
    def arms(self) -> tuple[str, ...]:
        """Control and treatment, for a test of two arms. Such a test has the split check."""
        return ()

    @property
    def outcomes(self) -> tuple[str, ...]:
        """As `Engine.outcomes`."""
        return ("value",)

    @property
    def null_effect(self) -> float:
        return 0.0

    @property
    def side(self) -> Direction | None:
        """The only direction in which a one-sided test can reject."""
        return None

    def check(self, columns: Columns) -> list[Fault]:
        """As `Engine.validate_rows`."""
        return []

    def screen(self, state: State, columns: Columns) -> list[Fault]:
        """As `Engine.validate_against_state`, given the test's own state."""
        return []

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        """As `Engine.allocation_defaults`."""
        raise InvalidConfig(f"a stream of kind {self.kind} takes no allocation with its rows")

    def update_split(self, split: State, state: State, rows: Rows) -> State:
        """The split check after these rows, given the test's state before them."""
        return split

    def estimate(self, snapshot: Snapshot, threshold: float | None) -> Estimate | None:
        """The effect, and the effects whose score is below `threshold` if there is one."""
        return None

    def describe_arms(self, snapshot: Snapshot) -> dict[str, Arm] | None:
        return None

    def is_binary(self, state: State) -> bool:
        """Whether means are rates of success, best shown as percentages."""
        return False

    def notices(self, state: State) -> list[Notice]:
        return []
