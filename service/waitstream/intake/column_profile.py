"""What the cells of one column show: their type, their values, and whether they are arms."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from waitstream.analysis.names import arm_key, fold_header
from waitstream.intake.cells.arms import MOST_ARM_VALUES, usual_arms
from waitstream.intake.cells.dates import read_moment
from waitstream.intake.cells.ids import id_text
from waitstream.intake.cells.spelling import read_number
from waitstream.intake.chunks import Cells, Chunk, Positions, TextColumn, as_list, distinct
from waitstream.intake.wording import is_empty, label, restore

MOST_VALUES = 20
SHOWN_ROWS = 10
_FIRST_SAMPLE, _LATER_SAMPLE = 200, 10
"""How many of a chunk's different values are read to judge their type."""
_NEARLY_ALL = 0.9
_LONGEST_TEXT = 1000
_CONTROL_NAMES = {"control", "ctrl", "ctl", "baseline", "holdout", "placebo", "original"}


class ValueCount(TypedDict):
    value: str
    count: int


class ColumnPreview(TypedDict):
    name: str
    type: Literal["number", "time", "text"]
    values: list[ValueCount] | None
    """Its different values, commonest first; null if there are more than 20."""
    empty: int
    """How many of its cells are empty."""
    arms: list[ValueCount] | None
    """The values that are arms, by the rule of `analyze`; null if it cannot hold 2 to 20 arms.

    Rows with any other value are bad rows.
    """
    control: str | None
    """The value that is plainly the control, if this column holds the arms."""


class Tally:
    """Counts the values of a column, up to `most` of them. Spellings of one arm count as one."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._spellings: dict[str, Counter[str]] = {}
        self.overflowed = False

    def add(self, cells: Cells, chunk: Chunk) -> None:
        values, places = distinct(cells)
        self.add_counted(values, np.bincount(places, minlength=len(values)), chunk)

    def add_counted(self, values: list[Any], counts: Positions, chunk: Chunk) -> None:
        for value, count in zip(values, counts.tolist(), strict=True):
            if name := label(value)[:_LONGEST_TEXT]:
                name = restore(name) if chunk.defused else name
                self._spellings.setdefault(arm_key(name), Counter())[name] += count
                if len(self._spellings) > self._most:
                    self.overflowed = True
                    return

    def counts(self) -> dict[str, int]:
        """The commonest spelling of each value with its count, commonest first."""
        totals = {c.most_common(1)[0][0]: c.total() for c in self._spellings.values()}
        return dict(sorted(totals.items(), key=lambda item: (-item[1], item[0])))


def plain_control(arms: Iterable[str]) -> str | None:
    """The one arm whose name says that it is the control.

    >>> plain_control(["Variant B", "Variant A"]), plain_control(["gate_30", "gate_40"])
    ('Variant A', None)
    """
    words = {arm: set(fold_header(arm).split("_")) for arm in arms}
    filler = {"group"} | (set.intersection(*words.values()) if len(words) > 1 else set())

    def called(names: set[str]) -> list[str]:
        return [arm for arm, own in words.items() if own & names and own - filler <= names]

    found = called(_CONTROL_NAMES) or (called({"a"}) if called({"b"}) or called({"c"}) else [])
    return found[0] if len(found) == 1 else None


class ColumnProfile:
    """What all the cells of one column show."""

    def __init__(self, name: str, *, may_be_id: bool) -> None:
        self.name = name
        self.first_cells: list[str] = []
        self._tally = Tally(MOST_ARM_VALUES)
        self._filled = 0
        self._types = dict.fromkeys(("number", "time"), 0.0)
        """An estimate of the cells of each type."""
        self._hashes: list[NDArray[Any]] | None = [] if may_be_id else None

    def add(self, cells: Cells, chunk: Chunk, rows_before: int) -> None:
        if rows_before < SHOWN_ROWS:
            self.first_cells += [""] * (rows_before - len(self.first_cells))
            self.first_cells += [id_text(cell)[:200] for cell in as_list(cells)[:SHOWN_ROWS]]
        if self._tally.overflowed and self._hashes is None:
            numbers = cells.floats(".") if isinstance(cells, TextColumn) else cells
            if isinstance(numbers, np.ndarray):
                filled = int(np.count_nonzero(numbers == numbers))
                self._filled += filled
                self._types["number"] += filled
                return
        values, places = distinct(cells)
        counts = np.bincount(places, minlength=len(values))
        if not self._tally.overflowed:
            self._tally.add_counted(values, counts, chunk)
        texts = map(label, values)
        given = [pair for pair in zip(texts, counts.tolist(), strict=True) if not is_empty(pair[0])]
        if self._hashes is not None:
            self._hashes.append(np.array([hash(text) for text, _ in given], np.int64))
        if given:
            self._judge(given)

    def _judge(self, given: list[tuple[str, int]]) -> None:
        most = _FIRST_SAMPLE if self._filled < _FIRST_SAMPLE else _LATER_SAMPLE
        filled = sum(count for _, count in given)
        self._filled += filled
        # The commonest values count in full, and an even sample stands for the rest.
        given.sort(key=lambda pair: -pair[1])
        common, rest = given[:most], given[most:]
        sample = list(islice(rest, 0, None, len(rest) // most + 1))
        weight = sum(count for _, count in rest) / max(1, len(sample))
        for text, count in [*common, *((text, weight) for text, _ in sample)]:
            if read_number(text) is not None:
                self._types["number"] += count
            elif read_moment(text) is not None:
                self._types["time"] += count

    def is_nearly_unique(self) -> bool:
        """Taking a store's id for the unit's would drop most rows as repeats."""
        if not self._hashes:
            return False
        hashes = np.sort(np.concatenate(self._hashes))
        return bool(1 + np.count_nonzero(np.diff(hashes)) >= _NEARLY_ALL * self._filled > 0)

    def preview(self, rows: int) -> ColumnPreview:
        kind: Literal["number", "time", "text"] = "text"
        if self._types["number"] > _NEARLY_ALL * self._filled:
            kind = "number"
        elif self._types["time"] > _NEARLY_ALL * self._filled:
            kind = "time"
        tally = self._tally
        counts = {} if tally.overflowed else {shown_text(k): n for k, n in tally.counts().items()}
        arms = usual_arms(counts, self.name)
        # Among many rare values, the two commonest are not arms with a few mistakes beside them.
        has_arms = 2 <= len(arms) <= MOST_VALUES and (
            len(counts) <= MOST_VALUES or sum(map(counts.__getitem__, arms)) > self._filled / 2
        )

        def listed(values: Iterable[str]) -> list[ValueCount]:
            return [ValueCount(value=value, count=counts[value]) for value in values]

        return ColumnPreview(
            name=shown_text(self.name),
            type=kind,
            values=None if tally.overflowed or len(counts) > MOST_VALUES else listed(counts),
            empty=rows - self._filled,
            arms=listed(arms) if has_arms else None,
            control=plain_control(arms) if has_arms else None,
        )


def shown_text(name: str) -> str:
    return name[:_LONGEST_TEXT].encode(errors="replace").decode()
