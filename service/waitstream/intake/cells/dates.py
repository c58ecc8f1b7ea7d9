"""One date or time as people write it. A general parser would guess at 03/04/2026."""

import math
import re
import unicodedata
from datetime import UTC, date, datetime
from functools import lru_cache

ORDERS = ("dmy", "mdy", "ymd")
LOCAL, ZONED, CLOCK = "local", "zoned", "clock"

_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?:(?<=\d)t|\bat |(?<![\d:]))(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    rf"(?: ?(?P<zone>{'|'.join(_ZONES)})\b)?"
    r"(?: ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?\b)?(?: ?\([a-z ]+\)| utc)?"
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\bof\b|\bde\b|[-/.,年月日]")
_EPOCH = date(1970, 1, 1)
_LONGEST = 100


def read_moment(text: str) -> tuple[str, tuple[float, ...]] | None:
    """The kind of time, and its seconds since 1970 under each of `ORDERS`, or NaN.

    >>> read_moment("13/01/1970 1:00 AM")
    ('local', (1040400.0, nan, nan))
    """
    if len(text) > _LONGEST:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        pass
    else:
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return ZONED if moment.tzinfo else LOCAL, (seconds,) * len(ORDERS)
    plain = unicodedata.normalize("NFKD", text.lower())
    text = "".join(character for character in plain if not unicodedata.combining(character))
    kind, seconds = LOCAL, 0.0
    if clock := _CLOCK.search(text):
        seconds = _seconds(clock)
        kind = ZONED if clock["zone"] or clock["sign"] else LOCAL
        text = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
        if not text:
            return CLOCK, (seconds,) * len(ORDERS)
    values = tuple(day * 86400 + seconds for day in _days(text))
    return None if all(map(math.isnan, values)) else (kind, values)


def has_clock(text: str) -> bool:
    """Whether a date that `read_moment` reads has a time of day."""
    return bool(_CLOCK.search(text.lower()) or re.search(r"\d[Tt]\d", text))


def _seconds(clock: re.Match[str]) -> float:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 24) or minute > 59 or second >= 61:
        return math.nan
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    offset = int(clock["hours"] or 0) * 60 + int(clock["minutes"] or 0)
    offset = (-offset if clock["sign"] == "-" else offset) + 60 * _ZONES.get(clock["zone"], 0)
    return (hour * 60 + minute - offset) * 60 + second


@lru_cache(maxsize=4096)
def _days(text: str) -> tuple[float, ...]:
    words = re.findall(r"[0-9]+|[^0-9\s]+", _FILLER.sub(" ", _WEEKDAY.sub("", text)))
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    if len(words) == 2 and len(numbers) == 2 and len(numbers[0]) == 4:
        return (_day(numbers[0], numbers[1], "1"),) * len(ORDERS)
    if len(words) != 3 or len(numbers) < 2:
        return (math.nan,) * len(ORDERS)
    if len(numbers) == 2:
        month = _month(next(word for word in words if word not in numbers))
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return (_day(year, month, day),) * len(ORDERS)
    a, b, c = numbers
    if len(a) == 4:
        return (_day(a, b, c),) * len(ORDERS)
    return _day(c, b, a), _day(c, a, b), _day(a, b, c) if len(c) <= 2 else math.nan


def _month(word: str) -> str:
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return str(found[0]) if len(found) == 1 else "0"


def _day(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4):
        return math.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return (date(century + int(year), int(month), int(day)) - _EPOCH).days
    except (ValueError, OverflowError):
        return math.nan
