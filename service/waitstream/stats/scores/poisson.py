"""A test of a rate of events against a known one."""

import math
from typing import Annotated, ClassVar, Literal, TypedDict

import pydantic

from waitstream.stats.conjugate import gamma_mixture
from waitstream.stats.fields import Columns, Fault, Field, faults_where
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

LARGEST = 1e15
"""Of a rate, a row's count and a row's exposure. Floats count exactly up to here."""
SMALLEST = 1e-15
SEARCH_RANGE = 1e60
"""An interval that reaches this rate is open."""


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
    rate: Annotated[Finite, pydantic.Field(ge=SMALLEST, le=LARGEST)]

    takes_floats: ClassVar[bool] = True

    def _check_effect(self, effect: float) -> None:
        if not SMALLEST <= self.rate + effect <= LARGEST or not -1 < effect / self.rate != 0:
            raise ValueError(
                f"rate + effect must be from {SMALLEST:g} to {LARGEST:g} and different from rate; "
                "leave effect out if it is unknown"
            )

    @property
    def traced(self) -> tuple[str, ...]:
        return ("events", "exposure")

    @property
    def fields(self) -> tuple[Field, ...]:
        return (
            Field("value", low=0, high=LARGEST, whole=True),
            Field("exposure", default=1.0, low=0, high=LARGEST),
        )

    def check(self, columns: Columns) -> list[Fault]:
        return faults_where(
            (columns["value"] > 0) & (columns["exposure"] < SMALLEST),
            "exposure",
            f"events cannot happen without exposure; give one of at least {SMALLEST:g}",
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
