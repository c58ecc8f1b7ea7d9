"""A test of a success rate against a known one."""

import math
from typing import Annotated, ClassVar, Literal, TypedDict

import pydantic

from waitstream.stats.conjugate import beta_mixture
from waitstream.stats.fields import Field
from waitstream.stats.inversion import unrejected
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
from waitstream.stats.spec import Finite

SMALLEST_RATE = 1e-12
EDGE = 2.0**-53
"""The interval's search stays this far from 0 and 1, where the score has no value."""


class BernoulliState(TypedDict):
    n: int
    successes: int


class Bernoulli(LikelihoodRatioTest):
    """Null: each value is 1 with probability `rate`, whatever came before, and otherwise 0.

    The score is the log likelihood ratio to `rate` + `effect`. Without an effect it is that to a
    Beta mixture with mean `rate` and the weight of `planned_n`/10 values, cut at `rate` when
    one-sided. A one-sided null includes every rate on the other side. The test and its interval
    are exact, and the mixture's score grows at KL(true rate ‖ `rate`).

    >>> round(math.exp(Bernoulli(rate=0.25, effect=0.25).score(successes=3.0, n=4.0)), 3)
    5.333
    """

    kind: Literal["bernoulli"] = "bernoulli"
    rate: Annotated[Finite, pydantic.Field(ge=SMALLEST_RATE, le=1 - SMALLEST_RATE)]

    takes_floats: ClassVar[bool] = True

    def _check_effect(self, effect: float) -> None:
        if not 0 < self.rate + effect < 1 or self.rate + effect == self.rate:
            raise ValueError(
                "rate + effect must be above 0, below 1 and different from rate; "
                "leave effect out if it is unknown"
            )

    @property
    def traced(self) -> tuple[str, ...]:
        return ("n", "successes")

    @property
    def fields(self) -> tuple[Field, ...]:
        return (Field("value", low=0, high=1, whole=True),)

    def is_binary(self, state: BernoulliState) -> bool:
        return True

    def start(self) -> BernoulliState:
        return {"n": 0, "successes": 0}

    def score(self, successes: Values, n: Values) -> Values:
        if self.effect is None:
            return beta_mixture(successes, n, self.rate, self.prior_weight, self.alternative)
        success, failure = self.effect / self.rate, -self.effect / (1 - self.rate)
        return successes * math.log1p(success) + (n - successes) * math.log1p(failure)

    def update(self, state: BernoulliState, rows: Rows) -> Update:
        y = rows["value"]
        ops = operations_for(y)
        trace = {"n": ops.count(state["n"], y), "successes": ops.sum(state["successes"], y)}
        after = {name: int(ops.last(values)) for name, values in trace.items()}
        return Update(after, self.score(**trace), trace)

    def estimate(self, snapshot: Snapshot, threshold: float | None) -> Estimate | None:
        n, successes = snapshot["n"], snapshot["successes"]
        if n == 0:
            return None
        estimate, ends = successes / n - self.rate, (-math.inf, math.inf)
        if threshold is not None:
            smoothed = (successes + 1) / (n + 2)
            ends = unrejected(
                lambda shift: self._score_if(shift, successes, n),
                threshold,
                self.alternative,
                estimate,
                limits=(-self.rate, 1 - self.rate),
                radius=self.likely_radius(smoothed * (1 - smoothed), n, threshold),
            )
        return against_baseline(interval(estimate, *ends), self.rate)

    def _score_if(self, shift: float, successes: float, n: float) -> float:
        """The score against `rate` + `shift`: the mixture moves along, and the odds ratio stays."""
        if self.effect is not None:
            bet = self.effect / (self.rate * (1 - self.rate))
            return float(self.score(successes, n) - n * math.log(max(1 + bet * shift, EDGE)))
        rate = min(max(self.rate + shift, EDGE), 1 - EDGE)
        return float(beta_mixture(successes, n, rate, self.prior_weight, self.alternative))
