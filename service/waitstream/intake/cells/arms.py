"""The arm of each row, as a position among the test's arms."""

from collections.abc import Collection, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.core.names import arm_key as arm_key
from waitstream.intake.cells.column import ColumnReader
from waitstream.intake.chunks import Cells, Chunk, distinct
from waitstream.intake.wording import label, listing, quote, restore

UNKNOWN, EMPTY, OTHER = -1, -2, -3


class ArmNames:
    def __init__(self, names: Sequence[str], others: Collection[str] = ()) -> None:
        """`others` are arms that exist, but that the test leaves out."""
        self.names = names
        self.exact = {name: code for code, name in enumerate(names)}
        self._loose: dict[str, int] = {}
        for name, code in self.exact.items():
            key = arm_key(name)
            self._loose[key] = UNKNOWN if key in self._loose else code
        self._loose = dict.fromkeys(map(arm_key, others), OTHER) | self._loose

    def code(self, cell: Any, *, defused: bool = False) -> int:
        if isinstance(cell, list | dict):
            return UNKNOWN
        if isinstance(cell, str) and defused:
            cell = restore(cell)
        if isinstance(cell, str) and cell in self.exact:
            return self.exact[cell]
        name = label(cell)
        if name in self.exact:
            return self.exact[name]
        return self._loose.get(arm_key(name), UNKNOWN) if name else EMPTY

    def complaint(self, cell: Any) -> str:
        what = "is empty" if self.code(cell) == EMPTY else f"{quote(cell)} is not an arm"
        return f"{what}; the arms are {listing(self.names)}"


class ArmReader(ColumnReader):
    dtype = np.int16

    def __init__(self, name: str, arms: ArmNames, *, skip_empty: bool) -> None:
        super().__init__(name)
        self._arms = arms
        self._skip_empty = skip_empty

    def convert(self, cells: Cells, chunk: Chunk) -> NDArray[Any]:
        arms = self._arms
        if isinstance(cells, list) and len(cells) > 1 and not chunk.defused:
            try:
                return np.frombuffer(bytes(itemgetter(*cells)(arms.exact)), "u1").astype("i2")
            except (KeyError, TypeError, ValueError):
                pass
        values, places = distinct(cells)
        known = [arms.code(value, defused=chunk.defused) for value in values]
        codes: NDArray[Any] = np.array(known, np.int16)[places]

        def why(position: int) -> str:
            return arms.complaint(values[places[position]])

        self.reject(codes == UNKNOWN, why)
        self.reject(codes == EMPTY, why, refuses=not self._skip_empty)
        return codes
