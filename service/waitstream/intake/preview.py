"""A first look at a file, before there is a test: its columns, its arms, and guesses at roles."""

import re
from collections.abc import Sequence

from typing_extensions import TypedDict

from waitstream.analysis.names import fold_header
from waitstream.intake import pacing
from waitstream.intake.column_profile import SHOWN_ROWS, ColumnPreview, ColumnProfile, shown_text
from waitstream.intake.limits import DEFAULT_LIMITS, Limits
from waitstream.intake.options import ReadOptions
from waitstream.intake.reader import NO_OPTIONS, body_chunks
from waitstream.intake.wording import printable

_MOST_ID_COLUMNS = 8
_CELLS_AT_ONCE = 2**21
_ARM_WORDS = ("arm", "variant", "variation", "treatment", "group", "version", "bucket", "segment")
_VALUE_WORDS = ("value", "converted", "conversion", "revenue", "outcome", "retention", "spend")
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|\W")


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
    """Describe a file of any format from all of its rows."""
    size = id_columns = 0
    profiles: dict[str, ColumnProfile] = {}
    for chunk in body_chunks(body, options, (), content_type, content_encoding, limits):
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
                pacing.check()
                profiles[name].add(cells, chunk, size)
        size += chunk.size
    columns = [profile.preview(size) for profile in profiles.values()]
    rows = [
        [printable("".join(profile.first_cells[row : row + 1])) for profile in profiles.values()]
        for row in range(min(size, SHOWN_ROWS))
    ]
    unique = {shown_text(name) for name, profile in profiles.items() if profile.is_nearly_unique()}
    return Preview(row_count=size, columns=columns, rows=rows, guess=_guess(columns, unique))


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
    value = min(
        (
            c
            for c in columns
            if c["type"] == "number" and c is not arm and not names_an_id(c["name"])
        ),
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
