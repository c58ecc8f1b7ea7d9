"""The `ab` test: its sums, its score and its interval."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, NotRequired, Self, TypedDict, cast

from pydantic import model_validator

from waitstream.stats.fields import Columns, Fault, Field, faults_where
from waitstream.stats.mixture import mixture_bounds, mixture_score, two_arm_variance
from waitstream.stats.results import Arm, DataWarning, Effect, Guarantee, Interval
from waitstream.stats.running import BATCH, Operations, Values, at, operations_for
from waitstream.stats.scores.ab import effect, guard, notices, residuals
from waitstream.stats.scores.ab.accounts import (
    OPEN_WEIGHT,
    SIGNS,
    OutcomeRange,
    Payoffs,
    largest_bets,
    open_bets,
    payoffs,
)
from waitstream.stats.scores.ab.deadline import (
    UNKNOWN_SIZE,
    DeadlineAccounts,
    DeadlineState,
    expected_size,
)
from waitstream.stats.scores.base import Estimate, Rows, Snapshot, Update, interval
from waitstream.stats.scores.two_arms import PLANNED_N, ABOptions, TwoArmTest
from waitstream.stats.split import SplitState, shares_of, update_split

SMALLEST_KAPPA = 1e-280
"""Outcomes that differ by less than about 1e-140 have no variance as floats."""
LARGEST_CUBE = 1e290

_TRACED = ("n", "n_1", "y_0", "y_1", "s", "v", "kappa", "g", "g_y", "g_share")
_OWN_COLUMNS = ("arm", "value", "id", "treatment_share")


class ABState(TypedDict):
    """The sums and accounts of the `ab` test. An index of 0 is control, and 1 is treatment."""

    n: float
    n_1: float
    y_0: float
    y_1: float
    s: float
    """Σ x, where x = (z - π) r and the margin has been taken from the residual r."""
    a: float
    b: float
    v: float
    cubes: float
    kappa: float
    """The mixture's prior precision; 0 during the warm-up."""
    g: float
    """G = Σ π(1-π). Each `g_` sum weighs its quantity by π(1-π)."""
    g_y: float
    g_share: float
    d_0: NotRequired[float]
    d_1: NotRequired[float]
    g_d: NotRequired[float]
    gain: NotRequired[float]
    """For a ratio, what takes the place of G."""
    largest_b: float
    binary: bool
    runs: residuals.Runs
    memory: Any
    """That of the variant's function in `residuals`."""
    true_memory: NotRequired[Any]
    """A relative margin scales treatment's y, so the estimate has `true_` sums of its own."""
    range: NotRequired[OutcomeRange]
    log_open: float
    deadline: NotRequired[DeadlineState]
    deadline_n: NotRequired[float]
    """N, as it stands now."""
    unspent: NotRequired[float]
    """The share of the interval's level that moves of the deadline have left."""


class AB(ABOptions, TwoArmTest):
    """Null: treatment changes no unit's outcome.

    The score is the log wealth of accounts that bet on each unit's arm. A bet is in proportion to
    the unit's outcome less its prediction from earlier rows. The open account never stops. With a
    `deadline`, nine tenths of the weight go to accounts that aim to reject by then. The score is
    held below that of a t statistic, corrected for skew.

    The two-sided test without a margin is exact, at any size, split, tail or drift. Whatever
    concerns means is asymptotic: the direction, intervals, one-sided tests and margins. It assumes
    that the declared split is true, and that each unit is sent once, with its final outcome, in an
    order that does not depend on its arm.
    """

    kind: Literal["ab"] = "ab"

    takes_floats: ClassVar[bool] = True

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        for column in filter(None, (self.covariate, self.denominator)):
            if column.strip().lower() in _OWN_COLUMNS:
                raise ValueError(f"{column!r} is a field of its own; give the column another name")
        if self.planned_n is None and self.deadline is None:
            raise ValueError("without a deadline, `planned_n` cannot be null")
        return self

    @cached_property
    def _accounts(self) -> DeadlineAccounts:
        """Set by `aimed_at`. Pydantic's private attributes are too slow to read for every row."""
        raise TypeError("a test with a deadline scores rows only once it is `aimed_at` a threshold")

    def aimed_at(self, threshold: float) -> Self:
        aimed = self.model_copy()
        vars(aimed)["_accounts"] = DeadlineAccounts.aimed_at(threshold, SIGNS[self.alternative])
        return aimed

    @property
    def traced(self) -> tuple[str, ...]:
        return (
            *_TRACED,
            *(("d_0", "d_1", "g_d", "gain") if self.denominator else ()),
            *(("true_s", "true_v") if self.relative_margin else ()),
            *(("deadline_n", "unspent") if self.deadline is not None else ()),
        )

    @property
    def is_ratio(self) -> bool:
        return self.denominator is not None

    @property
    def has_relative_null(self) -> bool:
        return bool(self.relative_margin)

    @property
    def has_deadline(self) -> bool:
        return self.deadline is not None

    def deadline_row(self, snapshot: Snapshot) -> int | None:
        size = snapshot.get("deadline_n", UNKNOWN_SIZE)
        return int(size) if size < UNKNOWN_SIZE else None

    @property
    def fields(self) -> tuple[Field, ...]:
        fields = [Field("arm", type="arm"), Field("value", low=self.lowest_value)]
        if self.covariate:
            fields.append(Field("covariate", column=self.covariate))
        if self.denominator:
            fields.append(Field("denominator", column=self.denominator, low=0))
        return (*fields, Field("treatment_share", default=self.treatment_share, low=0, high=1))

    @property
    def guarantee(self) -> Guarantee:
        exact = self.alternative == "two_sided" and not self.null_effect
        return {"rejection": "exact" if exact else "asymptotic", "effect": "asymptotic"}

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        return {"treatment_share": shares_of(allocation, self.arms)[1]}

    def check(self, columns: Columns) -> list[Fault]:
        share = columns["treatment_share"]
        if len(share) == 1 and 0 < share.item() < 1:  # A good row need not pay numpy's fixed cost.
            return []
        return faults_where(
            share == 1 - columns["arm"],
            "treatment_share",
            "this row's arm had no share of the traffic; give the split that assigned it",
        )

    def update_split(self, split: SplitState, state: ABState, rows: Rows) -> SplitState:
        share = rows["treatment_share"]
        return update_split(split, int(state["n"]), rows["arm"], (1 - share, share))

    def start(self) -> ABState:
        names = [*self.traced, "a", "b", "cubes", "largest_b", "log_open"]
        state: dict[str, Any] = dict.fromkeys(names, 0.0)
        state |= {"runs": [], "memory": {}, "binary": self.denominator is None}
        if self.relative_margin:
            state |= {"true_a": 0.0, "true_b": 0.0, "true_cubes": 0.0, "true_memory": {}}
        if self.deadline is not None:
            size = self.deadline if isinstance(self.deadline, int) else UNKNOWN_SIZE
            accounts = self._accounts.start(size, is_dated=size == UNKNOWN_SIZE)
            state |= {"deadline": accounts, "deadline_n": float(size), "unspent": 1.0}
        return cast(ABState, state)

    def moved(self, state: ABState, size: int, is_dated: bool) -> ABState:
        """The state with the deadline at row `size`, which ends the present block."""
        t, accounts = int(state["n"]), self._accounts
        return {
            **state,
            "deadline": accounts.new_block(state["deadline"], t, size, is_dated),
            "deadline_n": float(size),
            "unspent": accounts.unspent_after(state["unspent"], t, int(state["deadline_n"])),
        }

    def with_betting_ended(self, state: ABState) -> ABState:
        """The state once a dated deadline has passed, which makes the last row its row."""
        return {**state, "deadline_n": state["n"]}

    def chance_by(self, state: ABState, size: float) -> float | None:
        """About the chance of a decision by row `size`, if the effect is as estimated now."""
        if not (state["kappa"] and state["v"]):
            return None
        drift = state["s"] * math.sqrt((size - state["n"]) / state["n"] / state["v"])
        return self._accounts.chance(state["deadline"], drift)

    def update(self, state: ABState, rows: Rows) -> Update:
        """Under a dated deadline, the rows also have `elapsed`: the share of its time, below 1."""
        ops, signs = operations_for(rows["value"]), SIGNS[self.alternative]
        rows = self.limited(rows)
        after: Any = state.copy()
        after["runs"], kappa, w = self._warm_up(state, rows)
        trace, r, x = self._sum(state, after, rows, w, ops)
        n, share, largest_bet = trace["n"], rows["treatment_share"], None
        after["kappa"] = kappa
        trace["kappa"] = kappa if state["kappa"] else ops.where(n >= w, kappa, 0.0)
        if self.margin or self.relative_margin:
            limits = largest_bets(state.get("range"), rows["value"], r, share, ops)
            largest_bet, after["range"] = limits
        paid = payoffs(x, rows["arm"], share, largest_bet, ops)
        log_e = self._log_open(state, trace, kappa, w, paid, ops)
        after["log_open"] = ops.last(log_e)
        if self.deadline is not None:
            accounts, t, size = self._accounts, int(state["n"]), int(state["deadline_n"])
            after["deadline"], sizes, log_wealth = accounts.update(
                state["deadline"], t, size, paid, r, rows
            )
            after["deadline_n"] = float(at(sizes, -1))
            trace["deadline_n"], trace["unspent"] = sizes, state["unspent"]
            log_e = accounts.with_open(log_e, log_wealth, trace["s"], ops)
        if not kappa:
            return Update(after, n * math.nan, trace)
        if after["binary"]:
            scores = guard.at_most_z_test(log_e, trace, signs, ops)
        else:
            scores = ops.minimum(log_e, self._skew_ceiling(trace, kappa, ops))
            if state["binary"]:
                while_binary = guard.at_most_z_test(log_e, trace, signs, ops)
                scores = ops.where(trace["binary"], while_binary, scores)
        return Update(after, _only_scored(scores, n, trace["n_1"], w, ops), trace)

    def limited(self, rows: Rows) -> Rows:
        """The rows as they are scored: after `above`, `floor` and `cap`."""
        y, cap = rows["value"], self.cap
        if self.above is not None:
            return {**rows, "value": (y > self.above) * 1.0}
        if self.floor is None and cap is None:
            return rows
        ops = operations_for(y)
        low = -math.inf if self.floor is None else self.floor
        high = math.inf if cap is None else cap
        limited = {**rows, "value": ops.clip(y, low, high)}
        if self.denominator:  # Lowering it by the same factor keeps the unit's ratio.
            top = max(high, 0.0)
            limited["denominator"] = rows["denominator"] * ops.where(
                y > top, ops.ratio(top, y), 1.0
            )
        return limited

    def _warm_up(self, state: ABState, rows: Rows) -> tuple[residuals.Runs, float, float]:
        """The runs to keep, κ (0 until it is fixed), and the row w that ends the warm-up.

        w is inf before it is known, and the present row once it has passed.
        """
        if state["kappa"]:
            return [], state["kappa"], state["n"]
        runs, position = residuals.extend_runs(state["runs"], rows["value"])
        if position is None:
            return runs, 0.0, math.inf
        w, share, size = state["n"] + position + 1, self.treatment_share, self.planned_n
        if size is None:
            size = int(state.get("deadline_n", UNKNOWN_SIZE))  # A segment has no deadline.
            if "elapsed" in rows:
                size = expected_size(int(w), at(rows["elapsed"], position), fewest=1)
            size = size if 0 < size < UNKNOWN_SIZE else PLANNED_N
        kappa = residuals.clipped_variance(runs) * share * (1 - share) * size / 10
        return [], max(kappa, SMALLEST_KAPPA), w

    def _sum(
        self, state: ABState, after: dict[str, Any], rows: Rows, w: float, ops: Operations
    ) -> tuple[dict[str, Values], Values, Values]:
        """Add the rows to the sums in `after`. Gives the sums after each row, and r and x."""
        y, z, share = rows["value"], rows["arm"], rows["treatment_share"]
        n, g, lead, treated_y = ops.count(state["n"], y), share * (1 - share), z - share, z * y
        terms = {
            "n_1": z,
            "y_0": y - treated_y,
            "y_1": treated_y,
            "g": g,
            "g_y": g * y,
            "g_share": g * share,
        }
        if self.denominator:
            d = rows["denominator"]
            terms |= {"d_0": d - z * d, "d_1": z * d, "g_d": g * d}
        tested = y
        if self.relative_margin:
            r, after["true_memory"] = self._residuals(state["true_memory"], y, rows, n, w, ops)
            terms |= {f"true_{name}": term for name, term in _powers(r, lead, g, ops).items()}
            tested = y / (1 + self.relative_margin * z)
        r, after["memory"] = self._residuals(state["memory"], tested, rows, n, w, ops)
        if self.margin:
            r = r - self.margin * self._margin_scale(state, terms, n, ops) * lead
        if self.margin or self.relative_margin:
            r = ops.clip(r, -residuals.LARGEST_RESIDUAL, residuals.LARGEST_RESIDUAL)
        terms |= _powers(r, lead, g, ops)
        trace = ops.sums(state, terms)
        trace["n"], trace["v"] = n, two_arm_variance(trace["a"], trace["b"])
        if self.relative_margin:
            trace["true_v"] = two_arm_variance(trace["true_a"], trace["true_b"])
        if self.denominator:
            trace["gain"] = trace["g"] * _mean_denominator(trace, ops)
        after |= {name: ops.last(own) for name, own in trace.items()} if ops is BATCH else trace
        after["largest_b"] = max(state["largest_b"], ops.largest(terms["b"]))
        trace["binary"] = state["binary"]
        if state["binary"] and ops.largest(others := (y != 0) & (y != 1)):
            after["binary"], trace["binary"] = False, ops.sum(0.0, others) == 0
        return trace, r, terms["s"]

    def _residuals(
        self, memory: Any, y: Values, rows: Rows, n: Values, w: float, ops: Operations
    ) -> tuple[Values, Any]:
        if self.covariate and self.denominator:
            r, of_ratio = residuals.from_ratio(memory.get("ratio"), y, rows["denominator"], ops)
            c, earlier = rows["covariate"], memory.get("covariate")
            r, of_covariate = residuals.from_covariate(earlier, r, c, n, n > w, ops)
            return r, {"ratio": of_ratio, "covariate": of_covariate}
        if self.covariate:
            return residuals.from_covariate(memory, y, rows["covariate"], n, n > w, ops)
        if self.denominator:
            return residuals.from_ratio(memory, y, rows["denominator"], ops)
        return residuals.from_mean(memory, y, n, ops)

    def _margin_scale(self, state: Snapshot, terms: Rows, n: Values, ops: Operations) -> Values:
        """What a unit of margin is in residuals, from earlier rows; 0 for the first row."""
        if not self.denominator:
            return n > 1
        sums = ops.sums(state, {name: terms[name] for name in ("n_1", "d_0", "d_1")})
        earlier = {name: ops.before(state[name], values) for name, values in sums.items()}
        return _mean_denominator({**earlier, "n": n - 1}, ops)

    def _log_open(
        self, state: ABState, trace: Rows, kappa: float, w: float, paid: Payoffs, ops: Operations
    ) -> Values:
        """The open account's log wealth after each row; 0 before it opens, at row w."""
        if not kappa:
            return trace["n"] * 0.0
        s, b = ops.before(state["s"], trace["s"]), ops.before(state["b"], trace["b"])
        log_factors = paid.log_factors(open_bets(s, b + kappa, SIGNS[self.alternative]))
        if not state["kappa"]:
            opens = int(w - state["n"]) - 1
            opening = mixture_score(
                at(trace["s"], opens), at(trace["v"], opens), kappa, self.alternative
            )
            earlier = ops.where(trace["n"] == w, opening, 0.0)
            log_factors = ops.where(trace["n"] > w, log_factors, earlier)
        return ops.sum(state["log_open"], log_factors)

    def _skew_ceiling(self, trace: Rows, kappa: float, ops: Operations) -> Values:
        signs = SIGNS[self.alternative]
        h = guard.skew_corrected(trace, signs, ops)
        ceiling = guard.open_ceiling(h, trace["v"], kappa, len(signs), ops)
        if self.deadline is None:
            return ceiling
        log_weight = self._accounts.log_weight
        return guard.deadline_ceiling(ceiling, h, trace["n"], trace["deadline_n"], log_weight, ops)

    def mixture_scores(self, sums: Snapshot, kappa: float) -> Values:
        """The guarded normal mixture of another test's sums: a score that needs no account."""
        ops, signs = operations_for(sums["s"]), SIGNS[self.alternative]
        scores = mixture_score(sums["s"], sums["v"], kappa, self.alternative)
        if sums["binary"] is True:
            return scores
        h = guard.skew_corrected(sums, signs, ops)
        guarded = ops.minimum(scores, guard.open_ceiling(h, sums["v"], kappa, len(signs), ops))
        return ops.where(sums["binary"], scores, guarded)

    def without_margin(self, sums: Snapshot) -> Snapshot:
        """The sums for a null of no effect."""
        if self.relative_margin:
            return {**sums, **{name[5:]: sums[name] for name in sums if name.startswith("true_")}}
        return {**sums, "s": self.effect_sum(sums)} if self.margin else sums

    def effect_sum(self, snapshot: Snapshot) -> Values:
        """The estimate times the gain."""
        if self.relative_margin:
            return snapshot["true_s"]
        return snapshot["s"] + self.margin * effect.gain(snapshot) if self.margin else snapshot["s"]

    def estimate(self, snapshot: Snapshot, threshold: float | None) -> Estimate | None:
        gain = effect.gain(snapshot)
        if not (gain and all(effect.arm_sizes(snapshot))):
            return None
        low, high = (-math.inf, math.inf) if threshold is None else self.bounds(snapshot, threshold)
        absolute = interval(self.effect_sum(snapshot) / gain, low / gain, high / gain)
        return effect.with_relative(absolute, snapshot)

    def bounds(self, snapshot: Snapshot, threshold: float) -> tuple[Values, Values]:
        """The interval times the gain. Up to a deadline it may be O'Brien-Fleming's."""
        s, v = self.effect_sum(snapshot), snapshot["true_v" if self.relative_margin else "v"]
        if self.deadline is None:
            return mixture_bounds(s, v, snapshot["kappa"], self.alternative, threshold)
        height = threshold - math.log(OPEN_WEIGHT)
        low, high = mixture_bounds(s, v, snapshot["kappa"], self.alternative, height)
        t, size = snapshot["n"], snapshot["deadline_n"]
        ops = operations_for(t)
        deviations = self._accounts.deviations(snapshot["unspent"])
        if ops.first(t) > ops.largest(size) or deviations == math.inf:
            return low, high
        radius = ops.where(t > size, math.inf, deviations * (v * size / t) ** 0.5)
        return (
            low if self.alternative == "less" else ops.maximum(low, s - radius),
            high if self.alternative == "greater" else ops.minimum(high, s + radius),
        )

    def null_at(self, snapshot: Snapshot) -> float:
        if not self.relative_margin:
            return self.margin
        mean, share = effect.pooled(snapshot)
        return float(self.relative_margin * mean / (1 + share * self.relative_margin))

    def agree(self, estimate: Estimate, snapshot: Snapshot, rejects: bool) -> Estimate:
        """The interval is not the inverse of this score, so an end may have to move to the null."""
        absolute = _agreeing(estimate.absolute, self.null_at(snapshot), rejects)
        if absolute is not estimate.absolute:
            estimate = effect.with_relative(absolute, snapshot)
        if self.relative_margin and estimate.relative is not None:  # Rounding must not undo it.
            return Estimate(absolute, _agreeing(estimate.relative, self.relative_margin, rejects))
        return estimate

    def add_observed(self, shown: Effect, snapshot: Snapshot) -> None:
        shown["observed"] = effect.observed(snapshot)
        shown["adjusted_for"] = (
            "ramp" if effect.has_ramp(snapshot) else "covariate" if self.covariate else None
        )

    def describe_arms(self, snapshot: Snapshot) -> dict[str, Arm]:
        (n_0, n_1), (mean_0, mean_1) = effect.arm_sizes(snapshot), effect.arm_means(snapshot)
        return {
            self.control: {"n": int(n_0), "mean": mean_0},
            self.treatment: {"n": int(n_1), "mean": mean_1},
        }

    def is_binary(self, state: ABState) -> bool:
        return bool(state["binary"] and state["n"])

    def notices(self, state: ABState) -> list[DataWarning]:
        return notices.about_data(self, state)

    def size_notices(self, t: int) -> list[DataWarning]:
        return notices.about_size(self, t)


def _powers(r: Values, lead: Values, g: Values, ops: Operations) -> dict[str, Values]:
    """Each row's terms of s, A, B and Σx³. `lead` is z - π."""
    x = lead * r
    squares = x * x
    cubes = ops.clip(squares * x, -LARGEST_CUBE, LARGEST_CUBE)
    return {"s": x, "a": squares, "b": g * r * r, "cubes": cubes}


def _agreeing(own: Interval, null: float, rejects: bool) -> Interval:
    """The interval with its nearer end at `null`, if that end contradicts the verdict."""
    centre, lower, upper = own["estimate"], own["lower"], own["upper"]
    if centre is not None and centre > null and lower is not None:
        lower = max(lower, null) if rejects else min(lower, null)
    if centre is not None and centre < null and upper is not None:
        upper = min(upper, null) if rejects else max(upper, null)
    return own if (lower, upper) == (own["lower"], own["upper"]) else interval(centre, lower, upper)


def _only_scored(scores: Values, n: Values, n_1: Values, w: float, ops: Operations) -> Values:
    """NaN during the warm-up, and while one arm is alone: s would measure only its drift."""
    if _is_scored(ops.first(n), ops.first(n_1), w):  # Then so is every later row.
        return scores
    return ops.where(_is_scored(n, n_1, w), scores, math.nan)


def _is_scored(n: Values, n_1: Values, w: float) -> Values:
    return (n >= w) & (n_1 > 0) & (n_1 < n)


def _mean_denominator(sums: Rows, ops: Operations) -> Values:
    """d̄_0 d̄_1 / d̄, which turns a difference between the arms' ratios into one of residuals."""
    n, n_1, d_0, d_1 = sums["n"], sums["n_1"], sums["d_0"], sums["d_1"]
    control, treatment = ops.ratio(d_0, n - n_1), ops.ratio(d_1, n_1)
    return control * ops.ratio(treatment, ops.ratio(d_0 + d_1, n))
