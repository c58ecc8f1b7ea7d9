"""A guardrail's other two tests: that it is harmed, and that a very rare outcome is safe.

Both read the sums of the comparison's own test, so they add little to the cost of a row.
"""

import math

from waitstream.analysis.presentation.reader import Reader
from waitstream.analysis.presentation.views import Decision, Harm
from waitstream.analysis.state import HarmState, Moment
from waitstream.stats.results import Effect
from waitstream.stats.running import Values, operations_for
from waitstream.stats.schedules import Anchored
from waitstream.stats.scores.ab import AB
from waitstream.stats.scores.ab.notices import LONG_WARM_UP
from waitstream.stats.scores.base import Snapshot
from waitstream.stats.scores.one_sample import SMALLEST_RATE, Bernoulli
from waitstream.stats.scores.two_arms import PLANNED_N

RARE_SHARE = 0.1
"""Of a guardrail's alpha, what its test as a very rare outcome has on top."""


class HarmTest:
    """A one-sided test the other way from `test`: the guarded normal mixture of its sums.

    Its null is the test's own margin, or no effect if `margin` is 0.
    """

    def __init__(self, test: AB, margin: float, alpha: float) -> None:
        self._own, self._keeps_margin = test, bool(margin)
        changes = {"alternative": "less" if test.side == "greater" else "greater", "deadline": None}
        no_margin = {} if margin else {"margin": 0.0, "relative_margin": 0.0}
        self._test = test.model_copy(update=changes | no_margin)
        self.reader = Reader(self._test, Anchored().build(alpha), alpha)

    def _sums(self, own: Snapshot) -> Snapshot:
        return own if self._keeps_margin else self._own.without_margin(own)

    def scores(self, trace: Snapshot, kappa: float, own_scores: Values) -> Values:
        """After each row; NaN where the comparison's own score is."""
        scores = self._test.mixture_scores(self._sums(trace), kappa)
        return operations_for(scores).where(own_scores == own_scores, scores, math.nan)

    def decide(self, own: Moment, score: float, row: int, now: str | None) -> Decision:
        moment = Moment(own.t, score, score, self._sums(own.traced))
        return self.reader.decide(moment, row, row, now)["view"]

    def present(self, own: Moment, state: HarmState) -> tuple[Effect | None, bool]:
        """Once it has fired, the effect on all the data, and whether that still shows harm."""
        score = math.nan if state["score"] is None else state["score"]
        moment = Moment(own.t, score, state["running_max"], self._sums(own.traced))
        effect = self.reader.effect(moment, decides=score >= self.reader.threshold)
        return effect, score >= self.reader.threshold or (
            effect is not None and self.reader.excludes_null(effect)
        )

    def describe(self, state: HarmState) -> Harm:
        reader, running_max = self.reader, state["running_max"]
        return {
            "harmed": state["decision"] is not None,
            "decision": state["decision"],
            "score": state["score"],
            "running_max": running_max,
            "e_value": reader.e_values(running_max)[0],
            "threshold": reader.threshold,
            "progress": min(running_max / reader.threshold, 1.0),
            "alpha": reader.alpha,
        }


class RareTest:
    """Shows that treatment's own rate of the bad outcome, and so any rise, is below the margin."""

    def __init__(self, test: AB, alpha: float) -> None:
        self._ones_are_bad = test.side == "less"
        size = test.planned_n or PLANNED_N
        self._test = Bernoulli(rate=abs(test.margin), alternative="less", planned_n=size)
        level = RARE_SHARE * alpha
        self._threshold = Anchored().build(level).threshold(level)

    @staticmethod
    def applies(test: AB) -> bool:
        return test.denominator is None and SMALLEST_RATE <= abs(test.margin) <= 1 - SMALLEST_RATE

    def fires(self, trace: Snapshot) -> Values:
        """Whether it rejects after each row, given that the outcomes so far are 0 or 1.

        A few zeros do not show that an outcome is 0 or 1, so it waits for a long warm-up.
        """
        ops, n = operations_for(trace["n"]), trace["n_1"]
        if ops.last(trace["n"]) < LONG_WARM_UP:
            return False
        ones = ops.clip(trace["y_1"], 0.0, n)
        scores = self._test.score(ones if self._ones_are_bad else n - ones, n)
        return (scores >= self._threshold) & (trace["n"] >= LONG_WARM_UP)
