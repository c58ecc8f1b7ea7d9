"""The present time."""

import time

from waitstream.analysis.times import SECOND, show_time


def microseconds() -> int:
    """Since 1970."""
    return time.time_ns() // 1000


def now() -> str:
    """To the second, as the API writes it."""
    return show_time(microseconds() // SECOND * SECOND)
