"""A test of the mean of normal observations whose deviation is known."""

import math
from typing import ClassVar, Literal, TypedDict

from waitstream.stats.fields import Field
from waitstream.stats.mixture import mixture_bounds, mixture_score
from waitstream.stats.running import Values, operations_for
from waitstream.stats.scores.base import (
    Estimate,
    Rows,
    Snapshot,
    Update,
    against_baseline,
    interval,
)
from waitstream.stats.scores.one_sample import LikelihoodRatioTest
from waitstream.stats.spec import Number, Positive


class GaussianState(TypedDict):
    n: int
    total: float
    """The sum of the standardised values."""


class Gaussian(LikelihoodRatioTest):
    """Null: the values are independent N(`mean` + `margin`, `sd`²). Exact if they are.

    With an `effect` the score is Wald's log likelihood ratio Σ(μu - μ²/2), for standardised values
    u and μ = effect/sd. It is one-sided by the sign of μ, and grows at I = μ²/2. Without one it is
    the normal mixture of Σu.

    >>> Gaussian(effect=1).score(total=3.0, n=2)
    2.0
    """

    kind: Literal["gaussian"] = "gaussian"
    mean: Number = 0.0
    sd: Positive = 1.0
    margin: Number = 0.0

    takes_floats: ClassVar[bool] = True

    def _check_effect(self, effect: float) -> None:
        if not 1e-50 <= abs(effect) / self.sd <= 1e50:
            raise ValueError("effect must be 1e-50 to 1e50 times sd; leave it out if unknown")

    @property
    def traced(self) -> tuple[str, ...]:
        return ("n", "total")

    @property
    def fields(self) -> tuple[Field, ...]:
        return (Field("value"),)

    @property
    def null_effect(self) -> float:
        return self.margin

    def start(self) -> GaussianState:
        return {"n": 0, "total": 0.0}

    def score(self, total: Values, n: Values) -> Values:
        """The score after n values whose standardised sum is `total`, for arrays of any shape."""
        if self.effect is None:
            return mixture_score(total, n, self.prior_weight, self.alternative)
        mu = self.effect / self.sd
        return mu * total - n * (mu * mu / 2)

    def update(self, state: GaussianState, rows: Rows) -> Update:
        y = rows["value"]
        ops = operations_for(y)
        n = ops.count(state["n"], y)
        total = ops.sum(state["total"], (y - self.mean - self.margin) / self.sd)
        after = {"n": int(ops.last(n)), "total": ops.last(total)}
        return Update(after, self.score(total, n), {"n": n, "total": total})

    def estimate(self, snapshot: Snapshot, threshold: float | None) -> Estimate | None:
        n, total = snapshot["n"], snapshot["total"]
        if n == 0:
            return None
        sums = (total, *self._bounds(total, n, threshold))
        effects = (self.margin + self.sd * value / n for value in sums)
        return against_baseline(interval(*effects), self.mean)

    def _bounds(self, total: float, n: float, threshold: float | None) -> tuple[float, float]:
        if threshold is None:
            return -math.inf, math.inf
        if self.effect is None:
            return mixture_bounds(total, n, self.prior_weight, self.alternative, threshold)
        mu = self.effect / self.sd
        end = total - threshold / mu - n * mu / 2
        return (end, math.inf) if mu > 0 else (-math.inf, end)
