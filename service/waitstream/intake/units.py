"""A sample of the column that names each row's unit, by which repeated units are noticed.

A value's rank is a hash of it, and a sample holds the values of lowest rank. So a unit that is in
one request's sample tends to be in that of any other request that has it. Fingerprints are stored,
so they can never change.
"""

import re
from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from waitstream.analysis.names import fold
from waitstream.intake.batch import Sighting, UnitSample
from waitstream.intake.cells.ids import id_text, read_id
from waitstream.intake.chunks import Cells, Chunk, TextColumn, as_list
from waitstream.intake.limits import DEFAULT_LIMITS
from waitstream.intake.wording import EMPTY_TEXTS, restore

SAMPLED_ROWS = 256
RANK_BYTES, FINGERPRINT_BYTES = 4, 6

_PEOPLE = (
    *("user", "userpseudo", "visitor", "customer", "member", "subscriber", "player", "person"),
    *("patient", "participant", "subject", "unit", "distinct"),
)
_OTHER_UNITS = ("anonymous", "device", "cookie", "browser", "session", "visit", "auction", "")
_UNIT_NAMES = {
    name: stem
    for stem in (*_PEOPLE, *_OTHER_UNITS)
    for name in (stem + ending for ending in ("id", "uid", "uuid", "guid", "key", "hash"))
    if name not in ("id", "key", "hash")
} | {"user": "user"}
"""Only names are trusted: no look at the values can tell a store or a product from a user."""
_PREFERENCE = {stem: place for place, stem in enumerate((*_PEOPLE, *_OTHER_UNITS))}
_SEPARATORS = re.compile(r"[\W_]")
_WORDS_FOR_NOBODY = ("anonymous", "guest", "unknown", "undefined", "true", "false", "yes", "no")
_NOBODY = EMPTY_TEXTS.union(
    ("0", "-1", "00000000-0000-0000-0000-000000000000", "(not set)"),
    *((word, word.title(), word.upper()) for word in (*_WORDS_FOR_NOBODY, "new", "returning")),
)
_MOST_DIGITS = 15
_SPREAD = 0x9E3779B97F4A7C15


def unit_named(header: str) -> str | None:
    """The kind of unit whose ids a column of this name holds.

    >>> unit_named("User ID"), unit_named("visitorId"), unit_named("store_id")
    ('user', 'visitor', None)
    """
    return _UNIT_NAMES.get(_SEPARATORS.sub("", fold(header[:100])))


class UnitColumn(NamedTuple):
    place: int
    name: str
    unit: str

    def sighting(self, cell: Any, origin: int, defused: bool = False) -> Sighting | None:
        try:
            text = read_id(cell, DEFAULT_LIMITS.id_length)
        except ValueError:  # Such as ids that a spreadsheet has rounded until they are alike.
            return None
        if text is None or text in _NOBODY:
            return None
        text = restore(text) if defused else text
        check = blake2b(
            _bytes(text), digest_size=FINGERPRINT_BYTES - RANK_BYTES, person=self.unit.encode()
        )
        return Sighting(rank_of(text) + check.digest(), text, origin)


def unit_column(
    names: Sequence[str], unread: Mapping[int, str], id_place: int | None
) -> UnitColumn | None:
    """The id column if it names a unit, or else the unread column that most plainly does.

    Beside an id, only a person's is one. Two people may share a device.
    """
    if id_place is not None and (unit := unit_named(names[id_place])):
        return UnitColumn(id_place, names[id_place], unit)
    found = [
        UnitColumn(place, name, unit)
        for place, name in unread.items()
        if (unit := unit_named(name)) is not None and (id_place is None or unit in _PEOPLE)
    ]
    return min(found, key=lambda column: _PREFERENCE[column.unit], default=None)


def rank_of(text: str) -> bytes:
    return ((_word(text) * _SPREAD % 2**64) >> 32).to_bytes(RANK_BYTES)


class UnitSampler:
    """Samples one input, chunk by chunk."""

    def __init__(self) -> None:
        self._name = ""
        self._sightings: list[Sighting] = []

    def add(self, column: UnitColumn, cells: Cells, chunk: Chunk, rows_before: int) -> None:
        self._name = self._name or column.name
        if len(cells) <= SAMPLED_ROWS:
            chosen = list(enumerate(as_list(cells)))
        else:
            chosen = [(row, _cell(cells, row)) for row in _lowest_rows(_words(cells))]
        found = (column.sighting(cell, rows_before + row, chunk.defused) for row, cell in chosen)
        self._sightings = sorted([*self._sightings, *filter(None, found)])[:SAMPLED_ROWS]

    def finish(self) -> UnitSample | None:
        return UnitSample(self._name, self._sightings) if self._sightings else None


def _cell(cells: Cells, row: int) -> Any:
    return cells.item(row) if isinstance(cells, np.ndarray) else cells[row]


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _word(text: str) -> int:
    """A whole number stands for itself, so that a column of them needs no hashing one by one."""
    is_number = text.isdigit() and text.isascii() and len(text) <= _MOST_DIGITS
    return int(text) if is_number else crc32(_bytes(text))


def _words(cells: Cells) -> NDArray[np.uint64]:
    """Each cell's `_word`, or 0 if it names nobody."""
    numbers = cells.floats(".") if isinstance(cells, TextColumn) else cells
    if isinstance(numbers, list) and set(map(type, numbers)) == {int}:
        numbers = np.array(numbers)
    if isinstance(numbers, np.ndarray) and not numbers.dtype.hasobject:
        numbers = np.nan_to_num(numbers.astype(np.float64))
        if ((numbers >= 0) & (numbers < 10**_MOST_DIGITS) & (numbers == np.floor(numbers))).all():
            return numbers.astype(np.uint64)
    texts = as_list(cells)
    is_text = set(map(type, texts)) == {str}
    texts = list(map(str.strip if is_text else id_text, texts))
    if _NOBODY.isdisjoint(texts) and not any(map(str.isdigit, texts)) and "".join(texts).isascii():
        return np.fromiter(map(crc32, map(str.encode, texts)), np.uint64, len(texts))
    return np.array([0 if text in _NOBODY else _word(text) for text in texts], np.uint64)


def _lowest_rows(words: NDArray[np.uint64]) -> list[int]:
    ranks = words * np.uint64(_SPREAD) - np.uint64(1)  # This takes nobody from first to last.
    rows: list[int] = np.argpartition(ranks, SAMPLED_ROWS)[:SAMPLED_ROWS].tolist()
    return rows
