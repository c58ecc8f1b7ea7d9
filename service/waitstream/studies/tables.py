"""A check as a row of text, for the terminal and for the report."""

import math

from waitstream.studies.results import Check, Results

HEADINGS = ("check", "measured", "theory", "allowed here", "result")
EXPLANATION = (
    "“Theory” is the bound or the limit. “Allowed here” is the range that passes, "
    "given the horizon and the number of paths."
)


def cells(check: Check) -> tuple[str, str, str, str, str]:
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


def _digits(check: Check) -> int:
    """Four, or as many as show that a failed value is outside its range."""
    value, ends = check["value"], (check["lower"], check["upper"])
    if check["passed"] or not value:
        return 4
    misses = [abs(end / value - 1) for end in ends if end is not None and end != value]
    return min(max(4, 2 - math.floor(math.log10(min([1.0, *misses]) or 1e-17))), 17)


def _number(value: float | None, digits: int) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"
