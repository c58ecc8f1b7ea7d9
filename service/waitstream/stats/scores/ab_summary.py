"""A test of two arms from their cumulative totals."""

import math
from typing import Literal

import numpy as np

from waitstream.stats.conjugate import beta_mixture
from waitstream.stats.fields import Columns, Fault, Field, faults_where
from waitstream.stats.mixture import mixture_bounds, mixture_score, two_arm_variance
from waitstream.stats.results import Arm, Guarantee
from waitstream.stats.scores.ab.effect import relative_effect
from waitstream.stats.scores.ab.kind import SMALLEST_KAPPA
from waitstream.stats.scores.base import Estimate, Rows, Snapshot, Update, interval
from waitstream.stats.scores.two_arms import TwoArmTest
from waitstream.stats.split import ALARM_SCORE, PRIOR_UNITS, SplitState, alarmed_split

LEAST_UNITS = 100
MOST_UNITS = 1e15
COUNT_FELL = "the count is below that of an earlier summary; send cumulative totals, oldest first"
_ROLES = ("control", "treatment")


class ABSummary(TwoArmTest):
    """Null: the arms' means differ by `margin`. Each row holds the totals of all units so far.

    With n units in all, the score is the normal mixture of s = n(m₁ - m₀), whose variance is
    v = max(A, (A + 2B)/3): A = n²(σ₀²/n₀ + σ₁²/n₁), and B is the same with the variance of all
    units together for both arms. There is none until each arm has 100 units and v > 0.

    Everything is asymptotic. It assumes independent units whose outcomes are final, and a split
    that never changes: under a ramp, drift looks like an effect.

    >>> row = dict(control_n=5000, control_mean=0.10, control_variance=0.09)
    >>> row |= dict(treatment_n=5000, treatment_mean=0.12, treatment_variance=0.1056)
    >>> columns = {name: np.array([float(value)]) for name, value in row.items()}
    >>> ABSummary().update(ABSummary().start(), columns).scores.round(2).tolist()
    [3.28]
    """

    kind: Literal["ab_summary"] = "ab_summary"

    @property
    def traced(self) -> tuple[str, ...]:
        return ("n_0", "n_1", "mean_0", "mean_1", "v", "kappa")

    @property
    def fields(self) -> tuple[Field, ...]:
        return tuple(
            field
            for role in _ROLES
            for field in (
                Field(f"{role}_n", low=0, high=MOST_UNITS, whole=True),
                Field(f"{role}_mean", zero_fills=False),
                Field(f"{role}_variance", low=0, zero_fills=False),
            )
        )

    @property
    def outcomes(self) -> tuple[str, ...]:
        return ()

    @property
    def guarantee(self) -> Guarantee:
        return {"rejection": "asymptotic", "effect": "asymptotic"}

    def check(self, columns: Columns) -> list[Fault]:
        return [
            fault
            for role in _ROLES
            for fault in faults_where(
                (columns[f"{role}_n"] == 1) & (columns[f"{role}_variance"] > 0),
                f"{role}_variance",
                "a single unit cannot vary; send 0, or check the count",
            )
        ]

    def screen(self, state: Snapshot, columns: Columns) -> list[Fault]:
        reasons = np.zeros(len(columns["control_n"]), dtype=np.int8)
        last_0, last_1 = state["n_0"], state["n_1"]
        counts = zip(columns["control_n"].tolist(), columns["treatment_n"].tolist(), strict=True)
        for position, (n_0, n_1) in enumerate(counts):
            if n_0 == 0 or n_1 == 0:
                reasons[position] = 1 if n_0 == 0 else 2
            elif n_0 < last_0 or n_1 < last_1:
                reasons[position] = 3 if n_0 < last_0 else 4
            else:
                last_0, last_1 = n_0, n_1
        empty = "this arm has no units yet"
        kinds = [(f"{role}_n", message) for message in (empty, COUNT_FELL) for role in _ROLES]
        return [
            fault
            for reason, (field, message) in enumerate(kinds, 1)
            for fault in faults_where(reasons == reason, field, message, refuses=False)
        ]

    def update_split(self, split: SplitState, state: Snapshot, rows: Rows) -> SplitState:
        """The split check from the arms' counts alone, since the units' order does not matter."""
        if split["alarm_time"] is not None:
            return split
        treated, n = rows["treatment_n"], rows["control_n"] + rows["treatment_n"]
        scores = beta_mixture(treated, n, self.treatment_share, PRIOR_UNITS, "two_sided")
        if (alarms := scores >= ALARM_SCORE).any():
            return alarmed_split(int(n[alarms.argmax()]))
        return {**split, "score": float(scores[-1])}

    def start(self) -> Snapshot:
        return dict.fromkeys(self.traced, 0.0)

    def update(self, state: Snapshot, rows: Rows) -> Update:
        n_0, mean_0, variance_0, n_1, mean_1, variance_1 = (rows[f.name] for f in self.fields)
        n, difference = n_0 + n_1, mean_1 - mean_0
        pooled = (n_0 * variance_0 + n_1 * variance_1) / n + (n_0 / n) * (n_1 / n) * difference**2
        a = n * n * (variance_0 / n_0 + variance_1 / n_1)
        b = n * n * pooled * (1 / n_0 + 1 / n_1)
        v = two_arm_variance(a, b)
        kappa = np.maximum(v / n * (self.planned_n / 10), SMALLEST_KAPPA)
        scores = mixture_score(n * (difference - self.margin), v, kappa, self.alternative)
        scores[(np.minimum(n_0, n_1) < LEAST_UNITS) | (v == 0)] = math.nan
        trace = dict(zip(self.traced, (n_0, n_1, mean_0, mean_1, v, kappa), strict=True))
        return Update({name: float(values[-1]) for name, values in trace.items()}, scores, trace, n)

    def estimate(self, snapshot: Snapshot, threshold: float | None) -> Estimate | None:
        n_0, n_1, mean_0, mean_1, v, kappa = (snapshot[name] for name in self.traced)
        if (n := n_0 + n_1) == 0:
            return None
        difference, low, high = mean_1 - mean_0, -math.inf, math.inf
        if threshold is not None:
            low, high = mixture_bounds(n * difference, v, kappa, self.alternative, threshold)
        absolute = interval(difference, low / n, high / n)
        pooled = mean_0 + n_1 / n * difference
        return Estimate(absolute, relative_effect(absolute, pooled, n_1 / n, (mean_0, mean_1)))

    def describe_arms(self, snapshot: Snapshot) -> dict[str, Arm]:
        counts = [int(snapshot[f"n_{code}"]) for code in (0, 1)]
        return {
            arm: {"n": n, "mean": snapshot[f"mean_{code}"] if n else None}
            for code, (arm, n) in enumerate(zip(self.arms, counts, strict=True))
        }
