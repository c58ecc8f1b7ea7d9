"""The parameters of the `ab` test, its sums, and the score of method 1."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple, NotRequired, Self, TypedDict, cast

from pydantic import model_validator

from waitstream.stats.fields import Columns, Fault, Field, faults_where
from waitstream.stats.mixture import mixture_bounds, mixture_score, two_arm_variance
from waitstream.stats.results import Arm, DataWarning, Effect, Guarantee
from waitstream.stats.running import BATCH, Operations, Values, operations_for
from waitstream.stats.scores.ab import effect, notices, residuals, warm_up
from waitstream.stats.scores.base import Estimate, Rows, Snapshot, Update, interval
from waitstream.stats.scores.two_arms import Hypothesis, TwoArmTest
from waitstream.stats.spec import Name, Number, RowCount
from waitstream.stats.split import SplitState, shares_of, update_split

SMALLEST_KAPPA = 1e-280
"""Outcomes that differ by less than about 1e-140 have no variance as floats."""

_TRACED = ("n", "n_1", "y_0", "y_1", "s", "v", "kappa", "g", "g_y", "g_share")
_TRACED_FOR_RATIO = (*_TRACED, "d_0", "d_1", "g_d", "gain")
_OWN_COLUMNS = ("arm", "value", "id", "treatment_share")


class ABState(TypedDict):
    """The sums of the `ab` test. An index of 0 is control, and 1 is treatment."""

    n: float
    n_1: float
    y_0: float
    y_1: float
    s: float
    a: float
    b: float
    v: float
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
    runs: warm_up.Runs
    memory: Any
    """That of the variant's function in `residuals`."""


class Summed(NamedTuple):
    """Some rows added to the sums, with each row's capped outcome, residual and term of s."""

    state: ABState
    trace: dict[str, Values]
    w: float
    """The row that ends the warm-up: inf before it is known, and the present once it has passed."""
    y: Values
    r: Values
    x: Values


class ABOptions(Hypothesis):
    """The options that an `ab` test and an experiment's metric share."""

    cap: Number | None = None
    floor: Number | None = None
    above: Number | None = None
    covariate: Name | None = None
    denominator: Name | None = None
    deadline: RowCount | None = None

    @model_validator(mode="after")
    def _one_adjustment(self) -> Self:
        if self.covariate is not None and self.denominator is not None:
            raise ValueError("a metric takes a covariate or a denominator, not both")
        return self

    @model_validator(mode="after")
    def _limits_agree(self) -> Self:
        if self.above is not None and (self.cap, self.floor, self.denominator) != (None,) * 3:
            raise ValueError(
                "`above` makes each value 0 or 1, so leave out `cap`, `floor` and `denominator`"
            )
        if self.above is not None and abs(self.margin) >= 1:
            raise ValueError(
                "with `above` the margin is a difference between shares of the units: write 0.01 "
                "for one percentage point"
            )
        if self.floor is not None and self.denominator is not None:
            raise ValueError(
                "a `floor` would favour one arm's ratio; leave it out, or test the plain outcome"
            )
        if self.floor is not None and self.cap is not None and self.floor >= self.cap:
            raise ValueError("`floor` must be below `cap`")
        return self


class AB(ABOptions, TwoArmTest):
    """Null: treatment changes no unit's outcome.

    The score is the normal mixture of s = Σ (z - π) r, where z is 1 for treatment, π its known
    probability, and r the outcome less its prediction from earlier rows. Its variance is
    `two_arm_variance` of A = Σ (z - π)² r² and B = Σ π(1-π) r².

    The two-sided test without a margin is exact, at any size, split, tail or drift. Whatever
    concerns means is asymptotic: the direction, intervals, one-sided tests and margins. It assumes
    that the declared split is true, and that each unit is sent once, with its final outcome, in an
    order that does not depend on its arm.
    """

    kind: Literal["ab"] = "ab"

    takes_floats: ClassVar[bool] = True

    @model_validator(mode="after")
    def _columns_are_distinct(self) -> Self:
        column = self.covariate or self.denominator
        if column is not None and column.strip().lower() in _OWN_COLUMNS:
            raise ValueError(f"{column!r} is a field of its own; give the column another name")
        return self

    @property
    def traced(self) -> tuple[str, ...]:
        return _TRACED_FOR_RATIO if self.denominator else _TRACED

    @property
    def is_ratio(self) -> bool:
        return self.denominator is not None

    @property
    def fields(self) -> tuple[Field, ...]:
        fields = [Field("arm", type="arm"), Field("value")]
        if self.covariate:
            fields.append(Field("covariate", column=self.covariate))
        if self.denominator:
            fields.append(Field("denominator", column=self.denominator, low=0))
        return (*fields, Field("treatment_share", default=self.treatment_share, low=0, high=1))

    @property
    def guarantee(self) -> Guarantee:
        exact = self.alternative == "two_sided" and self.margin == 0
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
        sums = dict.fromkeys((*self.traced, "a", "b", "largest_b"), 0.0)
        return cast(ABState, {**sums, "runs": [], "memory": {}, "binary": self.denominator is None})

    def update(self, state: ABState, rows: Rows) -> Update:
        summed = self._sum(state, rows)
        trace, ops = summed.trace, operations_for(summed.r)
        if not trace["kappa"]:
            return Update(summed.state, trace["n"] * math.nan, trace)
        s = trace["s"]
        if self.margin:
            s = s - trace["gain" if self.denominator else "g"] * self.margin
        scores = mixture_score(s, trace["v"], trace["kappa"], self.alternative)
        return Update(summed.state, only_scored(scores, summed, ops), trace)

    def _sum(self, state: ABState, rows: Rows) -> Summed:
        ops = operations_for(rows["value"])
        rows = self.limited(rows)
        y, z, share = rows["value"], rows["arm"], rows["treatment_share"]
        n = ops.count(state["n"], y)
        runs, kappa, w = self._warm_up(state, y)
        r, memory = self._residuals(state, rows, n, w, ops)
        g = share * (1 - share)
        x, treated_y, b_terms = (z - share) * r, z * y, g * r * r
        terms = {
            "n_1": z,
            "y_0": y - treated_y,
            "y_1": treated_y,
            "s": x,
            "a": x * x,
            "b": b_terms,
            "g": g,
            "g_y": g * y,
            "g_share": g * share,
        }
        if self.denominator:
            d = rows["denominator"]
            terms |= {"d_0": d - z * d, "d_1": z * d, "g_d": g * d}
        trace = ops.sums(state, terms)
        trace["n"] = n
        trace["v"] = two_arm_variance(trace["a"], trace["b"])
        if self.denominator:
            trace["gain"] = trace["g"] * mean_denominator(trace, ops)
        after: dict[str, Any] = trace.copy()
        if ops is BATCH:
            after = {name: ops.last(values) for name, values in trace.items()}
        after["largest_b"] = max(state["largest_b"], ops.largest(b_terms))
        after["binary"] = state["binary"] and not ops.largest((y != 0) & (y != 1))
        after |= {"kappa": kappa, "runs": runs, "memory": memory}
        trace["kappa"] = kappa
        return Summed(cast(ABState, after), trace, w, y, r, x)

    def limited(self, rows: Rows) -> Rows:
        """The rows as they are scored: after `above`, `floor` and `cap`."""
        y = rows["value"]
        if self.above is not None:
            return {**rows, "value": (y > self.above) * 1.0}
        if self.floor is not None:
            rows = {**rows, "value": operations_for(y).maximum(y, self.floor)}
        return rows if self.cap is None else self._capped(rows, self.cap, operations_for(y))

    @property
    def cap_distorts_ratio(self) -> bool:
        return self.denominator is not None

    def _capped(self, rows: Rows, cap: float, ops: Operations) -> Rows:
        return {**rows, "value": ops.minimum(rows["value"], cap)}

    def _warm_up(self, state: ABState, y: Values) -> tuple[warm_up.Runs, float, float]:
        """The runs to keep, κ (0 until it is fixed), and w as in `Summed`."""
        if state["kappa"]:
            return [], state["kappa"], state["n"]
        runs, position = warm_up.extend_runs(state["runs"], y)
        if position is None:
            return runs, 0.0, math.inf
        share = self.treatment_share
        kappa = warm_up.clipped_variance(runs) * share * (1 - share) * self.planned_n / 10
        return [], max(kappa, SMALLEST_KAPPA), state["n"] + position + 1

    def _residuals(
        self, state: ABState, rows: Rows, n: Values, w: float, ops: Operations
    ) -> tuple[Values, Any]:
        memory, y = state["memory"], rows["value"]
        if self.covariate:
            return residuals.from_covariate(memory, y, rows["covariate"], n, n > w, ops)
        if self.denominator:
            return residuals.from_ratio(memory, y, rows["denominator"], ops)
        return residuals.from_mean(memory, y, n, ops)

    def estimate(self, snapshot: Snapshot, threshold: float | None) -> Estimate | None:
        gain = effect.gain(snapshot)
        if not (gain and all(effect.arm_sizes(snapshot))):
            return None
        low, high = (-math.inf, math.inf) if threshold is None else self.bounds(snapshot, threshold)
        absolute = interval(self.effect_sum(snapshot) / gain, low / gain, high / gain)
        return effect.with_relative(absolute, snapshot)

    def effect_sum(self, snapshot: Snapshot) -> Values:
        """The estimate times the gain."""
        return snapshot["s"]

    def bounds(self, snapshot: Snapshot, threshold: float) -> tuple[Values, Values]:
        """The interval times the gain."""
        s, v, kappa = self.effect_sum(snapshot), snapshot["v"], snapshot["kappa"]
        return mixture_bounds(s, v, kappa, self.alternative, threshold)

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


def only_scored(scores: Values, summed: Summed, ops: Operations) -> Values:
    """NaN during the warm-up, and while one arm is alone: s would measure only its drift."""
    n, n_1, w = summed.trace["n"], summed.trace["n_1"], summed.w
    if _is_scored(ops.first(n), ops.first(n_1), w):  # Then so is every later row.
        return scores
    return ops.where(_is_scored(n, n_1, w), scores, math.nan)


def _is_scored(n: Values, n_1: Values, w: float) -> Values:
    return (n >= w) & (n_1 > 0) & (n_1 < n)


def mean_denominator(sums: Rows, ops: Operations) -> Values:
    """d̄_0 d̄_1 / d̄, which turns a difference between the arms' ratios into one of residuals."""
    n, n_1, d_0, d_1 = sums["n"], sums["n_1"], sums["d_0"], sums["d_1"]
    control, treatment = ops.ratio(d_0, n - n_1), ops.ratio(d_1, n_1)
    return control * ops.ratio(treatment, ops.ratio(d_0 + d_1, n))
