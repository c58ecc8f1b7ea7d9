"""Python values as JSON, with nothing changed on the way.

NaN and the infinities are written as such. The server then refuses them by row, where null could
have passed as a default. numpy, pandas and polars are recognised without being imported.
"""

import json
import os
from collections.abc import Iterable, Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import Path
from typing import Any
from uuid import UUID

from .errors import UsageError

_AS_THEY_ARE = frozenset({str, float, bool, type(None)})
_INTEGERS = range(-(2**63), 2**64)
"""JSON parsers round a longer integer, so it goes as text, which is the same id."""
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False)


def encode(value: Any, place: str = "The request") -> bytes:
    return _ENCODER.encode(_plain_at(value, place)).encode()


def encode_row(row: Any, place: str = "The row") -> bytes:
    return _ENCODER.encode(_row(row, place)).encode()


def encode_observations(data: Any) -> tuple[bytes, str]:
    """The body and its media type."""
    if isinstance(data, str | os.PathLike | bytes | bytearray) or hasattr(data, "read"):
        return _file(data), "application/octet-stream"
    return _ENCODER.encode(_document(data)).encode(), "application/json"


def _file(source: Any) -> bytes:
    try:
        if isinstance(source, str | os.PathLike):
            return Path(source).read_bytes()
        content = source.read() if hasattr(source, "read") else source
    except (OSError, ValueError) as error:
        raise UsageError(
            f"The file cannot be read ({error!s:.200}). A str is a path; give content as bytes."
        ) from error
    return content.encode() if isinstance(content, str) else bytes(content)


def _document(data: Any) -> Any:
    if hasattr(type(data), "collect"):
        raise UsageError("This frame is lazy. Call its collect() first.")
    if hasattr(type(data), "columns") and hasattr(data, "dtypes"):
        series = data.items() if hasattr(data, "iloc") else ((c, data[c]) for c in data.columns)
        return _columns(series)
    if isinstance(data, Mapping):
        if len(data) == 1 and isinstance(data.get("columns"), Mapping):
            return _columns(data["columns"].items())
        if data and all(map(_is_sequence, data.values())):
            return _columns(data.items())
        row = _row(data, "The row")
        # Alone, a row with one of these fields would be taken for a whole table.
        return [row] if "columns" in row or "items" in row else row
    if not _is_sequence(data):
        raise UsageError(
            "Give a row as a dict, a list of rows, a dict of columns, a data frame or a file, "
            f"not {type(data).__name__}."
        )
    return [_row(row, f"Row {number}") for number, row in enumerate(data, 1)]


def _is_sequence(value: Any) -> bool:
    is_scalar = isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not is_scalar


def _columns(named: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    columns = {}
    for name, column in named:
        if str(name) in columns:
            raise UsageError(f"Two columns are called {str(name)!r}. Rename or drop one.")
        columns[str(name)] = _plain_at(column, f"The column {str(name)!r}")
    return {"columns": columns}


def _row(row: Any, place: str) -> Any:
    if not isinstance(row, Mapping):
        raise UsageError(f"{place} must be a dict of its fields, not {type(row).__name__}.")
    return _plain_at(row, place)


def _plain_at(value: Any, place: str) -> Any:
    try:
        return _plain(value)
    except TypeError as error:
        raise UsageError(f"{place} cannot be sent: {error}. Convert it or leave it out.") from None
    except RecursionError:
        raise UsageError(f"{place} cannot be sent: it is nested without end.") from None


def _plain(value: Any) -> Any:
    kind = type(value)
    if kind in _AS_THEY_ARE:
        return value
    if kind is int:
        return value if value in _INTEGERS else str(value)
    if isinstance(value, Mapping):
        return _plain_mapping(value)
    if isinstance(value, list | tuple | range):
        return _plain_list(list(value))
    return _plain(_converted(value))


def _plain_mapping(given: Mapping[Any, Any]) -> dict[str, Any]:
    plain = {}
    for key, value in given.items():
        name = str(_plain(key))
        if name in plain:
            raise TypeError(f"two keys are both {name!r} as text")
        try:
            plain[name] = _plain(value)
        except TypeError as error:
            raise TypeError(f"in {name!r}, {error}") from None
    return plain


def _plain_list(values: list[Any]) -> list[Any]:
    kinds = set(map(type, values))
    fits = kinds == {int} and min(values) in _INTEGERS and max(values) in _INTEGERS
    return values if fits or kinds <= _AS_THEY_ARE else list(map(_plain, values))


def _converted(value: Any) -> Any:
    """A date, UUID, Decimal, enum, or value of numpy, pandas or polars, as a built-in type."""
    name = type(value).__name__
    if name in ("NAType", "NaTType"):
        return None
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, Decimal):
        return int(value) if value.is_finite() and value == int(value) else float(value)
    if hasattr(value, "to_list"):
        return value.to_list()
    if hasattr(value, "tolist") and name != "longdouble":
        # In nanoseconds, numpy would give its times as bare integers.
        kind = getattr(getattr(value, "dtype", None), "kind", None)
        return (value.astype(f"{kind}8[us]") if kind in ("m", "M") else value).tolist()
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int | float):
        return int(value) if isinstance(value, int) else float(value)
    raise TypeError(f"JSON has no {name}")
