"""Excel workbooks."""

import io
import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from waitstream.analysis.names import fold, fold_header
from waitstream.errors import InvalidObservations
from waitstream.intake.chunks import Cells, Chunk, header_chunk
from waitstream.intake.formats import header
from waitstream.intake.limits import Limits
from waitstream.intake.wording import label, listing, matches, quote
from waitstream.reading_options import Remedy, option

_CELLS_AT_ONCE = 2**19
_ALL_SHEETS, _SHEET_COLUMN = "all", "sheet"
_FORMULA = re.compile(
    rb"<(?:\w{1,10}:)?c (?P<attributes>[^<>]{1,500})>\s*"
    rb"<(?:\w{1,10}:)?f\b[^<>]*+>(?:(?<=/>)|[^<]*+</[^<>]*+>)\s*+"
    rb"(?:<(?:\w{1,10}:)?v\b[^<>]*+>(?P<value>[^<]*+))?"
)
_ANY_FORMULA = re.compile(rb"[<:]f[ >/]")
_ADDRESS = re.compile(rb"""\br=["']([A-Z]{1,3})([0-9]+)""")
_IS_TEXT = re.compile(rb"""\bt=["']str""")


class _Sheet:
    """A sheet's rows that are not blank, and the header among the first of them."""

    def __init__(self, cells: CalamineSheet, wanted: Collection[str]) -> None:
        self.cells, self.name = cells, cells.name
        self.top = [list(map(label, row)) for _, row in islice(self.rows(), header.SEARCHED_ROWS)]
        self.position = header.header_position(self.top, wanted) if self.top else 0

    @property
    def names(self) -> list[str]:
        return self.top[self.position]

    def rows(self) -> Iterator[tuple[int, list[Any]]]:
        """Each with the number that Excel shows beside it."""
        for number, row in enumerate(self.cells.iter_rows() if self.cells.height else (), 1):
            if any(type(cell) is not str or cell.strip() for cell in row):
                yield number, row

    def chunks(self, *, stacked: bool) -> Iterator[Chunk]:
        """If sheets are `stacked`, a last column has this one's name."""
        names = (*self.names, _SHEET_COLUMN) if stacked else tuple(self.names)
        yield header_chunk(names, header.notices_above(self.top, self.position))
        rows, size = islice(self.rows(), self.position + 1, None), _CELLS_AT_ONCE // len(names) + 1
        part = list(islice(rows, size))
        while part:
            following = list(islice(rows, size))
            table = [[*row, self.name] if stacked else row for _, row in part]
            last_rows = [list(map(label, row)) for row in table[-header.SEARCHED_ROWS :]]
            broken = {}
            if not following and header.ends_in_totals(last_rows):
                broken[len(table) - 1], table[-1] = header.TOTALS_COMPLAINT, [""] * len(names)
            lines = np.array([number for number, _ in part], int)
            read = partial(_columns, table)
            yield Chunk(names, len(table), read, lines, broken, point_is_decimal=False)
            part = following


def _columns(rows: list[list[Any]], places: Sequence[int]) -> list[Cells]:
    return [[row[place] for row in rows] for place in places]


def workbook_chunks(
    stream: IO[bytes], sheet_name: str | None, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    data = stream.read()
    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.enforce(unpacked_bytes=sum(member.file_size for member in archive.infolist()))
    if archive.testzip() is not None:  # It reads each member, and so checks its stated size.
        raise zipfile.BadZipFile("a checksum is wrong")
    sheets, stacked = _choose(CalamineWorkbook.from_filelike(io.BytesIO(data)), sheet_name, wanted)
    height = sum(sheet.cells.height for sheet in sheets)
    width = max(sheet.cells.width for sheet in sheets)
    rows = height - len(sheets) * header.SEARCHED_ROWS
    limits.enforce(rows=rows, columns=width, cells=height * width)
    for sheet in sheets:
        uncalculated = _uncalculated_cells(archive, sheet.name)
        first_column = sheet.cells.start[1] if sheet.cells.start else 0
        for place in header.wanted_places(sheet.names, wanted):
            if address := uncalculated.get(first_column + place):
                raise InvalidObservations(
                    f"The formulas in the column {quote(sheet.names[place])} have no stored "
                    f"values, as in cell {address} of the sheet {quote(sheet.name)}. Open the file "
                    "in Excel and save it first. In LibreOffice, recalculate with Ctrl+Shift+F9 "
                    "before you save."
                )
        yield from sheet.chunks(stacked=stacked)


def _choose(
    book: CalamineWorkbook, name: str | None, wanted: Collection[str]
) -> tuple[list[_Sheet], bool]:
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
    best: list[_Sheet] = []
    best_rank = -1, False
    for candidate in named or names:
        sheet = _Sheet(book.get_sheet_by_name(candidate), wanted)
        if sheet.top:
            is_table = sum(header.filled(row) > 1 for row in sheet.top) > 1  # Unlike a cover page.
            rank = header.hits(sheet.names, wanted), is_table
            if rank >= best_rank:
                best, best_rank = [*best, sheet] if rank == best_rank else [sheet], rank
    if not best:
        raise InvalidObservations(f"The {'sheet' if named else 'workbook'} is empty.")
    tied = [sheet.name for sheet in best]
    if len({frozenset(map(fold_header, sheet.names)) - {""} for sheet in best}) > 1:
        raise InvalidObservations(
            f"The data could be on the sheet {listing(tied, 'or')}, whose columns differ. "
            f"Choose with {option('sheet', 'NAME')}.",
            remedies=[Remedy("sheet", name) for name in tied],
        )
    if len(best) > 1 and not stacked:
        raise InvalidObservations(
            f"The sheets {listing(tied)} have the same columns. If each holds one arm, set "
            f"{option('sheet', _ALL_SHEETS)} and {option('arm', _SHEET_COLUMN)}. If they name the "
            f"arms in a column, stack them with {option('sheet', _ALL_SHEETS)}, or choose one with "
            f"{option('sheet', 'NAME')}.",
            remedies=[Remedy("sheet", name) for name in (_ALL_SHEETS, *tied)],
        )
    return best, stacked


def _uncalculated_cells(archive: zipfile.ZipFile, sheet_name: str) -> dict[int, str]:
    """The address of each column's first formula that was never calculated, by position from 0.

    A library that writes a formula stores no result, or a 0, and leaves the work to Excel.
    """
    try:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        text = archive.read(_sheet_path(archive, book, sheet_name))
    except (KeyError, StopIteration):
        return {}  # Not the XML format: Excel itself wrote it.
    if not _ANY_FORMULA.search(text):
        return {}
    settings = book.find("{*}calcPr")
    left_to_excel = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")
    without_value: dict[int, str] = {}
    zeros: dict[int, str] = {}
    calculated: set[int] = set()
    for cell in _FORMULA.finditer(text):
        if not (address := _ADDRESS.search(cell["attributes"])):
            continue
        column, value = _position(address[1]), (cell["value"] or b"").strip()
        name = (address[1] + address[2]).decode()
        if value == b"0" and left_to_excel:
            zeros.setdefault(column, name)
        elif value or _IS_TEXT.search(cell["attributes"]):
            calculated.add(column)
        else:
            without_value.setdefault(column, name)
    # Beside formulas with other results, a 0 is a result too.
    return {c: name for c, name in zeros.items() if c not in calculated} | without_value


def _sheet_path(archive: zipfile.ZipFile, book: ElementTree.Element, name: str) -> str:
    sheet = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _position(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = number * 26 + letter - ord("A") + 1
    return number - 1
