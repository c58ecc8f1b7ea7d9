"""The tests of one sample whose law is known: normal, Bernoulli or Poisson."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, ClassVar, Literal, Self, TypedDict

import pydantic
from pydantic import model_validator

from waitstream.stats.conjugate import beta_mixture, gamma_mixture
from waitstream.stats.fields import Columns, Fault, Field, faults_where
from waitstream.stats.inversion import unrejected
from waitstream.stats.mixture import mixture_bounds, mixture_score
from waitstream.stats.results import Direction, Guarantee
from waitstream.stats.running import Values, operations_for
from waitstream.stats.scores.base import (
    Estimate,
    Rows,
    SequentialTest,
    Snapshot,
    Update,
    against_baseline,
    interval,
)
from waitstream.stats.spec import Alternative, Count, Finite, Number, Positive

SMALLEST_RATE = 1e-12
EDGE = 2.0**-53
"""The interval's search stays this far from 0 and 1, where the score has no value."""
LARGEST_COUNT = 1e15
"""Of a rate, a row's count and a row's exposure. Floats count exactly up to here."""
SMALLEST_EXPOSURE = 1e-15
SEARCH_RANGE = 1e60
"""An interval that reaches this rate is open."""


class OneSampleTest(SequentialTest):
    """A test of one sample's mean against a known one."""

    alternative: Alternative = "two_sided"
    planned_n: Count = 1000

    @property
    def guarantee(self) -> Guarantee:
        return {"rejection": "exact", "effect": "exact"}

    @property
    def is_e_process(self) -> bool:
        return True

    @property
    def side(self) -> Direction | None:
        return None if self.alternative == "two_sided" else self.alternative

    @property
    def prior_weight(self) -> float:
        """The observations that a mixture's prior is worth."""
        return self.planned_n / 10

    def likely_radius(self, variance: float, n: float, threshold: float) -> float:
        """About the half-width of the interval for a mean of n values: where its search starts."""
        growth = math.log1p(n / self.prior_weight)
        return math.sqrt(variance * (n + self.prior_weight) * (2 * threshold + growth)) / n


class LikelihoodRatioTest(OneSampleTest):
    """A test that is against one `effect` if it is given, and against a mixture if not."""

    effect: Number | None = None

    @abstractmethod
    def _check_effect(self, effect: float) -> None:
        """Raise `ValueError` for an effect that this kind cannot test."""

    @model_validator(mode="before")
    @classmethod
    def _side_from_effect(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and isinstance(data.get("effect"), Real):
            return {"alternative": "greater" if data["effect"] > 0 else "less", **data}
        return data

    @model_validator(mode="after")
    def _effect_is_usable(self) -> Self:
        if self.effect is not None:
            self._check_effect(self.effect)
            side = "greater" if self.effect > 0 else "less"
            if self.alternative != side:
                raise ValueError(f"an effect of {self.effect:g} makes the alternative {side!r}")
        return self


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


class PoissonState(TypedDict):
    events: float
    exposure: float


class Poisson(LikelihoodRatioTest):
    """Null: each value is a Poisson count with mean `rate` × its exposure, whatever came before.

    The score is the log likelihood ratio to `rate` + `effect`. Without an effect it is that to a
    Gamma mixture with mean `rate` and the weight of `planned_n`/10 units of exposure, cut at
    `rate` when one-sided. A one-sided null includes every rate on the other side. The test and
    its interval are exact for Poisson counts. Events that come in bursts raise false alarms.

    >>> round(Poisson(rate=1, effect=1).score(events=5.0, exposure=2.0), 3)  # 5 log 2 - 2
    1.466
    """

    kind: Literal["poisson"] = "poisson"
    rate: Annotated[Finite, pydantic.Field(ge=SMALLEST_EXPOSURE, le=LARGEST_COUNT)]

    takes_floats: ClassVar[bool] = True

    def _check_effect(self, effect: float) -> None:
        if (
            not SMALLEST_EXPOSURE <= self.rate + effect <= LARGEST_COUNT
            or not -1 < effect / self.rate != 0
        ):
            raise ValueError(
                f"rate + effect must be from {SMALLEST_EXPOSURE:g} to {LARGEST_COUNT:g} and "
                "different from rate; leave effect out if it is unknown"
            )

    @property
    def traced(self) -> tuple[str, ...]:
        return ("events", "exposure")

    @property
    def fields(self) -> tuple[Field, ...]:
        return (
            Field("value", low=0, high=LARGEST_COUNT, whole=True),
            Field("exposure", default=1.0, low=0, high=LARGEST_COUNT),
        )

    def check(self, columns: Columns) -> list[Fault]:
        return faults_where(
            (columns["value"] > 0) & (columns["exposure"] < SMALLEST_EXPOSURE),
            "exposure",
            f"events cannot happen without exposure; give one of at least {SMALLEST_EXPOSURE:g}",
        )

    def start(self) -> PoissonState:
        return {"events": 0.0, "exposure": 0.0}

    def score(self, events: Values, exposure: Values) -> Values:
        if self.effect is None:
            return gamma_mixture(events, exposure, self.rate, self.prior_weight, self.alternative)
        return events * math.log1p(self.effect / self.rate) - exposure * self.effect

    def update(self, state: PoissonState, rows: Rows) -> Update:
        ops = operations_for(rows["value"])
        trace = {
            "events": ops.sum(state["events"], rows["value"]),
            "exposure": ops.sum(state["exposure"], rows["exposure"]),
        }
        after = {name: ops.last(values) for name, values in trace.items()}
        return Update(after, self.score(**trace), trace)

    def estimate(self, snapshot: Snapshot, threshold: float | None) -> Estimate | None:
        events, exposure = snapshot["events"], snapshot["exposure"]
        if exposure == 0:
            return None
        estimate, low, high = events / exposure - self.rate, -math.inf, math.inf
        if threshold is not None:
            low, high = unrejected(
                lambda shift: self._score_if(shift, events, exposure),
                threshold,
                self.alternative,
                estimate,
                limits=(-self.rate, SEARCH_RANGE),
                radius=self.likely_radius((events + 1) / exposure, exposure, threshold),
            )
        ends = (low, high if high < SEARCH_RANGE else None)
        return against_baseline(interval(estimate, *ends), self.rate)

    def _score_if(self, shift: float, events: float, exposure: float) -> float:
        """The score against `rate` + `shift`: the mixture moves along, and the rate ratio stays."""
        if self.effect is not None:
            return float(self.score(events, exposure) - exposure * shift * self.effect / self.rate)
        rate = max(self.rate + shift, 1 / SEARCH_RANGE)
        return float(gamma_mixture(events, exposure, rate, self.prior_weight, self.alternative))
