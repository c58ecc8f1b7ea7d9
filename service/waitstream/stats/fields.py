"""The columns that a test takes, and the values that each allows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

LARGEST_VALUE = 1e100
"""Squares of larger values would overflow the sums."""

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Columns = Mapping[str, NDArray[Any]]
"""Equally long 1-d arrays, one for every field of the engine, keyed by `Field.name`."""


@dataclass(frozen=True)
class Field:
    """One column of the observations.

    By `type`, the array holds float64 (`number`), int16 positions in the engine's `arms` (`arm`),
    objects that are tuples of whole numbers from 1 (`levels`), or float64 positions in `values`,
    with NaN for any other value (`segment`). A `time` is microseconds since 1970, as float64.
    """

    name: str
    type: Literal["number", "arm", "levels", "segment", "time"] = "number"
    column: str | None = None
    """Its name in the user's rows and in exports, if that is not `name`."""
    default: float | None = None
    """The value where the user gives none. NaN means "not given"; None makes it required."""
    low: float = -LARGEST_VALUE
    high: float = LARGEST_VALUE
    whole: bool = False
    sparse: bool = False
    """Under `missing=skip` an empty value becomes NaN, and the rest of the row still counts."""
    zero_fills: bool = True
    """False where the 0 of `missing=zero` would itself be strong evidence, as a p-value's is."""
    values: tuple[str, ...] = ()

    @property
    def source(self) -> str:
        return self.column or self.name

    @property
    def requirement(self) -> str:
        noun = "a whole number" if self.whole else "a finite number"
        return f"must be {noun} from {self.low:g} to {self.high:g}"

    def allows(self, values: Any) -> Any:
        """Whether a number, or each number of an array, is allowed. NaN never is."""
        inside = (values >= self.low) & (values <= self.high)
        return inside & (np.floor(values) == values) if self.whole else inside


@dataclass(frozen=True)
class Fault:
    """Rows, by their position from 0 in a batch, that cannot be scored for one reason."""

    positions: Ints
    field: str
    message: str
    refuses: bool = True
    """False if these rows are skipped and reported even without `skip_invalid`."""


def faults_where(bad: Any, field: str, message: str, *, refuses: bool = True) -> list[Fault]:
    """A list of the one fault that covers the true places of `bad`, or an empty list."""
    positions = bad.nonzero()[0]
    return [Fault(positions, field, message, refuses)] if len(positions) else []


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def take(columns: Columns, rows: Any) -> dict[str, NDArray[Any]]:
    """The rows that a slice, a mask or an array of positions picks."""
    return {name: values[rows] for name, values in columns.items()}
