"""An interval from a score: the effects that it does not reject."""

import math
from collections.abc import Callable
from functools import cache

from waitstream.stats.spec import Alternative

TOLERANCE = 1e-10
"""How closely an end is found, as a share of its distance from the estimate."""


def unrejected(
    score: Callable[[float], float],
    threshold: float,
    alternative: Alternative,
    estimate: float,
    limits: tuple[float, float],
    radius: float,
) -> tuple[float, float]:
    """The ends of the effects within `limits` whose `score` is below `threshold`.

    The score must be below it at `estimate`, and cross it at most once on each side. `radius` is a
    positive guess at the half-width. Whatever the rounding, 0 is strictly outside the result if
    score(0) reaches the threshold, and strictly inside if not.

    >>> ends = unrejected(lambda d: (d - 1) ** 2, 4.0, "two_sided", 1.0, (-9.0, 2.5), radius=1.0)
    >>> [round(end, 6) for end in ends]
    [-1.0, 2.5]
    """

    @cache
    def miss(effect: float) -> float:
        return score(effect) - threshold

    start = min(max(estimate, limits[0]), limits[1])
    return (
        -math.inf if alternative == "less" else _end(miss, start, limits[0], radius),
        math.inf if alternative == "greater" else _end(miss, start, limits[1], radius),
    )


def _end(miss: Callable[[float], float], inside: float, limit: float, radius: float) -> float:
    """The end on the side of `limit`. The limits lie either side of the null."""
    end = _crossing(miss, inside, limit, radius)
    outward = math.copysign(1.0, limit)
    covers = end * outward > 0
    if inside * outward <= 0 and (end == 0 or covers != (miss(0.0) < 0)):
        return outward * math.copysign(math.ulp(end), -1.0 if miss(0.0) >= 0 else 1.0)
    return end


def _crossing(miss: Callable[[float], float], inside: float, limit: float, step: float) -> float:
    from scipy.optimize import brentq

    if inside == limit or miss(inside) >= 0:  # The interval is narrower than rounding.
        return inside
    while True:
        outside = min(inside + step, limit) if limit > 0 else max(inside - step, limit)
        if miss(outside) >= 0:
            tolerance = max(TOLERANCE * abs(outside - inside), math.ulp(0.0))
            return float(brentq(miss, inside, outside, xtol=tolerance, disp=False))
        if outside == limit:
            return limit
        inside, step = outside, 4 * step
