"""Excel workbooks."""

import io
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import IO, Any

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from waitstream.core.errors import InvalidObservations
from waitstream.intake.chunks import Cells, Chunk, header_chunk
from waitstream.intake.formats import header
from waitstream.intake.limits import Limits
from waitstream.intake.wording import label, listing, matches, quote

_CELLS_AT_ONCE = 2**19


def workbook_chunks(
    stream: IO[bytes], sheet_name: str | None, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    sheet = _choose(CalamineWorkbook.from_filelike(io.BytesIO(stream.read())), sheet_name, wanted)
    limits.enforce(rows=sheet.height - header.SEARCHED_ROWS, columns=sheet.width)
    limits.enforce(cells=sheet.height * sheet.width)
    rows = _rows(sheet)
    top = list(islice(rows, header.SEARCHED_ROWS))
    texts = [list(map(label, row)) for _, row in top]
    position = header.header_position(texts, wanted)
    names = tuple(texts[position])
    warnings = header.notices_above(texts, position)
    yield header_chunk(names, warnings)
    part = top[position + 1 :]
    while following := list(islice(rows, _CELLS_AT_ONCE // len(names) + 1)):
        yield _chunk(names, part, last=False)
        part = following
    yield _chunk(names, part, last=True)


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not blank, each with the number that Excel shows beside it."""
    for number, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        if any(type(cell) is not str or cell.strip() for cell in row):
            yield number, row


def _chunk(names: tuple[str, ...], part: list[tuple[int, list[Any]]], *, last: bool) -> Chunk:
    rows = [row for _, row in part]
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


def _choose(book: CalamineWorkbook, name: str | None, wanted: Collection[str]) -> CalamineSheet:
    """The sheet that is named, or else the one that has the most of the wanted columns."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if name is not None:
        every = [sheet.name for sheet in sheets]
        names = [every[place] for place in matches(name, every)]
        if not names:
            raise InvalidObservations(
                f"There is no sheet {quote(name)}. The sheets are {listing(every)}."
            )
    best: CalamineSheet | None = None
    ranks = {}
    for candidate in names:
        sheet = book.get_sheet_by_name(candidate)
        top = [list(map(label, row)) for _, row in islice(_rows(sheet), header.SEARCHED_ROWS)]
        if top:
            # A cover page has no table.
            is_table = sum(header.filled(row) > 1 for row in top) > 1
            ranks[candidate] = max(header.hits(row, wanted) for row in top), is_table
            best = sheet if ranks[candidate] == max(ranks.values()) else best
    if best is None:
        raise InvalidObservations(f"The {'workbook' if name is None else 'sheet'} is empty.")
    tied = [candidate for candidate, rank in ranks.items() if rank == ranks[best.name]]
    if len(tied) > 1:
        raise InvalidObservations(
            f"The data could be on the sheet {listing(tied, 'or')}. Choose with `sheet=NAME`."
        )
    return best
