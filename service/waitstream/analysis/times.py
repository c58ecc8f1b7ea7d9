"""Moments and durations, as users write them and as answers show them."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

SECOND = 1_000_000
DAY = 86_400 * SECOND
LONGEST = 3650 * DAY
_UNITS = {"s": SECOND, "m": 60 * SECOND, "h": 3600 * SECOND, "d": DAY}
_PATTERN = r"([0-9]{1,12}(?:\.[0-9]{1,6})?)([smhd])"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def parse_time(text: Any) -> int:
    """An ISO 8601 date or time, in UTC unless it says otherwise. Raises `ValueError`.

    >>> parse_time("1970-01-01T01:00:01+01:00")
    1000000
    """
    try:
        moment = datetime.fromisoformat(text)
    except (TypeError, ValueError):
        raise ValueError('must be a time such as "2027-01-04T09:00:00Z"') from None
    if not 1970 <= moment.year < 9000:
        raise ValueError("must be in the years 1970 to 8999")
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MICROSECOND


def show_time(time: int) -> str:
    """
    >>> show_time(1_000_000)
    '1970-01-01T00:00:01Z'
    """
    return (_EPOCH + time * _MICROSECOND).isoformat().replace("+00:00", "Z")


def show_second(time: int | None) -> str | None:
    """As a state dates its decisions. The library has no clock, and so no time."""
    return None if time is None else show_time(time - time % SECOND)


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
