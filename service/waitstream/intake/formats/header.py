"""Find the header among the first rows of a sheet or a delimited text, below any title."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

from waitstream.analysis.names import fold_header
from waitstream.analysis.presentation.numbers import counted
from waitstream.intake.wording import restore
from waitstream.stats.results import DataWarning

SEARCHED_ROWS = 100
_TOTALS = re.compile(r"(?:grand |sub)?totals?:?|sum:?|summe:?|gesamt:?", re.IGNORECASE)
TOTALS_COMPLAINT = "looks like a row of totals, not an observation"


def hits(row: Sequence[str], wanted: Collection[str]) -> int:
    """How many of the wanted columns a row names."""
    folded, cells = _folded(tuple(wanted)), [cell for cell in row if len(cell) < 1000]
    # One look at the whole row rules out nearly every row of data.
    if not folded or not any(map(fold_header(" ".join(cells)).__contains__, folded)):
        return 0
    return len(folded & {fold_header(restore(cell)) for cell in cells})


@lru_cache(maxsize=64)
def _folded(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(fold_header, names))


def wanted_places(names: Sequence[str], wanted: Collection[str]) -> list[int]:
    """The positions of the wanted columns, or of all if `wanted` is empty."""
    folded = _folded(tuple(wanted))
    return [place for place, name in enumerate(names) if not folded or fold_header(name) in folded]


def filled(row: Sequence[str]) -> int:
    return sum(map(bool, map(str.strip, row)))


def header_position(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> int:
    """The first row that names the most wanted columns, or else that is as wide as the data."""
    widths = [filled(row) for row in rows]
    common = Counter(width for width in widths if width).most_common(1)
    usual = common[0][0] if common else 0
    # A leftover index column has no name.
    needed = usual - (usual > 2)
    ranks = [
        (hits(row, wanted), width >= needed and not "".join(row[:1]).startswith("# "))
        for row, width in zip(rows, widths, strict=True)
    ]
    return ranks.index(max(ranks))


def notices_above(rows: Sequence[Sequence[str]], position: int) -> list[DataWarning]:
    """A warning if rows above the header look like data, and not like a title."""
    width = filled(rows[position])
    count = sum(
        filled(row) >= width and any(cell.strip()[:1].isdigit() for cell in row)
        for row in rows[:position]
    )
    message = f"Ignored {counted(count, 'row')} above the header."
    return [DataWarning(code="rows_above_header", message=message)] if count else []


def ends_in_totals(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the last row is one of totals. It is not if earlier rows start alike."""
    return bool(rows) and is_totals(rows[-1]) and not any(map(is_totals, rows[-SEARCHED_ROWS:-1]))


def is_totals(row: Sequence[str]) -> bool:
    first = next((cell.strip() for cell in row if cell.strip()), "")
    return bool(_TOTALS.fullmatch(first))
