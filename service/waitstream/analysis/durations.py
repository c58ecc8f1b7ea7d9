"""Lengths of time, as configurations and settings write them: a number and s, m, h or d."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

SECOND = 1_000_000
DAY = 86_400 * SECOND
LONGEST = 3650 * DAY
_UNITS = {"s": SECOND, "m": 60 * SECOND, "h": 3600 * SECOND, "d": DAY}
_PATTERN = r"([0-9]{1,12}(?:\.[0-9]{1,6})?)([smhd])"


def microseconds(duration: Any) -> int:
    """The length of a duration. Raises `ValueError` for anything else.

    >>> microseconds("1.5m")
    90000000
    """
    found = re.fullmatch(_PATTERN, duration) if isinstance(duration, str) else None
    if found is None:
        raise ValueError('must be a number and s, m, h or d, such as "30m" or "7d"')
    length = round(float(found[1]) * _UNITS[found[2]])
    if length > LONGEST:
        raise ValueError(f"must be at most {LONGEST // DAY}d")
    return length


def is_duration(text: str) -> bool:
    return text[-1:] in _UNITS


def _checked(duration: Any) -> Any:
    microseconds(duration)
    return duration


Duration = Annotated[
    str, BeforeValidator(_checked), WithJsonSchema({"type": "string", "pattern": f"^{_PATTERN}$"})
]
