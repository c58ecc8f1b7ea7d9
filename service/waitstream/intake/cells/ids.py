"""The id of each row. Ids are text: 007 is not 7."""

import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import count
from operator import eq
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from waitstream.errors import InvalidInput, Problem
from waitstream.intake.cells.column import ColumnReader
from waitstream.intake.chunks import Cells, Chunk, as_list
from waitstream.intake.identity import KEY, id_keys
from waitstream.intake.limits import DEFAULT_LIMITS
from waitstream.intake.wording import EMPTY_TEXTS, label, quote, restore

_UNSTORABLE = re.compile(r"[\x00-\x1f\ud800-\udfff]")
_ROUNDED = re.compile(r"[1-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_WHOLE_DECIMAL = re.compile(r"^(0|[1-9][0-9]*+)\.0+$", re.MULTILINE)
"""How a column of decimals, or of whole numbers with a gap, is written to CSV."""
_HARMLESS = bytes(code for code in range(ord(" "), ord("~") + 1) if code not in b"'+.")
_LARGEST_EXACT = 1e15
"""A spreadsheet keeps 15 digits."""
NOBODY = frozenset(
    spelling
    for word in ("undefined", "[object Object]", "anonymous", "guest", "unknown", "(not set)")
    for spelling in (word, word.lower(), word.title(), word.upper())
) | {str(UUID(int=0))}
"""What programs write in place of a unit's id when they have none."""


def id_text(cell: Any) -> str:
    """A cell as an id's text, which is the same whichever format the cell came in.

    >>> id_text(Decimal("7.000")), id_text("7.0"), id_text(bytes(range(16)))
    ('7', '7', '00010203-0405-0607-0809-0a0b0c0d0e0f')
    """
    if isinstance(cell, Decimal) and cell.is_finite() and abs(cell.adjusted()) < 100:
        digits = f"{cell:f}"
        return digits.rstrip("0").rstrip(".") if "." in digits else digits
    if isinstance(cell, bytes):
        with suppress(UnicodeDecodeError):
            if not _UNSTORABLE.search(text := cell.decode().strip()):
                return text
        return str(UUID(bytes=cell)) if len(cell) == 16 else cell.hex()
    text = label(cell)
    return whole[1] if (whole := _WHOLE_DECIMAL.fullmatch(text)) else text


def read_id(cell: Any, longest: int) -> str | None:
    """The id as text, or None if there is none. A `ValueError` says why it cannot be one."""
    if isinstance(cell, bool | list | dict):
        raise ValueError(f"an id is text or a number, not {quote(cell)}")
    if isinstance(cell, float) and abs(cell) >= _LARGEST_EXACT:
        raise ValueError(f"the id {quote(cell)} has lost digits as a number; give it as text")
    text = id_text(cell)
    if len(text) > longest:
        raise ValueError(f"the id {quote(text)} is longer than {longest} characters")
    if not text.isprintable() and _UNSTORABLE.search(text):
        raise ValueError(f"the id {quote(text)} holds a control character")
    if "E+" in text and _ROUNDED.fullmatch(text):
        raise ValueError(f"a spreadsheet has rounded the id {quote(text)}; save ids as text")
    # Were NULL an id, all rows without one would count as a single unit.
    return None if text in EMPTY_TEXTS else text


def read_ids(given: Sequence[str | int], field: str) -> list[str]:
    """The distinct ids of a request's list, in order of text."""
    ids = set()
    for place, cell in enumerate(given):
        try:
            if (text := read_id(cell, DEFAULT_LIMITS.id_length)) is None:
                raise ValueError("is empty")
        except ValueError as error:
            problem = Problem(str(error), f"{field}.{place}")
            raise InvalidInput(f"{problem}.", [problem]) from None
        ids.add(text)
    return sorted(ids)


def read_id_cells(cells: Cells, longest: int, chunk: Chunk) -> tuple[list[Any], dict[int, str]]:
    """Each cell's id or None, and by position what is wrong with the cells that cannot be ids."""
    given = as_list(cells)
    if (plain := _plain_ids(given, longest)) is not None:
        return plain, {}
    ids: list[str | None] = [None] * len(given)
    complaints = {}
    for position, cell in enumerate(given):
        if chunk.defused and cell:
            cell = restore(cell.strip())
        try:
            ids[position] = read_id(cell, longest)
        except ValueError as error:
            complaints[position] = str(error)
    return ids, complaints


def _plain_ids(cells: list[Any], longest: int) -> list[str] | None:
    """The fast path: the ids, if one look at their joined text shows that all are in order."""
    kinds = set(map(type, cells))
    if kinds not in ({int}, {str}):
        return None
    ids = list(map(str if kinds == {int} else str.strip, cells))
    text = "".join(ids)
    if rest := text.encode(errors="surrogatepass").translate(None, _HARMLESS):
        if not text.isprintable() or b"'" in rest or "E+" in text:
            return None
        if ".0" in text and _WHOLE_DECIMAL.search("\n".join(ids)):
            return None
    return ids if max(map(len, ids)) <= longest and EMPTY_TEXTS.isdisjoint(ids) else None


class IdReader(ColumnReader):
    """Gives the ids, or with `digests` only their digests, which take far less memory."""

    def __init__(self, name: str, longest: int, *, digests: bool) -> None:
        super().__init__(name)
        self.dtype = KEY if digests else object
        self._longest = longest
        self.counts_rows = True
        """Whether the ids so far are 1, 2, 3 and so on, or 0, 1, 2."""
        self._from_zero = False

    def convert(self, cells: Cells, chunk: Chunk) -> NDArray[Any]:
        ids, complaints = read_id_cells(cells, self._longest, chunk)
        self.reject_each(complaints, len(ids))
        if ids and self.counts_rows:
            self._from_zero |= not self.size and ids[0] == "0"
            numbers = map(str, count(self.size + (not self._from_zero)))
            self.counts_rows = all(map(eq, ids, numbers))
        return np.fromiter(ids, object, len(ids)) if self.dtype is object else id_keys(ids)
