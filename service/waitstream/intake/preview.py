"""A first look at a file, before there is a test: its columns, its arms, and guesses at roles."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from typing_extensions import TypedDict

from waitstream.intake.cells.arms import arm_key
from waitstream.intake.cells.column import EMPTY_WORDS
from waitstream.intake.cells.dates import read_moment
from waitstream.intake.cells.spelling import read_number
from waitstream.intake.chunks import Cells, Chunk, as_list, distinct
from waitstream.intake.limits import DEFAULT_LIMITS, Limits
from waitstream.intake.options import ReadOptions
from waitstream.intake.reader import NO_OPTIONS, body_chunks
from waitstream.intake.wording import fold_header, label, printable, restore

MOST_VALUES = 20
_SHOWN_ROWS = 10
_SAMPLED_ROWS = 200
_ARM_WORDS = ("arm", "variant", "variation", "treatment", "group", "version", "bucket", "segment")
_VALUE_WORDS = ("value", "converted", "conversion", "revenue", "outcome", "retention", "spend")
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|\W")
_CONTROL_NAMES = {"control", "ctrl", "ctl", "baseline", "holdout", "placebo", "original"}


class ValueCount(TypedDict):
    value: str
    count: int


class ColumnPreview(TypedDict):
    name: str
    type: Literal["number", "time", "text"]
    values: list[ValueCount] | None
    """Its different values, commonest first; null if there are more than 20."""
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


class Tally:
    """Counts the values of a column, up to `most` of them. Spellings of one arm count as one."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._spellings: dict[str, Counter[str]] = {}
        self.overflowed = False

    def add(self, cells: Cells, chunk: Chunk) -> None:
        values, places = distinct(cells)
        counts = np.bincount(places, minlength=len(values)).tolist()
        for value, count in zip(values, counts, strict=True):
            if name := label(value):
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


def names_an_id(header: str) -> bool:
    name = fold_header(header)
    return name in ("id", "userid", "uid", "uuid", "user") or name.endswith("_id")


def preview_body(
    body: bytes,
    options: ReadOptions = NO_OPTIONS,
    *,
    content_type: str | None = None,
    content_encoding: str | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Preview:
    size = 0
    tallies: dict[str, Tally] = {}
    samples: dict[str, list[Any]] = {}
    for chunk in body_chunks(body, options, (), content_type, content_encoding, limits):
        places = {name: place for place, name in enumerate(chunk.names) if name}
        for name in places:
            tallies.setdefault(name, Tally(MOST_VALUES))
        limits.enforce(rows=size + chunk.size, columns=len(tallies))
        limits.enforce(cells=(size + chunk.size) * len(tallies))
        names = [name for name in places if size < _SAMPLED_ROWS or not tallies[name].overflowed]
        read = chunk.read([places[name] for name in names]) if names else []
        for name, cells in zip(names, read, strict=True):
            tallies[name].add(cells, chunk)
            if size < _SAMPLED_ROWS:
                samples.setdefault(name, []).extend(as_list(cells)[:_SAMPLED_ROWS])
        size += chunk.size
    texts = {name: [label(cell) for cell in samples.get(name, [])] for name in tallies}
    columns = [_column(name, tallies[name], texts[name]) for name in tallies]
    rows = [
        [printable("".join(cells[row : row + 1])[:200]) for cells in texts.values()]
        for row in range(min(size, _SHOWN_ROWS))
    ]
    # Taking a campaign's id for the unit's would drop most rows as repeats.
    distinct_names = {_text(name) for name, own in texts.items() if len(set(own)) > len(own) / 2}
    return Preview(
        row_count=size, columns=columns, rows=rows, guess=_guess(columns, distinct_names)
    )


def _column(name: str, tally: Tally, sample: list[str]) -> ColumnPreview:
    texts = [text for text in sample if text.lower() not in EMPTY_WORDS]
    kind: Literal["number", "time", "text"] = "text"
    if sum(read_number(text) is not None for text in texts) > 0.9 * len(texts):
        kind = "number"
    elif sum(read_moment(text) is not None for text in texts) > 0.9 * len(texts):
        kind = "time"
    counts = {} if tally.overflowed else {_text(k): n for k, n in tally.counts().items()}
    values = [ValueCount(value=value, count=count) for value, count in counts.items()]
    return ColumnPreview(
        name=_text(name),
        type=kind,
        values=None if tally.overflowed else values,
        control=plain_control(counts),
    )


def _text(name: str) -> str:
    return name[:1000].encode(errors="replace").decode()


def _guess(columns: Sequence[ColumnPreview], mostly_distinct: set[str]) -> Guess:
    def rank(column: ColumnPreview, words: Sequence[str]) -> int:
        # By the start of a word, since "conversion" holds "version".
        name = "_" + fold_header(_WORD_START.sub("_", column["name"]))
        return next((place for place, word in enumerate(words) if f"_{word}" in name), len(words))

    arm = min(
        (c for c in columns if len(c["values"] or ()) > 1 and c["type"] != "time"),
        key=lambda c: (
            not c["control"],
            rank(c, _ARM_WORDS),
            c["type"] != "text",
            fold_header(c["name"]) not in _ARM_WORDS,
        ),
        default=None,
    )
    value = min(
        (
            c
            for c in columns
            if c["type"] == "number" and c is not arm and not names_an_id(c["name"])
        ),
        key=lambda c: (rank(c, _VALUE_WORDS), len(c["values"] or ()) != 2),
        default=None,
    )
    many = (c for c in columns if c["values"] is None and c["name"] in mostly_distinct)
    unit = next((c for c in many if names_an_id(c["name"])), None)
    return Guess(
        arm=arm["name"] if arm else None,
        control=arm["control"] if arm else None,
        value=value["name"] if value else None,
        id=unit["name"] if unit else None,
    )
