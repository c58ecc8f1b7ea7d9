"""Noticing units that have several rows: by a column's name, and by its values.

A column that is named like a unit's id is sampled. A value's rank is a hash of it, and a sample
holds the values of lowest rank. So a unit that is in one request's sample tends to be in that of
any other request that has it. Fingerprints are stored, so they can never change.
"""

import re
from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.names import fold
from waitstream.intake.batch import Sighting, UnitSample
from waitstream.intake.cells.ids import NOBODY, id_text, read_id
from waitstream.intake.cells.texts import storable
from waitstream.intake.chunks import Cells, Chunk, as_floats, as_list
from waitstream.intake.limits import DEFAULT_LIMITS, check_allowance
from waitstream.intake.wording import EMPTY_TEXTS, label, restore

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
_NOBODY = EMPTY_TEXTS.union(
    NOBODY,
    ("0", "-1"),
    *((w, w.title(), w.upper()) for w in ("true", "false", "yes", "no", "new", "returning")),
)
_NO_VALUE = sorted(EMPTY_TEXTS | NOBODY | {"0", "-1"})
_FEWEST_VALUES = 20
_CONVINCING = 15
"""Rows that chance would put in another arm than their value's. None is, once in three million."""
_LEAK = 1 / 20
"""The share of those that may be, as a few accounts are through a fault."""
_ROWS_TO_SHOW_REPEATS = 2**17
_MOST_DIGITS = 15
_SPREAD = 0x9E3779B97F4A7C15


def unit_named(header: str) -> str | None:
    """The kind of unit whose ids a column of this name holds.

    >>> unit_named("User ID"), unit_named("visitorId"), unit_named("store_id")
    ('user', 'visitor', None)
    """
    return _UNIT_NAMES.get(_SEPARATORS.sub("", fold(header[:100])))


class UnitColumn(NamedTuple):
    """A column that is named like the id of a kind of unit."""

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
    """Keeps the lowest-ranked values of an input's `UnitColumn`, chunk by chunk."""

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


class ClusterSearch:
    """Looks for an unused column whose values repeat, and each keep to one arm.

    Most columns are cleared by their first chunk. One is only ever blamed on all of its rows.
    """

    def __init__(self) -> None:
        self._hashes: dict[str, list[NDArray[Any]]] = {}
        self._cleared: set[str] = set()
        self._arms: list[NDArray[Any]] = []
        self._size = self._next_look = 0

    def add(self, chunk: Chunk, unread: Mapping[int, str], arms: NDArray[Any]) -> None:
        for name, place in {name: place for place, name in unread.items()}.items():
            if name not in self._cleared and chunk.size:
                check_allowance()
                parts = self._hashes.setdefault(name, [])
                gap = np.zeros(self._size - sum(map(len, parts)), np.uint64)
                parts += [gap, _hashes(chunk.read([place])[0])]
        self._arms.append(arms)
        self._size += chunk.size
        if self._size >= self._next_look and self._hashes:
            self._next_look, every = 2 * self._size, np.concatenate(self._arms)
            for name in list(self._hashes):
                values, repeats, expected, strayed = self._spread(name, every)
                is_mixed = strayed > max(_CONVINCING, 4 * _LEAK * expected)
                if is_mixed or (self._size >= _ROWS_TO_SHOW_REPEATS and values and not repeats):
                    self._cleared.add(name)
                    del self._hashes[name]

    def find(self, arms: NDArray[Any], arm_count: int) -> tuple[str, int] | None:
        """Such a column, and its number of values. Rows whose arm is negative do not count."""
        found = []
        for name in self._hashes:
            values, _, expected, strayed = self._spread(name, arms)
            many = values >= max(_FEWEST_VALUES, arm_count + 1)
            if many and expected >= _CONVINCING and strayed <= _LEAK * expected:
                found.append((name, values))
        return min(found, key=lambda each: each[1], default=None)

    @property
    def has_suspects(self) -> bool:
        return bool(self._hashes)

    def _spread(self, name: str, arms: NDArray[Any]) -> tuple[int, int, float, float]:
        """The values, the repeats, and how far rows stray from their value's arm.

        That is the Gini impurity of the arms within each value: as chance would have it, and as is.
        """
        hashes = np.concatenate(self._hashes[name])
        arms = arms[: len(hashes)]
        counted = (hashes != 0) & (arms >= 0)
        # The arm takes the place of the hash's last bits, so that one sort groups by both.
        cells = hashes[counted] >> np.uint64(16) << np.uint64(16) | arms[counted].astype(np.uint64)
        cells, counts = np.unique(cells, return_counts=True)
        if not len(cells):
            return 0, 0, 0.0, 0.0
        starts = np.flatnonzero(np.diff(cells >> np.uint64(16), prepend=np.uint64(1)) != 0)
        sizes = np.add.reduceat(counts, starts)
        strayed = (sizes - np.add.reduceat(counts**2.0, starts) / sizes).sum()
        shares = np.bincount(arms[counted]) / counts.sum()
        repeats = int(counts.sum()) - len(starts)
        # One value that repeats may be a word for nobody, so the commonest proves nothing.
        expected = (repeats - int(sizes.max()) + 1) * float(1 - shares @ shares)
        return len(starts), repeats, expected, float(strayed)


def _hashes(cells: Cells) -> NDArray[np.uint64]:
    """A hash of each cell, which is 0 if it names nobody."""
    if isinstance(cells, np.ndarray):
        cells = pl.Series(cells, nan_to_null=True)
        return np.where(cells.is_null().to_numpy(), np.uint64(0), cells.hash(1).to_numpy())
    if isinstance(cells, list):
        texts = ("" if isinstance(cell, list | dict) else label(cell) for cell in cells)
        cells = pl.Series(list(map(storable, texts)), dtype=pl.String)
    nobody = cells.is_in(_NO_VALUE).fill_null(True).to_numpy()
    return np.where(nobody, np.uint64(0), cells.hash(1).to_numpy())


def _cell(cells: Cells, row: int) -> Any:
    return cells.item(row) if isinstance(cells, np.ndarray) else cells[row]


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _word(text: str) -> int:
    """An id as an integer: its own value if it is a number, which is quick, or else its CRC."""
    is_number = text.isdigit() and text.isascii() and len(text) <= _MOST_DIGITS
    return int(text) if is_number else crc32(_bytes(text))


def _words(cells: Cells) -> NDArray[np.uint64]:
    """Each cell's `_word`, or 0 if it names nobody."""
    numbers = as_floats(cells) if isinstance(cells, pl.Series) else cells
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
