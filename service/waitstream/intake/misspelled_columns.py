"""Columns that were meant for a field, and whose rows would otherwise take its default."""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from waitstream.analysis.names import fold_header
from waitstream.errors import InvalidObservations, Problem
from waitstream.intake.chunks import Chunk, as_list
from waitstream.intake.wording import quote

_LEAST_LIKENESS = 0.9
"""Takes `exposures` for `exposure`, and neither `exposed` nor `exposure_id`."""
_MOST_ODD_LETTERS = 2
_STREAM_SHARE = "treatment_share"
_digits = re.compile(r"\d+").findall


class Misspelling(NamedTuple):
    key: str
    place: int
    """The position of the column that is not read."""
    remedy: str


class _Spelling(NamedTuple):
    text: str
    letters: int
    """A bit for each letter that occurs."""

    @classmethod
    def of(cls, name: str) -> "_Spelling":
        text = fold_header(name[:200])
        return cls(text, sum({1 << ord(letter) % 128 for letter in text}))


def find_misspellings(headers: Mapping[str, str], unread: Mapping[int, str]) -> list[Misspelling]:
    """The unread columns that are named almost like one of these fields' headers."""
    spellings = {place: _Spelling.of(name) for place, name in unread.items()}
    return [
        Misspelling(
            key, place, f"If it holds {quote(header)}, call it that; if not, rename or remove it."
        )
        for key, header in headers.items()
        for wanted in [_Spelling.of(header)]
        for place, spelling in spellings.items()
        # The quick test comes first, since a wide file has very many pairs.
        if (wanted.letters ^ spelling.letters).bit_count() <= _MOST_ODD_LETTERS
        and _is_misspelt(wanted.text, spelling.text)
    ]


def find_stream_shares(shares: Sequence[str], unread: Mapping[int, str]) -> list[Misspelling]:
    """A stream's way to declare a ramp, where each arm needs a share of its own."""
    if len(shares) < 2:
        return []
    remedy = f"An experiment takes a share for each arm instead, such as {quote(shares[0])}."
    return [
        Misspelling(shares[0], place, remedy)
        for place, name in unread.items()
        if fold_header(name[:200]) == _STREAM_SHARE
    ]


def misspelled_rows(
    misspellings: Sequence[Misspelling], places: Mapping[str, int], chunk: Chunk
) -> dict[int, str]:
    """Why each row that has such a key, and not the field itself, cannot be used.

    A table's rows all have the same columns, so it is refused whole.
    """
    rows: dict[int, str] = {}
    for key, place, remedy in misspellings:
        name = quote(chunk.names[place])
        if chunk.keyed:
            given = _given(chunk, places[key]) if key in places else set()
            rows |= dict.fromkeys(
                _given(chunk, place) - given, f"{name} would be ignored. {remedy}"
            )
        elif key not in places:
            raise InvalidObservations(
                f"The column {name} would be ignored, so no rows were taken. {remedy}",
                [Problem("is not a field, but looks like one", name.strip('"'))],
            )
    return rows


def _given(chunk: Chunk, place: int) -> set[int]:
    [cells] = chunk.read([place])
    return {row for row, cell in enumerate(as_list(cells)) if cell is not None}


def _is_misspelt(wanted: str, name: str) -> bool:
    if name == wanted or abs(len(name) - len(wanted)) > _MOST_ODD_LETTERS:
        return False
    if _digits(name) != _digits(wanted):  # retention_1 is no misspelling of retention_7.
        return False
    swapped = sorted(name) == sorted(wanted)
    return swapped or SequenceMatcher(None, wanted, name).ratio() >= _LEAST_LIKENESS
