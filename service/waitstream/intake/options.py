"""The choices that say how to read a batch: query parameters, or the flags of `analyze`."""

import codecs
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import Annotated, Any, Literal, get_args, get_origin
from zoneinfo import ZoneInfo

from waitstream.analysis.names import fold
from waitstream.errors import InvalidConfig
from waitstream.intake.wording import is_empty, is_word, listing, quote
from waitstream.reading_options import COLUMN_PREFIX, OPTIONS, option

Mark = Literal["point", "comma"]

_SYNONYMS: Mapping[str, Any] = {
    **dict.fromkeys(["true", "1", "yes"], True),
    **dict.fromkeys(["false", "0", "no"], False),
    **{".": "point", ",": "comma", "jsonl": "ndjson"},
}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


def _words(text: str) -> tuple[str, ...]:
    words = tuple(map(fold, text.split(",")))
    if any(is_empty(word) or not is_word(word) for word in words):
        raise InvalidConfig(f"{option('true')} must be a word such as won, not {quote(text)}.")
    return words


def _allocation(text: str) -> tuple[tuple[str, float], ...]:
    weights: list[tuple[str, float]] = []
    unfinished = ""
    for part in text.split(","):
        arm, colon, number = (unfinished + part).rpartition(":")
        try:
            weight = float(number.strip().removesuffix("%")) if colon else math.nan
        except ValueError:
            weight = math.nan
        if 0 <= weight < math.inf:
            weights.append((arm.strip(), weight))
            unfinished = ""
        else:
            # An arm's name may hold a comma.
            unfinished += part + ","
    if unfinished:
        raise InvalidConfig(
            f"{option('allocation')} gives each arm a weight of 0 or more, as in "
            f"control:9,treatment:1. It cannot be {quote(text)}."
        )
    return tuple(weights)


def _delimiter(text: str) -> str:
    mark = _DELIMITERS.get(text.lower(), text)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise InvalidConfig(
            f"{option('delimiter')} must be comma, semicolon, tab, pipe or one sign, "
            f"not {quote(text)}."
        )
    return mark


def _encoding(text: str) -> str:
    try:
        name = codecs.lookup(text).name
        # This fails for the codecs that are not character sets, such as zlib and idna.
        "a".encode(name, "replace")
    except (LookupError, ValueError):
        name = None
    if name is None or name in ("punycode", "unicode-escape", "raw-unicode-escape"):
        raise InvalidConfig(
            f"{option('encoding')} must be a name like utf-8 or cp1251, not {quote(text)}."
        )
    return name


def _time_zone(text: str) -> tzinfo:
    try:
        # A query string turns a plus into a space.
        if offset := re.fullmatch(r"([-+ ])(\d\d:\d\d)", text):
            return datetime.strptime((offset[1].strip() or "+") + offset[2], "%z").tzinfo or UTC
        return UTC if fold(text) in ("utc", "z") else ZoneInfo(text.strip())
    except (KeyError, ValueError, OSError):
        raise InvalidConfig(
            f"{option('time_zone')} must be like Europe/Berlin or +02:00, not {quote(text)}."
        ) from None


def _names(text: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, text.split(","))))


@dataclass(frozen=True)
class ReadOptions:
    """How to read a batch. `OPTIONS` describes each option, and `columns` maps fields to columns.

    An option's type lists its choices, or is annotated with the function that parses it.

    >>> ReadOptions.from_query([("value", "revenue"), ("missing", "zero")]).columns
    (('value', 'revenue'),)
    """

    columns: tuple[tuple[str, str], ...] = ()
    id: str | None = None
    time: str | None = None
    shuffle: Literal["auto", True, False] = "auto"
    allocation: Annotated[tuple[tuple[str, float], ...] | None, _allocation] = None
    missing: Literal["skip", "zero", None] = None
    skip_invalid: Literal[True, False] = False
    decimal: Literal[Mark, None] = None
    date_order: Literal["dmy", "mdy", "ymd", None] = None
    sheet: str | None = None
    delimiter: Annotated[str | None, _delimiter] = None
    encoding: Annotated[str | None, _encoding] = None
    format: Literal["json", "ndjson", "csv", "tsv", "parquet", "arrow", "xlsx", None] = None
    true: Annotated[tuple[str, ...], _words] = ()
    new_units: Literal[True, False, None] = None
    ignore: Annotated[tuple[str, ...], _names] = ()
    time_zone: Annotated[tzinfo, _time_zone] = UTC
    event_name: str | None = None
    experiment_name: str | None = None

    @staticmethod
    def from_query(pairs: Iterable[tuple[str, str]]) -> "ReadOptions":
        """From query parameters. A name that is no option is taken for a field, checked later."""
        return _parse(tuple(pairs))

    @staticmethod
    def of(**given: Any) -> "ReadOptions":
        """The same from Python values. None is "not given"; `allocation` may be a mapping."""
        if isinstance(split := given.get("allocation"), Mapping):
            given["allocation"] = ",".join(f"{arm}:{weight}" for arm, weight in split.items())
        if isinstance(given.get("ignore"), list | tuple):
            given["ignore"] = ",".join(given["ignore"])
        return _parse(tuple((name, str(text)) for name, text in given.items() if text is not None))


@lru_cache(maxsize=256)
def _parse(pairs: tuple[tuple[str, str], ...]) -> ReadOptions:
    given: dict[str, str] = {}
    for name, text in pairs:
        if name.startswith(COLUMN_PREFIX) and name.removeprefix(COLUMN_PREFIX) not in OPTIONS:
            name = name.removeprefix(COLUMN_PREFIX)
        if given.setdefault(name, text) != text:
            raise InvalidConfig(f"The parameter {quote(name)} is given twice. Give it once.")
    return ReadOptions(
        columns=tuple(
            (name.removeprefix(COLUMN_PREFIX), text)
            for name, text in given.items()
            if name not in OPTIONS
        ),
        **{name: _value(name, text) for name, text in given.items() if name in OPTIONS},
    )


def _value(name: str, text: str) -> Any:
    declared = ReadOptions.__annotations__[name]
    form: Any = get_origin(declared)
    if form is Annotated:
        return get_args(declared)[1](text)
    if form is not Literal:
        return text
    word, choices = text.strip().lower(), [each for each in get_args(declared) if each is not None]
    if (choice := _SYNONYMS.get(word, word)) not in choices:
        known = listing((str(each).lower() for each in choices), "or")
        raise InvalidConfig(f"{option(name)} must be {known}, not {quote(text)}.")
    return choice


def mapping_parameter(field: str) -> str:
    """The parameter that names a field's column."""
    return COLUMN_PREFIX + field if field in OPTIONS else field


NO_OPTIONS = ReadOptions()
