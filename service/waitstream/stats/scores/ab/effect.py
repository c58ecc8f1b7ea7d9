"""The effect of treatment, from a snapshot of the test's sums. All of it is asymptotic."""

import math

from waitstream.stats.results import Interval, Observed
from waitstream.stats.running import Values, finite, operations_for
from waitstream.stats.scores.base import Estimate, Snapshot, interval

ZERO_TO_ROUNDING = 1e-12
"""A control mean this small beside treatment's is what is left when a sum cancels."""


def arm_sizes(snapshot: Snapshot) -> tuple[float, float]:
    return snapshot["n"] - snapshot["n_1"], snapshot["n_1"]


def gain(snapshot: Snapshot) -> Values:
    """What a unit of effect adds to s: G, or its counterpart for a ratio."""
    return snapshot.get("gain", snapshot["g"])


def arm_means(snapshot: Snapshot) -> tuple[float | None, float | None]:
    """Control's and treatment's mean outcome, or their ratios for a ratio metric."""
    bottoms = (snapshot["d_0"], snapshot["d_1"]) if "d_0" in snapshot else arm_sizes(snapshot)
    control = snapshot["y_0"] / bottoms[0] if bottoms[0] else None
    treatment = snapshot["y_1"] / bottoms[1] if bottoms[1] else None
    # Only a vanishing denominator can overflow.
    return (finite(control), finite(treatment)) if "d_0" in snapshot else (control, treatment)


def observed(snapshot: Snapshot) -> Observed:
    control, treatment = arm_means(snapshot)
    if control is None or treatment is None:
        return {"estimate": None, "relative": None}
    difference = treatment - control
    relative = finite(difference / abs(control)) if _has_relative(control, treatment) else None
    return {"estimate": finite(difference), "relative": relative}


def _has_relative(control: Values, treatment: Values) -> Values:
    """Whether a change can be told as a share of control's mean."""
    same_sign = ((control > 0) == (treatment > 0)) | (treatment == 0)
    return (abs(control) > ZERO_TO_ROUNDING * abs(treatment)) & same_sign


def has_ramp(snapshot: Snapshot) -> bool:
    """Whether the split has changed."""
    if not (g := snapshot["g"]):
        return False
    share = snapshot["g_share"] / g
    return not math.isclose(g / snapshot["n"], share * (1 - share), rel_tol=1e-6)


def ramp_distorts_means(snapshot: Snapshot, effect_sum: float) -> bool:
    """Whether the split changed, and the arms' means differ by far more or less than the effect."""
    if not has_ramp(snapshot):
        return False
    control, treatment = arm_means(snapshot)
    if control is None or treatment is None or not gain(snapshot):
        return False
    apart = abs((treatment - control) * gain(snapshot) - effect_sum)
    return bool(apart > 2 * math.sqrt(snapshot["v"]))


def pooled(snapshot: Snapshot) -> tuple[Values, Values]:
    """m and π such that the control mean is m - πδ when the effect is δ."""
    g = snapshot["g"] + (snapshot["g"] == 0)  # Then the sums that it divides are 0 too.
    share = snapshot["g_share"] / g
    if "d_0" not in snapshot:
        return snapshot["g_y"] / g, share
    ops = operations_for(g)
    # A pooled ratio weighs each arm by its share of the denominator, not of the units.
    n_0, n_1 = arm_sizes(snapshot)
    control = ops.ratio((1 - share) * snapshot["d_0"], n_0)
    treatment = ops.ratio(share * snapshot["d_1"], n_1)
    is_known = (snapshot["g_d"] != 0) & (control + treatment != 0)
    mean = ops.where(is_known, ops.ratio(snapshot["g_y"], snapshot["g_d"]), math.nan)
    return mean, ops.ratio(treatment, control + treatment)


def relative_ends(end_sums: Values, effect_sums: Values, trace: Snapshot) -> Values:
    """After each row, one end of the relative interval; NaN where `relative_effect` has none."""
    ops, (mean, share), gains = operations_for(end_sums), pooled(trace), gain(trace)
    sign, end = ops.where(trace["y_0"] > 0, 1.0, -1.0), ops.ratio(end_sums, gains)
    baseline = sign * (mean - share * end)
    is_known = (gains > 0) & _has_relative(trace["y_0"], trace["y_1"]) & (baseline > 0)
    is_known = is_known & (sign * (mean - share * ops.ratio(effect_sums, gains)) > 0)
    return ops.where(is_known, ops.ratio(end, baseline), math.nan)


def with_relative(absolute: Interval, snapshot: Snapshot) -> Estimate:
    return Estimate(absolute, relative_effect(absolute, *pooled(snapshot), arm_means(snapshot)))


def relative_effect(
    absolute: Interval, mean: float, share: float, arms: tuple[float | None, float | None]
) -> Interval | None:
    """δ / |m - πδ|, for the estimate and for each end at which the control mean keeps its sign."""
    control, treatment = arms
    if control is None or treatment is None or not _has_relative(control, treatment):
        return None
    sign = math.copysign(1.0, control)

    def relative(effect: float | None) -> float | None:
        if effect is None:
            return None
        baseline = sign * (mean - share * effect)
        return effect / baseline if baseline > 0 else None

    estimate = relative(absolute["estimate"])
    if estimate is None:
        return None
    return interval(estimate, relative(absolute["lower"]), relative(absolute["upper"]))
