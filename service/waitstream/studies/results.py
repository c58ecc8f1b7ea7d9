"""What a study reports. It is plain JSON, and never holds NaN or an infinity."""

import json
import math
from typing import Any, NamedTuple, NotRequired

import numpy as np
from numpy.typing import ArrayLike

# Pydantic needs this TypedDict before Python 3.12.
from typing_extensions import TypedDict

from waitstream.stats.running import finite


class Series(TypedDict):
    """Three equally long lists. A standard error is 0 for an exact value, null if unknown."""

    name: str
    x: list[float | None]
    y: list[float | None]
    standard_error: list[float | None]


class Check(TypedDict):
    """A measured value beside the bound or the limit that the theory gives."""

    name: str
    value: float | None
    target: float | None
    lower: float | None
    upper: float | None
    """The range that passes, given the number of paths and the horizon. Null is open."""
    passed: bool


class StudyResult(TypedDict):
    params: dict[str, Any]
    """The parameters, with their defaults filled in."""
    series: list[Series]
    checks: list[Check]
    figures: list[str]
    summary: NotRequired[str]
    """A calibration's finding in one sentence, which says whose data it used."""


Results = dict[str, StudyResult]


class Findings(NamedTuple):
    series: list[Series]
    checks: list[Check]
    summary: str | None = None


def series(name: str, x: ArrayLike, y: ArrayLike, standard_error: ArrayLike = 0.0) -> Series:
    """A single number for `y` or `standard_error` stands for every x."""
    xs, ys, errors = (
        [finite(value) for value in column.tolist()]
        for column in np.broadcast_arrays(np.atleast_1d(x), y, standard_error)
    )
    errors = [None if value is None else error for value, error in zip(ys, errors, strict=True)]
    return {"name": name, "x": xs, "y": ys, "standard_error": errors}


def check(
    name: str, value: float, target: float, lower: float = -math.inf, upper: float = math.inf
) -> Check:
    """Passes if `value` is from `lower` to `upper`. NaN never is."""
    return {
        "name": name,
        "value": finite(float(value)),
        "target": finite(float(target)),
        "lower": finite(float(lower)),
        "upper": finite(float(upper)),
        "passed": bool(lower <= value <= upper),
    }


def by_name(result: StudyResult) -> dict[str, Series]:
    return {item["name"]: item for item in result["series"]}


def all_passed(results: Results) -> bool:
    return all(item["passed"] for result in results.values() for item in result["checks"])


def as_json(study: str, seed: int, results: Results) -> str:
    answer = {"study": study, "seed": seed, "passed": all_passed(results), "results": results}
    return json.dumps(answer, allow_nan=False)
