"""What a study reports, as JSON without NaN or infinities, and as rows of text."""

import json
import math
from collections.abc import Iterator
from typing import Any, NotRequired

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypedDict

from waitstream.stats.running import finite

HEADINGS = ("check", "measured", "theory", "allowed here", "result")
EXPLANATION = (
    "“Theory” is the bound or the limit. “Allowed here” is the range that passes, "
    "given the horizon and the number of paths."
)


class Series(TypedDict):
    """Three equally long lists. A standard error is 0 for an exact value, null if unknown."""

    name: str
    x: list[float | None]
    y: list[float | None]
    standard_error: list[float | None]


class StudyCheck(TypedDict):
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
    checks: list[StudyCheck]
    figures: list[str]
    summary: NotRequired[str]
    """A calibration's finding in one sentence, which says whose data it used."""


Results = dict[str, StudyResult]
Findings = Iterator[Series | StudyCheck]


def series(name: str, x: ArrayLike, y: ArrayLike, standard_error: ArrayLike = 0.0) -> Series:
    """A `Series`. A single number for `y` or `standard_error` stands for every x."""
    xs, ys, errors = (
        [finite(value) for value in column.tolist()]
        for column in np.broadcast_arrays(np.atleast_1d(x), y, standard_error)
    )
    errors = [None if value is None else error for value, error in zip(ys, errors, strict=True)]
    return {"name": name, "x": xs, "y": ys, "standard_error": errors}


def check(
    name: str, value: float, target: float, lower: float = -math.inf, upper: float = math.inf
) -> StudyCheck:
    """A `StudyCheck` that passes if `value` is from `lower` to `upper`. NaN never is."""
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


def cells(check: StudyCheck) -> tuple[str, str, str, str, str]:
    lower, upper = check["lower"], check["upper"]
    digits = _digits(check)
    if lower is None:
        allowed = "any" if upper is None else f"≤ {_number(upper, digits)}"
    elif upper is None:
        allowed = f"≥ {_number(lower, digits)}"
    else:
        allowed = " to ".join(dict.fromkeys(_number(end, digits) for end in (lower, upper)))
    measured, theory = _number(check["value"], digits), _number(check["target"], digits)
    return check["name"], measured, theory, allowed, "pass" if check["passed"] else "FAIL"


def verdict(results: Results) -> str:
    passed = [check["passed"] for result in results.values() for check in result["checks"]]
    if all(passed):
        return f"All checks passed: {len(passed)} of {len(passed)}."
    return f"{passed.count(False)} of {len(passed)} checks failed."


def _digits(check: StudyCheck) -> int:
    """The digits to print: four, or as many as show that a failed value is outside its range."""
    value, ends = check["value"], (check["lower"], check["upper"])
    if check["passed"] or not value:
        return 4
    misses = [abs(end / value - 1) for end in ends if end is not None and end != value]
    return min(max(4, 2 - math.floor(math.log10(min([1.0, *misses]) or 1e-17))), 17)


def _number(value: float | None, digits: int) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"
