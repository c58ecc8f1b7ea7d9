"""Columns whose cells are labels: arms, segments, and the levels that fired."""

import re
from collections.abc import Collection, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.analysis.names import arm_key, fold_header
from waitstream.intake.cells.column import ColumnReader
from waitstream.intake.chunks import Cells, Chunk, as_list, distinct
from waitstream.intake.wording import is_empty, label, listing, quote, restore
from waitstream.stats.fields import Field

UNKNOWN, EMPTY, OTHER = -1, -2, -3
MOST_ARM_VALUES = 200
"""A column with more different values does not hold arms."""
_SURELY_AN_ARM = 30
"""A value with fewer rows than this, and under 1% of the commonest's, is a mistake."""
_LEVEL = re.compile(r"[1-9][0-9]{0,17}")


def usual_arms(counts: Mapping[str, int], column: str) -> list[str]:
    """The values of a column that are arms, given the rows of each, commonest first.

    >>> usual_arms({"control": 900, "new": 880, "NULL": 40, "contrl": 1}, "variant")
    ['control', 'new']
    """
    seen = arm_values(counts, column)
    if not seen:
        return []
    top = counts[seen[0]]
    fewest = max(2 if top >= 10 else 1, min(_SURELY_AN_ARM, top / 100))
    # Beside "email" and "sms", "none" is a treatment.
    named = [arm for arm in seen if not is_empty(arm) or arm.lower() == "none"]
    named = named if len(named) > 1 else seen
    return named[:2] + [arm for arm in named[2:] if counts[arm] >= fewest]


def arm_values(counts: Mapping[str, int], column: str) -> list[str]:
    """The values of a column, but for a header that is repeated once among the rows."""
    return [arm for arm in counts if fold_header(arm) != fold_header(column) or counts[arm] > 1]


class ArmNames:
    """Finds an arm's position from any spelling of its name."""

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
        return (
            self._loose.get(arm_key(name), EMPTY if is_empty(name) else UNKNOWN) if name else EMPTY
        )

    def complaint(self, cell: Any) -> str:
        what = "is empty" if label(cell) == "" else f"{quote(cell)} is not an arm"
        return f"{what}; the arms are {listing(self.names)}"


class ArmReader(ColumnReader):
    """Each row's arm, as a position among the test's arms."""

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


class SegmentReader(ColumnReader):
    """Each row's segment, as a position among the field's values, or NaN for any other value."""

    def __init__(self, field: Field) -> None:
        super().__init__(field.name)
        self._names = ArmNames(field.values)

    def convert(self, cells: Cells, chunk: Chunk) -> NDArray[Any]:
        values, places = distinct(cells)
        codes = np.array([self._names.code(value, defused=chunk.defused) for value in values])
        found: NDArray[Any] = np.where(codes >= 0, codes, np.nan)[places]
        return found


class LevelsReader(ColumnReader):
    """The levels that fired in each row: a list in JSON, or text such as `1 2 5` in a table."""

    dtype = object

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
