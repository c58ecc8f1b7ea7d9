"""Excel workbooks."""

import io
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import IO, Any

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from waitstream.analysis.names import fold, fold_header
from waitstream.errors import InvalidObservations
from waitstream.intake.chunks import Cells, Chunk, header_chunk
from waitstream.intake.formats import header
from waitstream.intake.formats.formulas import uncalculated_cells
from waitstream.intake.limits import Limits
from waitstream.intake.wording import label, listing, matches, quote

_CELLS_AT_ONCE = 2**19
_ALL_SHEETS, _SHEET_COLUMN = "all", "sheet"


def workbook_chunks(
    stream: IO[bytes], sheet_name: str | None, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    data = stream.read()
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets, stacked = _choose(book, sheet_name, wanted)
    height = sum(sheet.height for sheet in sheets)
    width = max(sheet.width for sheet in sheets)
    limits.enforce(rows=height - len(sheets) * header.SEARCHED_ROWS, columns=width)
    limits.enforce(cells=height * width)
    for sheet in sheets:
        yield from _sheet_chunks(data, sheet, wanted, stacked=stacked)


def _sheet_chunks(
    data: bytes, sheet: CalamineSheet, wanted: Collection[str], *, stacked: bool
) -> Iterator[Chunk]:
    rows = _rows(sheet)
    top = list(islice(rows, header.SEARCHED_ROWS))
    texts = [list(map(label, row)) for _, row in top]
    position = header.header_position(texts, wanted)
    names = tuple(texts[position])
    _refuse_uncalculated(data, sheet, names, wanted)
    added = [sheet.name] * stacked
    names += (_SHEET_COLUMN,) * stacked
    yield header_chunk(names, header.notices_above(texts, position))
    part = top[position + 1 :]
    while following := list(islice(rows, _CELLS_AT_ONCE // len(names) + 1)):
        yield _chunk(names, part, added, last=False)
        part = following
    yield _chunk(names, part, added, last=True)


def _refuse_uncalculated(
    data: bytes, sheet: CalamineSheet, names: Sequence[str], wanted: Collection[str]
) -> None:
    cells = uncalculated_cells(io.BytesIO(data), sheet.name)
    first_column = sheet.start[1] if sheet.start else 0
    for place in header.wanted_places(names, wanted):
        if address := cells.get(first_column + place):
            raise InvalidObservations(
                f"The formulas in the column {quote(names[place])} have no stored values, as in "
                f"cell {address} of the sheet {quote(sheet.name)}. Open the file in Excel and save "
                "it first. In LibreOffice, recalculate with Ctrl+Shift+F9 before you save."
            )


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not blank, each with the number that Excel shows beside it."""
    for number, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        if any(type(cell) is not str or cell.strip() for cell in row):
            yield number, row


def _chunk(
    names: tuple[str, ...], part: list[tuple[int, list[Any]]], added: list[str], *, last: bool
) -> Chunk:
    """`added` are cells to put at the end of each row."""
    rows = [row + added if added else row for _, row in part]
    broken = {}
    if last and header.ends_in_totals(
        [list(map(label, row)) for row in rows[-header.SEARCHED_ROWS :]]
    ):
        broken[len(rows) - 1] = header.TOTALS_COMPLAINT
        rows[-1] = [""] * len(names)

    def read(places: Sequence[int]) -> list[Cells]:
        return [[row[place] for row in rows] for place in places]

    lines = np.array([number for number, _ in part], int)
    return Chunk(names, len(rows), read, lines, broken, point_is_decimal=False)


def _choose(
    book: CalamineWorkbook, name: str | None, wanted: Collection[str]
) -> tuple[list[CalamineSheet], bool]:
    """The sheets to read, and whether they are stacked.

    Unless one is named, they are those with the most of the wanted columns.
    """
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    every = [sheet.name for sheet in sheets]
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    named = [] if name is None else [every[place] for place in matches(name, every)]
    stacked = name is not None and not named
    if name is not None and stacked and fold(name) != _ALL_SHEETS:
        raise InvalidObservations(
            f"There is no sheet {quote(name)}. The sheets are {listing(every)}."
        )
    best: list[CalamineSheet] = []
    best_rank = -1, False
    headers: set[frozenset[str]] = set()
    for candidate in named or names:
        sheet = book.get_sheet_by_name(candidate)
        top = [list(map(label, row)) for _, row in islice(_rows(sheet), header.SEARCHED_ROWS)]
        if not top:
            continue
        # A cover page has no table.
        is_table = sum(header.filled(row) > 1 for row in top) > 1
        rank = max(header.hits(row, wanted) for row in top), is_table
        if rank > best_rank:
            best, best_rank, headers = [], rank, set()
        if rank == best_rank:
            best.append(sheet)
            columns = top[header.header_position(top, wanted)]
            headers.add(frozenset(map(fold_header, columns)) - {""})
    if not best:
        raise InvalidObservations(f"The {'sheet' if named else 'workbook'} is empty.")
    tied = [sheet.name for sheet in best]
    if len(headers) > 1:
        raise InvalidObservations(
            f"The data could be on the sheet {listing(tied, 'or')}, whose columns differ. "
            "Choose with `sheet=NAME`."
        )
    if len(best) > 1 and not stacked:
        raise InvalidObservations(
            f"The sheets {listing(tied)} have the same columns. If each holds one arm, set "
            f"`sheet={_ALL_SHEETS}` and `arm={_SHEET_COLUMN}`. If they name the arms in a column, "
            f"stack them with `sheet={_ALL_SHEETS}`, or choose one with `sheet=NAME`."
        )
    return best, stacked
