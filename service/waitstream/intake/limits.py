"""How much one request may hold, and how long reading it may take."""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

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
    part_cells: int = 2**20
    """A part of a request's events has about this many cells, or 16 times as many bytes of text."""
    isolate: bool = True
    """Whether input that could exhaust the memory must be read in a child process."""

    def enforce(self, **sizes: int) -> None:
        """Refuse the input if one of the sizes is above the limit of the same name."""
        for name, size in sizes.items():
            if size > getattr(self, name):
                raise self.exceeded(name)

    def exceeded(self, name: str) -> LimitExceeded:
        limit, advice = getattr(self, name), _ADVICE.get(name, "Send it in several requests.")
        return LimitExceeded(f"The data has more than {limit:,} {_NOUNS[name]}. {advice}")

    def enforce_lines(self, lines: int) -> None:
        """Refuse a text of far more lines than rows are allowed. Blank lines take time too."""
        self.enforce(rows=(lines - _SPARE_LINES) // _LINES_A_ROW)


DEFAULT_LIMITS = Limits()
LOCAL_LIMITS = Limits(
    body_bytes=2**62,
    unpacked_bytes=2**62,
    row_bytes=2**62,
    rows=2**31 - 1,
    cells=2**62,
    part_cells=2**62,
    isolate=False,
)
"""For the user's own data on the user's own machine."""


Result = TypeVar("Result")


class NeedsIsolation(Exception):
    """Under `Limits.isolate`, this input cannot be read here. The text names its format."""


class Interrupted(Exception):
    """The read went past its `Allowance`, or was cancelled."""


@dataclass
class Allowance:
    """The time and the unpacked bytes that one read may take.

    A thread cannot be killed, so the readers call `check_allowance` between bounded pieces.
    """

    seconds: float
    size: float = math.inf
    cancelled: bool = False
    """Any thread may set it."""
    deadline: float = math.inf

    def run(self, read: Callable[[], Result]) -> Result:
        self.deadline = time.monotonic() + self.seconds
        token = _current.set(self)
        try:
            return read()
        finally:
            _current.reset(token)


_current: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


def check_allowance(size: int = 0) -> None:
    """Raise `Interrupted` if this read must stop. `size` is how much it has unpacked."""
    own = _current.get()
    if own is not None and (own.cancelled or size > own.size or time.monotonic() > own.deadline):
        raise Interrupted
