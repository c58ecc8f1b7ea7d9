"""The studies by name. A new study is one file and one line here."""

from collections.abc import Mapping
from typing import Any

from waitstream.core.errors import InvalidConfig, Problem
from waitstream.studies.base import Study
from waitstream.studies.budget import Budget

PAPER: tuple[type[Study], ...] = (Budget,)
BEYOND_THE_PAPER: tuple[type[Study], ...] = ()
STUDIES = {study.name: study for study in (*PAPER, *BEYOND_THE_PAPER)}
NAMES = ("paper", *STUDIES)


def parse(name: str, params: Mapping[str, Any]) -> list[Study]:
    """The studies that a request names. Raises `InvalidConfig`."""
    if name not in NAMES:
        message = f"unknown study {name[:40]!r}; use one of {', '.join(NAMES)}"
        raise InvalidConfig(message, [Problem(message, "study")])
    if name == "paper":
        return [study.parse(params) for study in PAPER]
    return [STUDIES[name].parse(params)]
