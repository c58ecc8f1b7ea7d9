"""The effect of treatment, from a snapshot of the test's sums. All of it is asymptotic."""

import math

from waitstream.core.presentation.views import Interval
from waitstream.core.running import finite
from waitstream.core.scores.base import Estimate, Snapshot, interval

ZERO_TO_ROUNDING = 1e-12
"""A control mean this small beside treatment's is what is left when a sum cancels."""


def arm_sizes(snapshot: Snapshot) -> tuple[float, float]:
    return snapshot["n"] - snapshot["n_1"], snapshot["n_1"]


def gain(snapshot: Snapshot) -> float:
    """What a unit of effect adds to s: G, or its counterpart for a ratio."""
    return float(snapshot.get("gain", snapshot["g"]))


def arm_means(snapshot: Snapshot) -> tuple[float | None, float | None]:
    """Control's and treatment's mean outcome, or their ratios for a ratio metric."""
    bottoms = (snapshot["d_0"], snapshot["d_1"]) if "d_0" in snapshot else arm_sizes(snapshot)
    return (
        finite(snapshot["y_0"] / bottoms[0]) if bottoms[0] else None,
        finite(snapshot["y_1"] / bottoms[1]) if bottoms[1] else None,
    )


def ramp_distorts_means(snapshot: Snapshot, effect_sum: float) -> bool:
    """Whether the split changed, and the arms' means differ by far more or less than the effect."""
    if not (g := snapshot["g"]):
        return False
    share = snapshot["g_share"] / g
    if math.isclose(g / snapshot["n"], share * (1 - share), rel_tol=1e-6):
        return False
    control, treatment = arm_means(snapshot)
    if control is None or treatment is None or not gain(snapshot):
        return False
    return abs((treatment - control) * gain(snapshot) - effect_sum) > 2 * math.sqrt(snapshot["v"])


def pooled(snapshot: Snapshot) -> tuple[float, float]:
    """m and π such that the control mean is m - πδ when the effect is δ."""
    share = snapshot["g_share"] / snapshot["g"]
    if "d_0" not in snapshot:
        return snapshot["g_y"] / snapshot["g"], share
    # A pooled ratio weighs each arm by its share of the denominator, not of the units.
    n_0, n_1 = arm_sizes(snapshot)
    control, treatment = (1 - share) * snapshot["d_0"] / n_0, share * snapshot["d_1"] / n_1
    if not (snapshot["g_d"] and control + treatment):
        return math.nan, share
    return snapshot["g_y"] / snapshot["g_d"], treatment / (control + treatment)


def with_relative(absolute: Interval, snapshot: Snapshot) -> Estimate:
    return Estimate(absolute, relative_effect(absolute, *pooled(snapshot), arm_means(snapshot)))


def relative_effect(
    absolute: Interval, mean: float, share: float, arms: tuple[float | None, float | None]
) -> Interval | None:
    """δ / |m - πδ|, for the estimate and for each end at which the control mean keeps its sign."""
    control, treatment = arms
    if control is None or treatment is None or abs(control) <= ZERO_TO_ROUNDING * abs(treatment):
        return None
    sign = math.copysign(1.0, control)
    if sign * treatment < 0:
        return None

    def relative(effect: float | None) -> float | None:
        if effect is None:
            return None
        baseline = sign * (mean - share * effect)
        return effect / baseline if baseline > 0 else None

    estimate = relative(absolute["estimate"])
    if estimate is None:
        return None
    return interval(estimate, relative(absolute["lower"]), relative(absolute["upper"]))
