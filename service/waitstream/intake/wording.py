"""Users' text: how it is matched, and how it appears in a message."""

import re
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

from waitstream.analysis.names import fold, fold_header

_LONGEST_SHOWN = 60
_MOST_LISTED = 30
_FORMULA = re.compile(r"'*[=+\-@\t\r＝＋－＠]")
EMPTY_WORDS = frozenset(
    {"", "-", "–", "—", ".", "\\n"}
    | {"na", "n/a", "#n/a", "<na>", "null", "none", "nil", "nan", "nat"}
)
"""What stands for an empty cell in any kind of column."""
EMPTY_TEXTS = frozenset(
    "".join(letters)
    for word in EMPTY_WORDS
    for letters in product(*zip(word, word.upper(), strict=True))
)
"""The same in every letter case."""


def is_empty(text: str) -> bool:
    """
    >>> is_empty(" n/A"), is_empty("-"), is_empty("0")
    (True, True, False)
    """
    return text.strip() in EMPTY_TEXTS


def is_word(text: str) -> bool:
    """Whether text has letters and no digit, unlike a mistyped number."""
    return len(text) <= 100 and any(map(str.isalpha, text)) and not any(map(str.isdigit, text))


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The positions of the closest spellings of `name` among `names`."""
    for spelling in (str, str.strip, fold, fold_header):
        wanted = spelling(name)
        if found := [i for i, other in enumerate(names) if spelling(other) == wanted]:
            return found
    return []


def label(cell: Any) -> str:
    """A cell as text, in which 1, 1.0 and "1" are the same."""
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or (isinstance(cell, float) and cell != cell):
        return ""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, bytes):
        return cell.hex()
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def defuse(text: str) -> str:
    """Text that a spreadsheet shows and does not run. `restore` is the inverse."""
    return "'" + text if _FORMULA.match(text) else text


def restore(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def printable(text: str) -> str:
    """Text without control characters or lone surrogates, which terminals and JSON mind."""
    return text if text.isprintable() else "".join(map(_printable_character, text))


def _printable_character(character: str) -> str:
    return character if character.isprintable() else ascii(character)[1:-1]


def quote(cell: Any) -> str:
    if isinstance(cell, list | tuple | dict):
        return "an object" if isinstance(cell, dict) else "a list"
    text = str(cell)
    shown = printable(text[:_LONGEST_SHOWN]) + "…" * (len(text) > _LONGEST_SHOWN)
    return f'"{shown}"' if isinstance(cell, str) else shown


def listing(names: Iterable[str], last: str = "and") -> str:
    every = list(names)
    shown = [quote(name) for name in every[:_MOST_LISTED]]
    if len(every) > _MOST_LISTED:
        shown.append(f"{len(every) - _MOST_LISTED:,} more")
    return f"{', '.join(shown[:-1])} {last} {shown[-1]}" if len(shown) > 1 else "".join(shown)
