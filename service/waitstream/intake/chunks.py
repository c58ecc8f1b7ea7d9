"""Chunks: runs of rows whose cells are not yet interpreted. Every format is read into them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.events.columns import SHORT
from waitstream.intake.options import Mark
from waitstream.stats.fields import Floats
from waitstream.stats.results import DataWarning

Positions = NDArray[np.integer[Any]]
Cells = pl.Series | NDArray[Any] | list[Any]
"""A Polars column of text; an array of numbers or booleans, with NaN for an empty cell; or the
objects of parsed JSON or a sheet, whose types may be mixed."""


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
    moments: Callable[[int], Cells | None] = lambda place: None
    """For a column whose type is a time: seconds since 1970, or `datetime64` if it has no zone."""


def chunk_of(names: Sequence[str], columns: Sequence[Cells], **details: Any) -> Chunk:
    size = len(columns[0]) if columns else 0
    return Chunk(tuple(names), size, lambda places: [columns[p] for p in places], **details)


def header_chunk(names: Sequence[str], warnings: Sequence[DataWarning] = ()) -> Chunk:
    """A chunk with no rows. It comes first, so that a missing column is refused at once."""
    return chunk_of(names, [[] for _ in names], warnings=warnings)


def as_list(cells: Cells) -> list[Any]:
    if isinstance(cells, pl.Series):
        return cells.to_list()
    return cells if isinstance(cells, list) else list(cells.tolist())


def seconds_of(moments: NDArray[np.datetime64]) -> Floats:
    """Since 1970, to the microsecond, with NaN for an empty cell."""
    return np.where(np.isnat(moments), np.nan, moments.astype("M8[us]").view(np.int64) / 1e6)


def as_floats(text: pl.Series) -> Floats | None:
    """The numbers, with NaN for empty cells, if the rest are all spelled like -12.5e3."""
    numbers = text.cast(pl.Float64, strict=False)
    values = numbers.to_numpy(writable=True)
    return values if np.isfinite(values).sum() + text.null_count() == len(text) else None


def distinct(cells: Cells) -> tuple[list[Any], Positions]:
    """The different cells, and each row's position among them."""
    if isinstance(cells, np.ndarray):
        values, codes = np.unique(cells, return_inverse=True)
        return values.tolist(), codes
    if isinstance(cells, pl.Series) and len(cells) > SHORT:
        filled = cells.fill_null("")
        texts = filled.unique(maintain_order=True)
        return texts.to_list(), filled.cast(pl.Enum(texts)).to_physical().to_numpy()
    cells = as_list(cells)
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
