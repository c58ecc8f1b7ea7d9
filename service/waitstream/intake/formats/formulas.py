"""Find a workbook's formulas that were never calculated.

A library that writes a formula stores no result, or a 0, and leaves the work to Excel. The
decoder sees only that stand-in.
"""

import re
import zipfile
from typing import IO
from xml.etree import ElementTree

_FORMULA = re.compile(
    rb"<(?:\w{1,10}:)?c (?P<attributes>[^<>]{1,500})>\s*"
    rb"<(?:\w{1,10}:)?f\b[^<>]*+>(?:(?<=/>)|[^<]*+</[^<>]*+>)\s*+"
    rb"(?:<(?:\w{1,10}:)?v\b[^<>]*+>(?P<value>[^<]*+))?"
)
_ANY_FORMULA = re.compile(rb"[<:]f[ >/]")
_ADDRESS = re.compile(rb"""\br=["']([A-Z]{1,3})([0-9]+)""")
_IS_TEXT = re.compile(rb"""\bt=["']str""")


def uncalculated_cells(stream: IO[bytes], sheet_name: str) -> dict[int, str]:
    """The address of the first such formula in each column that has one, by position from 0."""
    with zipfile.ZipFile(stream) as archive:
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
