"""Method 2 of the `ab` test: a betting score, which can spend most of its alpha by a deadline."""

import math
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from waitstream.stats.mixture import mixture_bounds, mixture_score
from waitstream.stats.running import Operations, Values, at, operations_for
from waitstream.stats.scores.ab import effect
from waitstream.stats.scores.ab.accounts import (
    LARGEST_LOSS,
    DeadlineAccounts,
    DeadlineState,
    Payoffs,
    open_bets,
    payoffs,
)
from waitstream.stats.scores.ab.kind import AB, ABState, Summed, mean_denominator, only_scored
from waitstream.stats.scores.ab.residuals import LARGEST_RESIDUAL
from waitstream.stats.scores.base import Estimate, Rows, Snapshot, Update, interval

OPEN_WEIGHT = 0.1
"""The open account's weight beside the deadline accounts, which share the rest."""

_SIGNS = {"two_sided": (1, -1), "greater": (1,), "less": (-1,)}


class Range(TypedDict):
    """What limits the bets of a test with a margin."""

    first_y: float
    spread: float
    """The largest distance of a y from the first."""
    largest_r: float


class BettingState(ABState):
    """Its sums are those of residuals from which the margin has been taken."""

    log_open: float
    deadline: NotRequired[DeadlineState]
    range: NotRequired[Range]


class BettingAB(AB):
    """The `ab` test under method 2, with the null and the guarantee of method 1.

    The score is the log wealth of accounts that bet on each unit's arm, or -log p of the ordinary
    z-test if that is lower. The open account starts at method 1's score and never stops. With a
    `deadline`, nine tenths of the weight go to accounts that aim to reach `threshold` by then.
    """

    threshold: float
    """The running max at which the test rejects."""

    @property
    def deadline_n(self) -> int | None:
        return self.deadline

    @property
    def cap_distorts_ratio(self) -> bool:
        return False

    def _deadline_weight(self) -> float:
        return (1 - OPEN_WEIGHT) / len(_SIGNS[self.alternative])

    def _accounts(self, deadline: int) -> DeadlineAccounts:
        log_target = self.threshold - math.log(self._deadline_weight())
        return DeadlineAccounts(deadline, _SIGNS[self.alternative], log_target)

    def start(self) -> BettingState:
        state = cast(BettingState, {**super().start(), "log_open": 0.0})
        if self.deadline is not None:
            state["deadline"] = self._accounts(self.deadline).start()
        return state

    def update(self, state: BettingState, rows: Rows) -> Update:  # type: ignore[override]
        summed = self._sum(state, rows)
        after, trace, share = (
            cast(BettingState, summed.state),
            summed.trace,
            rows["treatment_share"],
        )
        ops = operations_for(summed.r)
        largest_bet = None
        if self.margin:
            largest_bet, after["range"] = _largest_bet(state.get("range"), summed, share, ops)
        paid = payoffs(summed.x, rows["arm"], share, largest_bet)
        log_e = self._log_open(state, summed, paid, ops)
        after["log_open"] = ops.last(log_e)
        if self.deadline is not None:
            after["deadline"], log_wealth = self._accounts(self.deadline).update(
                state["deadline"], int(state["n"]), paid, summed.r, share
            )
            log_e = self._with_deadline(log_e, log_wealth, trace["s"], ops)
        if not state["kappa"]:  # The moment of the deadline is stored, even during the warm-up.
            trace["kappa"] = ops.where(trace["n"] >= summed.w, trace["kappa"], 0.0)
        scores = self._at_most_z_test(log_e, ops.ratio(trace["s"], trace["v"] ** 0.5))
        return Update(after, only_scored(scores, summed, ops), trace)

    def _capped(self, rows: Rows, cap: float, ops: Operations) -> Rows:
        """A cap lowers a ratio's denominator with its outcome, which keeps the unit's ratio."""
        capped = super()._capped(rows, cap, ops)
        if not self.denominator:
            return capped
        y = rows["value"]
        factor = ops.where(y > max(cap, 0.0), ops.ratio(max(cap, 0.0), y), 1.0)
        return {**capped, "denominator": rows["denominator"] * factor}

    def _residuals(
        self, state: ABState, rows: Rows, n: Values, w: float, ops: Operations
    ) -> tuple[Values, Any]:
        r, memory = super()._residuals(state, rows, n, w, ops)
        if not self.margin:
            return r, memory
        z, scale = rows["arm"], n > 1
        if self.denominator:
            d = rows["denominator"]
            carried: Snapshot = state
            sums = ops.sums(carried, {"n_1": z, "d_0": d - z * d, "d_1": z * d})
            earlier = {name: ops.before(carried[name], values) for name, values in sums.items()}
            scale = mean_denominator({**earlier, "n": n - 1}, ops)
        shifted = r - self.margin * scale * (z - rows["treatment_share"])
        return ops.clip(shifted, -LARGEST_RESIDUAL, LARGEST_RESIDUAL), memory

    def _log_open(
        self, state: BettingState, summed: Summed, paid: Payoffs, ops: Operations
    ) -> Values:
        """The open account's log wealth after each row; 0 before it opens, at row w."""
        trace, kappa = summed.trace, summed.state["kappa"]
        if not kappa:
            return trace["n"] * 0.0
        s, b = ops.before(state["s"], trace["s"]), ops.before(state["b"], trace["b"])
        log_factors = paid.log_factors(open_bets(s, b + kappa, _SIGNS[self.alternative]))
        if not state["kappa"]:
            opens = int(summed.w - state["n"]) - 1
            opening = mixture_score(
                at(trace["s"], opens), at(trace["v"], opens), kappa, self.alternative
            )
            earlier = ops.where(trace["n"] == summed.w, opening, 0.0)
            log_factors = ops.where(trace["n"] > summed.w, log_factors, earlier)
        return ops.sum(state["log_open"], log_factors)

    def _with_deadline(
        self, log_open: Values, log_wealth: Values, s: Values, ops: Operations
    ) -> Values:
        """log(0.1 O + a D), for the deadline account on the side of s if there is one."""
        leading: Values = -math.inf
        for sign, own in zip(_SIGNS[self.alternative], log_wealth, strict=True):
            leading = ops.where(s > 0 if sign > 0 else s < 0, own, leading)
        one, other = log_open + math.log(OPEN_WEIGHT), leading + math.log(self._deadline_weight())
        # np.logaddexp is several times slower.
        return ops.maximum(one, other) + np.log1p(np.exp(ops.maximum(-abs(one - other), -100.0)))

    def _at_most_z_test(self, log_e: Values, u: Values) -> Values:
        """min(log E, -log p), so that no decision contradicts the plain estimate."""
        signs, ops = _SIGNS[self.alternative], operations_for(log_e)
        toward = abs(u) if len(signs) == 2 else signs[0] * u
        # -log p is slow to compute, and at least half of this square.
        doubtful = log_e > ops.maximum(toward, 0.0) ** 2 / 2
        if not ops.largest(doubtful):
            return log_e
        from scipy.special import log_ndtr

        surprise = -math.log(len(signs)) - log_ndtr(-at(toward, doubtful))
        if not isinstance(log_e, np.ndarray):
            return min(log_e, surprise)
        scores = log_e.copy()
        scores[doubtful] = np.minimum(log_e[doubtful], surprise)
        return scores

    def effect_sum(self, snapshot: Snapshot) -> Values:
        return snapshot["s"] + self.margin * effect.gain(snapshot)

    def bounds(self, snapshot: Snapshot, threshold: float) -> tuple[Values, Values]:
        """With a deadline, the narrower of the open account's bounds and O'Brien-Fleming's."""
        if self.deadline is None:
            return super().bounds(snapshot, threshold)
        s, v, t = self.effect_sum(snapshot), snapshot["v"], snapshot["n"]
        height = threshold - math.log(OPEN_WEIGHT)
        low, high = mixture_bounds(s, v, snapshot["kappa"], self.alternative, height)
        ops = operations_for(t)
        if ops.first(t) > self.deadline:
            return low, high
        from scipy.special import ndtri_exp

        deviations = -float(ndtri_exp(math.log(self._deadline_weight() / 2) - threshold))
        radius = ops.where(t > self.deadline, math.inf, deviations * (v * self.deadline / t) ** 0.5)
        return (
            low if self.alternative == "less" else ops.maximum(low, s - radius),
            high if self.alternative == "greater" else ops.minimum(high, s + radius),
        )

    def agree(self, estimate: Estimate, snapshot: Snapshot, rejects: bool) -> Estimate:
        """The interval is not the inverse of this score, so an end may have to move to the null."""
        absolute, null = estimate.absolute, self.margin
        centre, lower, upper = absolute["estimate"], absolute["lower"], absolute["upper"]
        if centre is not None and centre > null and lower is not None:
            lower = max(lower, null) if rejects else min(lower, null)
        if centre is not None and centre < null and upper is not None:
            upper = min(upper, null) if rejects else max(upper, null)
        if (lower, upper) == (absolute["lower"], absolute["upper"]):
            return estimate
        return effect.with_relative(interval(centre, lower, upper), snapshot)


def _largest_bet(
    before: Range | None, summed: Summed, share: Values, ops: Operations
) -> tuple[Values, Range]:
    """The largest bet that no earlier residual would clip; 0 until the outcome has varied.

    The clip would otherwise forgive rare events, while the margin pays on every row.
    """
    before = before or {"first_y": ops.first(summed.y), "spread": 0.0, "largest_r": 0.0}
    spread = ops.peak(before["spread"], abs(summed.y - before["first_y"]))
    largest_r = ops.peak(before["largest_r"], abs(summed.r))
    worst = ops.maximum(share, 1 - share) * ops.before(before["largest_r"], largest_r)
    limit = LARGEST_LOSS / ops.maximum(worst, 1 / LARGEST_RESIDUAL)
    after: Range = {**before, "spread": ops.last(spread), "largest_r": ops.last(largest_r)}
    return ops.where(ops.before(before["spread"], spread) > 0, limit, 0.0), after
