"""From JSON to typed results, led by the results' own annotations."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from types import NoneType, UnionType
from typing import Any, dataclass_transform, get_args, get_origin, get_type_hints

Reader = Callable[[Any], Any]


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
@dataclass(frozen=True, kw_only=True)
class Result:
    raw: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    """The JSON as it came, with any field that is newer than this client."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)


def parse(value: Any, kind: Any) -> Any:
    """JSON as `kind`. Another shape raises TypeError or ValueError."""
    return _reader(kind)(value)


@cache
def _reader(kind: Any) -> Reader:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType:
        (present,) = (_reader(part) for part in parts if part is not NoneType)
        return lambda value: None if value is None else present(value)
    if origin is list:
        item = _reader(parts[0])
        return lambda value: [item(each) for each in _checked(value, list)]
    if origin is dict:
        entry = _reader(parts[1])
        return lambda value: {name: entry(each) for name, each in _checked(value, dict).items()}
    if kind is Any:
        return lambda value: value
    if kind is datetime:
        return datetime.fromisoformat
    if kind is float:
        return lambda value: float(_checked(value, int | float))
    if issubclass(kind, Result):
        return _result_reader(kind)
    return lambda value: _checked(value, kind)


def _result_reader(kind: type[Result]) -> Reader:
    readers = {name: _reader(hint) for name, hint in get_type_hints(kind).items() if name != "raw"}

    def read(value: Any) -> Result:
        given, fields = _checked(value, dict), {}
        for name, read_field in readers.items():
            try:
                fields[name] = read_field(given.get(name.removesuffix("_")))  # As in from_.
            except (TypeError, ValueError) as error:
                raise ValueError(f"{name}: {error}") from None
        return kind(raw=given, **fields)

    return read


def _checked(value: Any, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError("is missing" if value is None else f"cannot be {value!r:.40}")
    return value
