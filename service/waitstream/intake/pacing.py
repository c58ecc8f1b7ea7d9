"""Lets a server stop a read that takes too long, or whose client has left.

A thread cannot be killed, so the readers call `check` between pieces of bounded size.
"""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Result = TypeVar("Result")


class Interrupted(Exception):
    """The read went past its `Allowance`, or was cancelled."""


@dataclass
class Allowance:
    """The time and the unpacked bytes that one read may take."""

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


def check(size: int = 0) -> None:
    """Raise `Interrupted` if this read must stop. `size` is how much it has unpacked."""
    own = _current.get()
    if own is not None and (own.cancelled or size > own.size or time.monotonic() > own.deadline):
        raise Interrupted
