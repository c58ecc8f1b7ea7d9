"""The segment of each row, as a position among a field's values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.intake.cells.arms import ArmNames
from waitstream.intake.cells.column import ColumnReader
from waitstream.intake.chunks import Cells, Chunk, distinct
from waitstream.stats.fields import Field


class SegmentReader(ColumnReader):
    """Spellings match as those of arms do. A row with any other value is in no segment."""

    def __init__(self, field: Field) -> None:
        super().__init__(field.name)
        self._names = ArmNames(field.values)

    def convert(self, cells: Cells, chunk: Chunk) -> NDArray[Any]:
        values, places = distinct(cells)
        codes = np.array([self._names.code(value, defused=chunk.defused) for value in values])
        found: NDArray[Any] = np.where(codes >= 0, codes, np.nan)[places]
        return found
