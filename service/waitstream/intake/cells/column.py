"""What the readers of all kinds of column share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.errors import InvalidObservations
from waitstream.intake.batch import MOST_PROBLEMS, CellFault
from waitstream.intake.chunks import Cells, Chunk, Positions, joined
from waitstream.stats.fields import Fault
from waitstream.stats.results import DataWarning


class Undecided(InvalidObservations):
    """A whole column can be read in two ways. Skipping rows would not help."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


class ColumnReader(ABC):
    """Converts one column, chunk by chunk. A late cell can settle how an early one is meant."""

    dtype: Any = np.float64

    def __init__(self, name: str) -> None:
        self.name = name
        self.size = 0
        self.warnings: list[DataWarning] = []
        self._parts: list[NDArray[Any]] = []
        self._faults: dict[bool, tuple[list[NDArray[Any]], dict[int, str]]] = {}

    def feed(self, cells: Cells, chunk: Chunk) -> None:
        self._parts.append(self.convert(cells, chunk))
        self.size += len(cells)

    @abstractmethod
    def convert(self, cells: Cells, chunk: Chunk) -> NDArray[Any]:
        """The values of one chunk, with any placeholder where a cell is rejected."""

    def finish(self) -> NDArray[Any]:
        self.size = 0
        return joined(self._parts, self.dtype)

    def reject(self, bad: Any, why: Callable[[int], str], *, refuses: bool = True) -> None:
        """Mark cells as faulty. `bad` is a mask of this chunk, or after `finish` of the column."""
        places: Positions = bad.nonzero()[0]
        if len(places):
            positions, details = self._faults.setdefault(refuses, ([], {}))
            positions.append(places + self.size)
            for place in places[:MOST_PROBLEMS].tolist():
                details.setdefault(place + self.size, why(place))

    def faults(self) -> list[Fault]:
        return [
            CellFault(np.unique(np.concatenate(found)), self.name, "is not valid", refuses, details)
            for refuses, (found, details) in self._faults.items()
        ]
