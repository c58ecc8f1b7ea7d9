"""Moments as users write them and as answers show them."""

from datetime import UTC, datetime, timedelta
from typing import Any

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
