"""A first look at a file, before there is a test: its columns, its arms, and guesses at roles."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray
from typing_extensions import TypedDict

from waitstream.analysis.names import arm_key, fold_header
from waitstream.intake.cells.dates import read_moment
from waitstream.intake.cells.ids import id_text
from waitstream.intake.cells.labels import MOST_ARM_VALUES, usual_arms
from waitstream.intake.cells.numbers import read_number
from waitstream.intake.cells.texts import storable
from waitstream.intake.chunks import Cells, Chunk, Positions, as_floats, as_list, distinct
from waitstream.intake.events import likely_columns
from waitstream.intake.limits import Limits, check_allowance
from waitstream.intake.wording import is_empty, label, printable, restore

MOST_VALUES = 20
SHOWN_ROWS = 10
_FIRST_SAMPLE, _LATER_SAMPLE = 200, 10
"""How many of a chunk's different values are read to judge their type."""
_NEARLY_ALL = 0.9
_LONGEST_TEXT = 1000
_CONTROL_NAMES = {"control", "ctrl", "ctl", "baseline", "holdout", "placebo", "original"}
_MOST_ID_COLUMNS = 8
_CELLS_AT_ONCE = 2**21
_ARM_WORDS = ("arm", "variant", "variation", "treatment", "group", "version", "bucket", "segment")
_VALUE_WORDS = ("value", "converted", "conversion", "revenue", "outcome", "retention", "spend")
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|\W")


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


class Guess(TypedDict):
    arm: str | None
    control: str | None
    value: str | None
    id: str | None


class Preview(TypedDict):
    row_count: int
    columns: list[ColumnPreview]
    rows: list[list[str]]
    """The first ten rows, as text, in the order of `columns`."""
    guess: Guess
    event_columns: dict[str, str]
    """If it is a file of events, the column of each of their fields that has a usual name."""


class ValueTally:
    """Counts a column's values, until they are too many for arms. Spellings of one count as one."""

    def __init__(self) -> None:
        self._spellings: dict[str, Counter[str]] = {}
        self.overflowed = False

    def add(self, values: list[Any], places: Positions, chunk: Chunk) -> None:
        """Count a chunk's cells, as `distinct` gives them."""
        counts = np.bincount(places, minlength=len(values))
        for value, count in zip(values, counts.tolist(), strict=True):
            if name := label(value)[:_LONGEST_TEXT]:
                name = restore(name) if chunk.defused else name
                self._spellings.setdefault(arm_key(name), Counter())[name] += count
                if len(self._spellings) > MOST_ARM_VALUES:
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
    """Gathers one column's first cells, values and type, chunk by chunk."""

    def __init__(self, name: str, *, may_be_id: bool) -> None:
        self.name = name
        self.first_cells: list[str] = []
        self._tally = ValueTally()
        self._filled = 0
        self._types = dict.fromkeys(("number", "time"), 0.0)
        """An estimate of the cells of each type."""
        self._hashes: list[NDArray[Any]] | None = [] if may_be_id else None

    def add(self, cells: Cells, chunk: Chunk, rows_before: int) -> None:
        if rows_before < SHOWN_ROWS:
            self.first_cells += [""] * (rows_before - len(self.first_cells))
            self.first_cells += [id_text(cell)[:200] for cell in as_list(cells)[:SHOWN_ROWS]]
        if self._tally.overflowed and self._hashes is None:
            numbers = as_floats(cells) if isinstance(cells, pl.Series) else cells
            if isinstance(numbers, np.ndarray):
                filled = int(np.count_nonzero(numbers == numbers))
                self._filled += filled
                self._types["number"] += filled
                return
        values, places = distinct(cells)
        counts = np.bincount(places, minlength=len(values))
        if not self._tally.overflowed:
            self._tally.add(values, places, chunk)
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

    def is_likely_id(self) -> bool:
        """Whether its values are nearly all different, and do more than count the rows.

        Taking a store's id for the unit's would drop most rows as repeats.
        """
        counted = [str(row) for row in range(SHOWN_ROWS + 1)]
        counts_rows = self.first_cells[:SHOWN_ROWS] in (counted[:-1], counted[1:])
        if not self._hashes or (counts_rows and fold_header(self.name) == "id"):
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
        counts = {} if tally.overflowed else {_shown(k): n for k, n in tally.counts().items()}
        arms = usual_arms(counts, self.name)
        # Among many rare values, the two commonest are not arms with a few mistakes beside them.
        has_arms = 2 <= len(arms) <= MOST_VALUES and (
            len(counts) <= MOST_VALUES or sum(map(counts.__getitem__, arms)) > self._filled / 2
        )

        def listed(values: Iterable[str]) -> list[ValueCount]:
            return [ValueCount(value=value, count=counts[value]) for value in values]

        return ColumnPreview(
            name=_shown(self.name),
            type=kind,
            values=None if tally.overflowed or len(counts) > MOST_VALUES else listed(counts),
            empty=rows - self._filled,
            arms=listed(arms) if has_arms else None,
            control=plain_control(arms) if has_arms else None,
        )


def _shown(text: str) -> str:
    return storable(text[:_LONGEST_TEXT])


def names_an_id(header: str) -> bool:
    name = fold_header(header)
    return name in ("id", "userid", "uid", "uuid", "user") or name.endswith("_id")


def preview_of(chunks: Iterable[Chunk], limits: Limits) -> Preview:
    """Describe a file from all of its rows."""
    size = id_columns = 0
    profiles: dict[str, ColumnProfile] = {}
    for chunk in chunks:
        places = {name: place for place, name in enumerate(chunk.names) if name}
        for name in places:
            if name not in profiles:
                may_be_id = names_an_id(name) and id_columns < _MOST_ID_COLUMNS
                id_columns += may_be_id
                profiles[name] = ColumnProfile(name, may_be_id=may_be_id)
        limits.enforce(rows=size + chunk.size, columns=len(profiles))
        limits.enforce(cells=(size + chunk.size) * len(profiles))
        names = list(places)
        step = max(1, _CELLS_AT_ONCE // max(1, chunk.size))
        for start in range(0, len(names), step):
            some = names[start : start + step]
            for name, cells in zip(some, chunk.read([places[name] for name in some]), strict=True):
                check_allowance()
                profiles[name].add(cells, chunk, size)
        size += chunk.size
    columns = [profile.preview(size) for profile in profiles.values()]
    rows = [
        [printable("".join(profile.first_cells[row : row + 1])) for profile in profiles.values()]
        for row in range(min(size, SHOWN_ROWS))
    ]
    unique = {_shown(name) for name, profile in profiles.items() if profile.is_likely_id()}
    return Preview(
        row_count=size,
        columns=columns,
        rows=rows,
        guess=_guess(columns, unique),
        event_columns=likely_columns([column["name"] for column in columns], limits),
    )


def _guess(columns: Sequence[ColumnPreview], nearly_unique: set[str]) -> Guess:
    def rank(column: ColumnPreview, words: Sequence[str]) -> int:
        # By the start of a word, since "conversion" holds "version".
        name = "_" + fold_header(_WORD_START.sub("_", column["name"]))
        return next((place for place, word in enumerate(words) if f"_{word}" in name), len(words))

    arm = min(
        (c for c in columns if c["arms"] and c["type"] != "time"),
        key=lambda c: (
            not c["control"],
            rank(c, _ARM_WORDS),
            c["type"] != "text",
            fold_header(c["name"]) not in _ARM_WORDS,
        ),
        default=None,
    )
    numbers = (c for c in columns if c["type"] == "number" and not names_an_id(c["name"]))
    value = min(
        (c for c in numbers if c is not arm),
        key=lambda c: (rank(c, _VALUE_WORDS), len(c["values"] or ()) != 2),
        default=None,
    )
    many = (c for c in columns if c["values"] is None and c["name"] in nearly_unique)
    unit = next((c for c in many if names_an_id(c["name"])), None)
    return Guess(
        arm=arm["name"] if arm else None,
        control=arm["control"] if arm else None,
        value=value["name"] if value else None,
        id=unit["name"] if unit else None,
    )
