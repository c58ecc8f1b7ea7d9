"""When the score of the `ab` test first reaches its threshold: a seeded simulation of its sums."""

import math
from collections.abc import Callable

import numpy as np

from waitstream.stats.fields import Floats
from waitstream.stats.mixture import mixture_bounds
from waitstream.stats.spec import Alternative
from waitstream.studies.planning.outcomes import Outcomes, Sums

PATHS = 4000
GROWTH = 0.04
"""Each step adds this share of the rows so far."""
OVERSHOOT = 0.5826
"""Looking once a step is like raising the boundary by this many of the step's deviations."""
MOST_ROWS = 1e15


def decision_sizes(
    outcomes: Outcomes, planned_n: int, alternative: Alternative, threshold: float
) -> Floats:
    """Each path's rows at its decision; inf for the slowest tenth, which are not followed."""
    rng = np.random.default_rng(0)
    share = outcomes.share
    g = share * (1 - share)
    boundary = _boundary(alternative, threshold)
    sign = -1 if alternative == "less" else 1
    # Few paths decide in the first fraction of this rough size, so steps there can be long.
    rough = 2 * threshold * outcomes.variance / g / outcomes.difference / outcomes.difference
    jump = outcomes.jump * max(share, 1 - share)

    control, treatment, variance = outcomes.warm_up(rng, PATHS)
    kappa = variance * g * planned_n / 10
    sums = _terms(control, treatment, share)
    step = np.ones(PATHS, dtype=np.int64)
    sizes: list[Floats] = []
    while len(step) > PATHS // 10 and rough < MOST_ROWS and sums[0].max() < MOST_ROWS:
        n, n_1, s, a, b = sums
        spread = np.maximum(a, (a + 2 * b) / 3) + kappa
        # The real test looks after every row, and so sees crossings that a step passes over.
        missed = OVERSHOOT * np.maximum(np.sqrt(a / n * step) - jump, 0) * (step > 1)
        lead = (np.abs(s) if alternative == "two_sided" else sign * s) + missed
        decided = (lead >= boundary(spread / kappa) * np.sqrt(spread)) & (n_1 > 0) & (n_1 < n)
        sizes.append((n - (step - 1) / 2)[decided])
        sums, kappa = sums[:, ~decided], kappa[~decided]
        step = np.ceil(GROWTH * np.maximum(sums[0], rough / 4) - 0.5).astype(np.int64)
        treated = rng.binomial(step, share)
        sums += _terms(outcomes.draw(rng, step - treated, 0), outcomes.draw(rng, treated, 1), share)
    return np.concatenate([*sizes, np.full(len(step), math.inf)])


def _terms(control: Sums, treatment: Sums, share: float) -> Floats:
    """What some rows add to n, n_1, s, A and B."""
    return np.array(
        [
            control.rows + treatment.rows,
            treatment.rows,
            (1 - share) * treatment.total - share * control.total,
            (1 - share) ** 2 * treatment.squares + share**2 * control.squares,
            share * (1 - share) * (control.squares + treatment.squares),
        ]
    )


def _boundary(alternative: Alternative, threshold: float) -> Callable[[Floats], Floats]:
    """From (v + κ)/κ, the s/√(v + κ) that rejects. A table of it spares loading scipy."""
    side: Alternative = "two_sided" if alternative == "two_sided" else "greater"
    logs = np.linspace(0, 80, 161)
    table = [
        mixture_bounds(0.0, math.expm1(log), 1.0, side, threshold)[0] ** 2 / math.exp(log)
        for log in logs.tolist()
    ]
    return lambda growth: np.sqrt(np.interp(np.log(growth), logs, table))
