"""How much one request may hold."""

from dataclasses import dataclass

from waitstream.errors import LimitExceeded

MEBIBYTE = 2**20
_LINES_A_ROW = 4
_SPARE_LINES = 10_000
_NOUNS = {
    "body_bytes": "bytes",
    "unpacked_bytes": "bytes once unpacked",
    "row_bytes": "bytes in one row",
    "rows": "rows",
    "columns": "columns",
    "cells": "cells",
    "depth": "levels of JSON nesting",
}
_ADVICE = {
    "columns": "Leave out the columns that the test does not use.",
    "row_bytes": "Leave out the long cells, and check that each row ends with a line break.",
    "depth": "Send flat rows.",
}


@dataclass(frozen=True)
class Limits:
    body_bytes: int = 256 * MEBIBYTE
    unpacked_bytes: int = 256 * MEBIBYTE
    row_bytes: int = 4 * MEBIBYTE
    rows: int = 2_000_000
    columns: int = 2_000
    cells: int = 50_000_000
    depth: int = 32
    id_length: int = 256

    def enforce(self, **sizes: int) -> None:
        """Refuse the input if one of the sizes is above the limit of the same name."""
        for name, size in sizes.items():
            limit = getattr(self, name)
            if size > limit:
                advice = _ADVICE.get(name, "Send it in several requests.")
                raise LimitExceeded(f"The data has more than {limit:,} {_NOUNS[name]}. {advice}")

    def enforce_lines(self, lines: int) -> None:
        """Refuse a text of far more lines than rows are allowed. Blank lines take time too."""
        self.enforce(rows=(lines - _SPARE_LINES) // _LINES_A_ROW)


DEFAULT_LIMITS = Limits()
LOCAL_LIMITS = Limits(
    body_bytes=2**62, unpacked_bytes=2**62, row_bytes=2**62, rows=2**31 - 1, cells=2**62
)
"""For the user's own data on the user's own machine."""
