"""The levels that fired: a list in JSON, or text such as `1 2 5` in a table."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.intake.cells.column import ColumnReader
from waitstream.intake.chunks import Cells, Chunk, as_list
from waitstream.intake.wording import is_empty, label
from waitstream.stats.fields import Field

_LEVEL = re.compile(r"[1-9][0-9]{0,17}")


class LevelsReader(ColumnReader):
    dtype = object

    def __init__(self, field: Field) -> None:
        super().__init__(field.name)
        self._field = field

    def convert(self, cells: Cells, chunk: Chunk) -> NDArray[Any]:
        levels = [_levels(cell) for cell in as_list(cells)]
        bad = np.array([found is None for found in levels], bool)
        self.reject(bad, lambda _: "must be a list of whole numbers from 1, such as [1, 2]")
        return np.fromiter((found or () for found in levels), object, len(levels))


def _levels(cell: Any) -> tuple[int, ...] | None:
    if isinstance(cell, list | tuple | set | range | np.ndarray):
        words = [label(item) for item in cell]
    else:
        text = "" if is_empty(label(cell)) else label(cell)
        words = re.sub(r"[,;]", " ", text.strip("[]()")).split()
    return tuple(map(int, words)) if all(map(_LEVEL.fullmatch, words)) else None
