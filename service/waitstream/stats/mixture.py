"""The normal mixture of Robbins: a score for a running sum s with variance process v."""

import math

from waitstream.stats.running import Values, operations_for
from waitstream.stats.spec import Alternative

SQRT_2 = math.sqrt(2)
LARGEST_DEVIATION = 1e150
"""Keeps a square finite. Clipping can only lower a score."""
CERTAIN_DEVIATION = 20.0
"""From here on Φ is 1 to rounding."""


def two_arm_variance(a: Values, b: Values) -> Values:
    """v = max(A, (A + 2B)/3), from a sum's observed squares A and their null expectation B.

    exp(u - u²/6) ≤ 1 + u + u²/3 (Delyon, 2009) makes the mixture with (A + 2B)/3 a supermartingale.
    A larger v only lowers the score.
    """
    return operations_for(a).maximum(a, (a + 2 * b) / 3)


def mixture_score(s: Values, v: Values, kappa: Values, alternative: Alternative) -> Values:
    """½ log(κ/(v+κ)) + u²/2 with u = s/√(v+κ), plus log 2Φ(±u) if one-sided."""
    ops = operations_for(s)
    spread = v + kappa
    u = ops.clip(s / spread**0.5, -LARGEST_DEVIATION, LARGEST_DEVIATION)
    penalty = operations_for(spread).log(spread) - operations_for(kappa).log(kappa)
    if alternative == "two_sided":
        return (u * u - penalty) / 2
    from scipy.special import erfcx

    u = u if alternative == "greater" else -u
    # erfcx(-u/√2) is e^(u²/2) 2Φ(u), without the cancellation of the two logs far below 0.
    near = ops.minimum(u, CERTAIN_DEVIATION)
    return ops.log(erfcx(-near / SQRT_2)) + (u * u - near * near - penalty) / 2


def mixture_bounds(
    s: Values, v: Values, kappa: float, alternative: Alternative, threshold: float
) -> tuple[Values, Values]:
    """The range of means of s under which the score is below `threshold`. Two-sided, of arrays too.

    >>> low, high = mixture_bounds(0.0, 100.0, 100.0, "two_sided", 3.0)
    >>> round(mixture_score(high, 100.0, 100.0, "two_sided"), 9)
    3.0
    """
    spread = v + kappa
    height = threshold + (operations_for(spread).log(spread) - math.log(kappa)) / 2
    u = (2 * height) ** 0.5 if alternative == "two_sided" else _one_sided_deviation(height)
    radius = u * spread**0.5
    return (
        -math.inf if alternative == "less" else s - radius,
        math.inf if alternative == "greater" else s + radius,
    )


def _one_sided_deviation(height: float) -> float:
    """Solve u²/2 + log 2Φ(u) = height. It is convex, so Newton's steps fall to the root."""
    u = math.sqrt(2 * height)
    for _ in range(50):
        twice_cdf = math.erfc(-u / SQRT_2)
        slope = u + math.sqrt(2 / math.pi) * math.exp(-u * u / 2) / twice_cdf
        step = (u * u / 2 + math.log(twice_cdf) - height) / slope
        u -= step
        if step < 1e-14 * u:
            break
    return u
