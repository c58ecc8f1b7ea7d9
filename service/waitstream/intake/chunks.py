"""What every format is read into: runs of rows whose cells are not interpreted yet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.intake.options import Mark
from waitstream.stats.fields import Floats
from waitstream.stats.results import DataWarning

Positions = NDArray[np.integer[Any]]


class TextColumn(ABC):
    """Text held outside Python, so that a long column needs no object for each cell."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, position: int) -> str | None: ...

    @abstractmethod
    def tolist(self) -> list[Any]: ...

    @abstractmethod
    def distinct(self) -> tuple[list[Any], Positions]: ...

    @abstractmethod
    def holds(self, sign: str) -> bool: ...

    @abstractmethod
    def floats(self, decimal: str) -> Floats | None:
        """The numbers, with NaN for empty cells, if the rest are all spelled like -12.5e3."""

    @abstractmethod
    def moments(self) -> tuple[str, Floats] | None:
        """Their kind and their values, if all cells are whole numbers or all are ISO times."""


Cells = list[Any] | NDArray[Any] | TextColumn
"""An array holds numbers or booleans, with NaN for an empty cell."""


@dataclass(slots=True)
class Chunk:
    """A run of rows from any format, whose cells can be read by column."""

    names: tuple[str, ...]
    size: int
    read: Callable[[Sequence[int]], list[Cells]]
    """The cells of the columns at these positions in `names`."""
    lines: Positions | None = None
    broken: Mapping[int, str] = field(default_factory=dict)
    """What is wrong with each row that could not be split into cells, by position."""
    warnings: Sequence[DataWarning] = ()
    keyed: bool = False
    """Each row names its own fields, so a name may be absent from one chunk only."""
    typed: bool = False
    """The format has numbers of its own, so text in their place is likely a mistake."""
    defused: bool = False
    """Text may have the apostrophe that keeps a spreadsheet from running it."""
    point_is_decimal: bool = True
    """Whether 1.234 may be taken at face value when its column gives no other sign."""
    decimal: Mark | None = None
    """The decimal mark, if the file's delimiter and its other columns agree on one."""
    share: float | None = None
    """How much of the file this chunk completes, where the position in the file does not say."""


@dataclass(frozen=True, slots=True)
class Stored:
    """A `Chunk.read` for cells that are at hand."""

    cells: Mapping[int, Cells]

    def __call__(self, places: Sequence[int]) -> list[Cells]:
        return [self.cells[place] for place in places]


def chunk_of(names: Sequence[str], columns: Sequence[Cells], **details: Any) -> Chunk:
    size = len(columns[0]) if columns else 0
    return Chunk(tuple(names), size, Stored(dict(enumerate(columns))), **details)


def header_chunk(names: Sequence[str], warnings: Sequence[DataWarning] = ()) -> Chunk:
    """A chunk with no rows. It comes first, so that a missing column is refused at once."""
    return chunk_of(names, [[] for _ in names], warnings=warnings)


def as_list(cells: Cells) -> list[Any]:
    return cells if isinstance(cells, list) else cells.tolist()


def distinct(cells: Cells) -> tuple[list[Any], Positions]:
    """The different cells, and each row's position among them."""
    if isinstance(cells, TextColumn):
        return cells.distinct()
    if isinstance(cells, np.ndarray):
        values, codes = np.unique(cells, return_inverse=True)
        return values.tolist(), codes
    try:
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    except TypeError:
        return cells, np.arange(len(cells))
    if (0 in places or 1 in places) and set(map(type, cells)) not in ({int}, {bool}):
        # A dict takes True for 1, and -0.0 for 0.
        return cells, np.arange(len(cells))
    return list(places), np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))


def joined(parts: list[NDArray[Any]], dtype: Any) -> NDArray[Any]:
    """The parts as one array. It empties the list, so that their memory is freed."""
    whole = parts[0] if len(parts) == 1 else np.concatenate(parts or [np.empty(0, dtype)])
    parts.clear()
    return whole
