"""`SequentialTest`, the base class of every kind of test, and the types of its hooks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

from waitstream.errors import InvalidConfig
from waitstream.stats.fields import Columns, Fault, Field
from waitstream.stats.results import Arm, DataWarning, Direction, Effect, Guarantee, Interval
from waitstream.stats.running import Values, finite
from waitstream.stats.spec import Spec
from waitstream.stats.split import SplitState

KindState: TypeAlias = Any
"""The state of one kind of test, which only that kind reads. Each declares its own type."""

Rows = Mapping[str, Values]
"""A batch's columns, or one row's plain numbers for a kind that `takes_floats`."""

Snapshot = Mapping[str, Any]
"""The `traced` quantities at one moment. The test's state is the snapshot of the present."""


class Update(NamedTuple):
    """The result of `SequentialTest.update`."""

    state: KindState
    """It holds the last value of each `traced` quantity, under the same name."""
    scores: Values
    """The score after each row; NaN while there is none."""
    trace: Mapping[str, Values]
    """Each `traced` quantity after each row. A plain number stands for every row."""
    times: Values = None
    """`t` after each row, for a kind whose rows do not each count as one observation."""


class Estimate(NamedTuple):
    """An effect with its interval, in the outcome's units and as a share of the baseline."""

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
    def start(self) -> KindState: ...

    @abstractmethod
    def update(self, state: KindState, rows: Rows) -> Update:
        """Score one or more rows. Any batching of the same rows must give the same result."""

    @property
    def arms(self) -> tuple[str, ...]:
        """Control and treatment, for a test of two arms. Such a test has the split check."""
        return ()

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The fields that hold a unit's outcome. Empty if the rows' order is part of the data."""
        return ("value",)

    @property
    def null_effect(self) -> float:
        """The effect under the null: the margin."""
        return 0.0

    @property
    def has_relative_null(self) -> bool:
        """Whether `null_effect` is a share of control's mean."""
        return False

    def null_at(self, snapshot: Snapshot) -> float:
        """The effect under the null, in the outcome's units."""
        return self.null_effect

    @property
    def side(self) -> Direction | None:
        """The only direction in which a one-sided test can reject."""
        return None

    @property
    def is_ratio(self) -> bool:
        """Whether each arm's mean is a ratio, which is undefined while its denominator is 0."""
        return False

    @property
    def is_e_process(self) -> bool:
        """Whether the score is the log of an e-process, and so gives a `base_e_value`."""
        return False

    @property
    def has_deadline(self) -> bool:
        return False

    def deadline_row(self, snapshot: Snapshot) -> int | None:
        """The row by which the test spends most of its alpha, if there is one and it is known."""
        return None

    def aimed_at(self, threshold: float) -> Self:
        """The test that scores the rows of a stream which rejects at this running max."""
        return self

    def check(self, columns: Columns) -> list[Fault]:
        """Find rows whose fields contradict each other."""
        return []

    def screen(self, state: KindState, columns: Columns) -> list[Fault]:
        """Find rows that contradict the rows before them."""
        return []

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        """The field defaults that stand for another split."""
        raise InvalidConfig(f"a stream of kind {self.kind} takes no allocation with its rows")

    def update_split(self, split: SplitState, state: KindState, rows: Rows) -> SplitState:
        """The split check after these rows, given the test's state before them."""
        return split

    def estimate(self, snapshot: Snapshot, threshold: float | None) -> Estimate | None:
        """The effect, and the effects whose score is below `threshold` if there is one."""
        return None

    def agree(self, estimate: Estimate, snapshot: Snapshot, rejects: bool) -> Estimate:
        """Make the interval reach the null before the rejection, and end there at the rejection.

        An interval that inverts the score does so already.
        """
        return estimate

    def add_observed(self, shown: Effect, snapshot: Snapshot) -> None:
        """Add the plain difference to a new effect, if the estimate is not that already."""

    def size_notices(self, t: int) -> list[DataWarning]:
        """Warnings about a test that ends after `t` observations, whatever its result."""
        return []

    def describe_arms(self, snapshot: Snapshot) -> dict[str, Arm] | None:
        """Each arm's size and mean."""
        return None

    def is_binary(self, state: KindState) -> bool:
        """Whether means are rates of success, best shown as percentages."""
        return False

    def notices(self, state: KindState) -> list[DataWarning]:
        """Warnings about the data so far."""
        return []
