"""A study's parameters, from a file and from NAME=VALUE flags."""

import json
from pathlib import Path
from typing import Any

from waitstream.errors import InvalidConfig


def gather(file: Path | None, settings: list[str]) -> dict[str, Any]:
    """Flags override the file.

    >>> gather(None, ["paths=2000", "delay.gammas=1,2", "schedule=power:0.5"])
    {'paths': 2000, 'delay': {'gammas': [1, 2]}, 'schedule': 'power:0.5'}
    """
    params = {} if file is None else _read(file)
    for setting in settings:
        name, equals, text = setting.partition("=")
        *parents, last = steps = name.strip().split(".")
        if not equals or not all(steps):
            raise InvalidConfig(f"--param takes NAME=VALUE, such as paths=2000, not {setting!r}")
        place = params
        for parent in parents:
            place = place.setdefault(parent, {})
            if not isinstance(place, dict):
                raise InvalidConfig(f"cannot set {name}: {parent} is already set, to no object")
        place[last] = _value(name, text.strip())
    return params


def _read(file: Path) -> dict[str, Any]:
    try:
        params = json.loads(file.read_bytes())
    except OSError as error:
        raise InvalidConfig(f"cannot read {file}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InvalidConfig(f"{file} is not valid JSON: {error}") from None
    if not isinstance(params, dict):
        raise InvalidConfig(f'{file} must hold a JSON object, such as {{"paths": 2000}}')
    return params


def _value(name: str, text: str) -> Any:
    """JSON, or else a list if there are commas, or else a number such as .5, or else text."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if text.startswith(("{", "[")):
            raise InvalidConfig(f"the value of {name} is not valid JSON: {error}") from None
    if "," in text:
        return [_value(name, item.strip()) for item in text.split(",")]
    try:
        return float(text)
    except ValueError:
        return text
