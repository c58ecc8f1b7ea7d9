"""Follows one goal or guardrail, and notes the row at which each fact about it becomes true.

Facts are found from the numbers after every row, so the recommendation changes at the same rows
however they are batched.
"""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from waitstream.analysis.advice.harm import HarmTest, RareTest
from waitstream.analysis.advice.rules import Standing
from waitstream.analysis.checks.catalog import Failure
from waitstream.analysis.checks.outcomes import follow_shift
from waitstream.analysis.engines.aggregator import TrackStep
from waitstream.analysis.presentation.reader import Reader
from waitstream.analysis.presentation.verdict import Better, finding, is_void, verdict_of
from waitstream.analysis.presentation.views import Harm, Role
from waitstream.analysis.state import ComparisonState, Fact, HarmState
from waitstream.analysis.times import microseconds
from waitstream.stats.fields import Ints
from waitstream.stats.results import Direction
from waitstream.stats.running import Values, at, finite, first_true, operations_for
from waitstream.stats.schedules.base import LARGEST_SCORE
from waitstream.stats.scores.ab import AB, effect
from waitstream.stats.scores.base import Rows
from waitstream.stats.span import update_span

_SIGNS: dict[Direction | None, int] = {"greater": 1, "less": -1}
_NO_HARM: HarmState = {"score": None, "running_max": 0.0, "decision": None}
WIDEST_MARGIN = 0.25
"""On a 0/1 outcome, a margin from this size on was meant as something else."""

Found = tuple[int, Fact, bool]
"""A place, a fact, and whether it holds from there on."""


class Purpose(NamedTuple):
    """What a comparison is for."""

    metric: str | None
    role: Role
    better: Better
    worthwhile: float | None
    not_before: str | None
    """Only if this comparison's rows must span it."""
    harm_alpha: float | None
    """None if it has no harm test."""
    binary: bool
    """Whether the configuration says that every outcome is 0 or 1."""
    column: str
    """The field that holds its outcome."""


class Scored(NamedTuple):
    """The rows of a block that one comparison scored."""

    taken: TrackStep
    rows: Rows
    places: Ints
    times: Values
    """Of each row's exposure or arrival, in microseconds; None without a clock."""
    booleans: Collection[str]
    """The fields that came as true and false."""


def facts_of(state: ComparisonState) -> Collection[Fact]:
    return [*state["facts"], "decided"] if state["decided"] else state["facts"]


def changes_of(truths: Values, was: bool) -> list[tuple[int, bool]]:
    """The positions at which something became true or false, each with what it became."""
    if not isinstance(truths, np.ndarray):
        return [] if truths == was else [(0, not was)]
    positions = np.flatnonzero(truths != np.append(was, truths[:-1]))
    return list(zip(positions.tolist(), truths[positions].tolist(), strict=True))


def empty_failure(metric: str | None, arm: str, field: str | None = None) -> Failure:
    """For a metric, or with a `field` for a segment, whose rows depend on the arm."""
    message = (
        f"Control and {arm} lack a value for {metric} at different rates, so their scored units "
        "are not alike. If empty means 0, count it so in a new test."
        if field is None
        else f"Control and {arm} are in this segment at different rates, so its result cannot be "
        f"trusted. {field} must be fixed before assignment."
    )
    setting = "For rows, set `missing=zero`. For events, take a `sum` or a `max`."
    return Failure("rows_depend_on_arm", metric, message, setting * (field is None))


class Watch:
    """The facts about one goal or guardrail that bear on the advice."""

    def __init__(self, test: AB, reader: Reader, purpose: Purpose) -> None:
        self.test, self.purpose, self._threshold = test, purpose, reader.threshold
        self.arm = test.treatment
        is_guardrail = purpose.role == "guardrail"
        self.harm = None
        if purpose.harm_alpha is not None:
            self.harm = HarmTest(
                test, test.null_effect if is_guardrail else 0.0, purpose.harm_alpha
            )
        self._rare = None
        if is_guardrail and RareTest.applies(test):
            self._rare = RareTest(test, reader.alpha)
        self._two_sided = test.model_copy(update={"alternative": "two_sided"}).aimed_at(
            reader.threshold
        )
        self._span = None if purpose.not_before is None else microseconds(purpose.not_before)
        self._signs = {
            direction: sign
            for direction, sign in _SIGNS.items()
            if finding(test, purpose.better, direction) in ("better", "worse")
        }
        """For the directions in which a decision makes it better or worse."""
        self._is_wide = abs(test.margin) >= WIDEST_MARGIN and test.denominator is None

    @property
    def needs_times(self) -> bool:
        return bool(self._span)

    def standing(
        self,
        state: ComparisonState,
        facts: Collection[Fact],
        failures: tuple[Failure, ...],
        early_harm: str | None,
    ) -> Standing:
        """How it stood when these facts were true. `failures` are those of the whole test."""
        metric, decided = self.purpose.metric, state["decided"] if "decided" in facts else None
        verdict = verdict_of(
            self.test,
            self.purpose.better,
            True,
            decided["view"] if decided else None,
            suspect=is_void(self.test, state, facts),
            harmed="harm" in facts,
            rare="rare" in facts and "not_binary" not in facts,
        )
        return Standing(
            metric,
            self.purpose.role,
            verdict,
            "reversed" in facts,
            self.purpose.worthwhile if "short" in facts else None,
            bool(self._span) and "waited" not in facts,
            "ended" in facts,
            (*(each for each in failures if each.metric in (None, metric)), *self.failures(facts)),
            early_harm,
        )

    def failures(self, facts: Collection[Fact]) -> list[Failure]:
        """The checks that these facts fail."""
        metric, failures = self.purpose.metric, []
        if "empty" in facts:
            failures.append(empty_failure(metric, self.arm))
        if "shifted" in facts:
            message = (
                f"For a stretch of units in both arms, {metric or 'the outcome'} fell below a "
                "tenth of its earlier rate, or its amounts changed twentyfold. Tracking may have "
                "stopped, or changed its unit. Mend that data, and analyse it again."
            )
            failures.append(Failure("metric_shifted", metric, message))
        if "no_limit" in facts:
            margin = abs(self.test.margin)
            message = (
                f"Every value of {metric or 'the outcome'} is 0 or 1, so a margin of {margin:g} is "
                f"{100 * margin:g} percentage points. Choose a smaller one."
            )
            setting = "Write one point as 0.01, or give a share of control as `relative_margin`."
            failures.append(Failure("margin_too_wide", metric, message, setting))
        return failures

    def follow(
        self,
        before: ComparisonState,
        after: ComparisonState,
        scored: Scored | None,
        decided_at: int | None,
        row_at: Callable[[int], int],
        now: str | None,
    ) -> list[Found]:
        """Bring its own parts of `after`, a new state, up to date, and give the changed facts."""
        found: list[Found] = []
        if scored is not None:
            for position, fact in self._from_rows(before, after, scored, row_at, now):
                if position is not None:
                    found.append((int(scored.places[position]), fact, True))
            if self._span or self._is_wide:
                found += self._passing(before, after, scored)
        if after["decided"] is not None and "reversed" not in before["facts"]:
            place = self._reversal(after, scored, decided_at)
            found += [] if place is None else [(place, "reversed", True)]
        return found

    def _from_rows(
        self,
        before: ComparisonState,
        after: ComparisonState,
        scored: Scored,
        row_at: Callable[[int], int],
        now: str | None,
    ) -> Iterator[tuple[int | None, Fact]]:
        """The facts that stay true, each with the position at which it became so, if it did."""
        facts, rows, kappa = before["facts"], scored.rows, scored.taken.track["test"]["kappa"]
        if "shifted" not in facts:
            t = before["track"]["t"]
            after["shift"], shift = follow_shift(before.get("shift"), t, rows["arm"], rows["value"])
            yield shift, "shifted"
        if self.harm is not None and kappa:
            yield self._harm(self.harm, after, scored, row_at, now), "harm"
        is_binary = self.purpose.binary or self.purpose.column in scored.booleans
        if self._rare is not None and is_binary and before["track"]["test"]["binary"]:
            yield from self._rarity(self._rare, before, scored)
        if self.purpose.worthwhile is not None and kappa and "short" not in facts:
            yield self._falls_short(scored.taken, self.purpose.worthwhile), "short"

    def _passing(
        self, before: ComparisonState, after: ComparisonState, scored: Scored
    ) -> Iterator[Found]:
        """The changes of the facts that may cease to be true."""
        truths: dict[Fact, Values] = {}
        if self._span and scored.times is not None:
            spanned = update_span(before.get("span"), before["track"]["t"], scored.times)
            after["span"] = spanned.state
            waited = spanned.latest - spanned.starts >= self._span
            is_batch = isinstance(scored.taken.scores, np.ndarray)
            truths["waited"] = np.resize(waited, len(scored.places)) if is_batch else waited
        if self._is_wide and before["track"]["test"]["binary"]:
            other = self._first_amount(scored)
            truths["no_limit"] = other is None or np.arange(len(scored.places)) < other
        for fact, own in truths.items():
            for position, holds in changes_of(own, fact in before["facts"]):
                yield int(scored.places[position]), fact, holds

    def _first_amount(self, scored: Scored) -> int | None:
        """The position of the first outcome that is neither 0 nor 1."""
        if scored.taken.track["test"]["binary"]:
            return None
        y = self.test.limited(scored.rows)["value"]
        return first_true((y != 0) & (y != 1))

    def _harm(
        self,
        test: HarmTest,
        after: ComparisonState,
        scored: Scored,
        row_at: Callable[[int], int],
        now: str | None,
    ) -> int | None:
        taken, before = scored.taken, after.get("harm", _NO_HARM)
        ops = operations_for(taken.scores)
        scores = test.scores(taken.trace, taken.track["test"]["kappa"], taken.scores)
        scores = ops.clip(scores, -LARGEST_SCORE, LARGEST_SCORE)
        running_max = ops.last(ops.peak(before["running_max"], scores))
        decision, position = before["decision"], None
        if decision is None and running_max >= test.reader.threshold:
            position = first_true(scores >= test.reader.threshold) or 0
            row = row_at(int(scored.places[position]))
            decision = test.decide(taken.moment(position), float(at(scores, position)), row, now)
        after["harm"] = {
            "score": finite(ops.last(scores)),
            "running_max": running_max,
            "decision": decision,
        }
        return position

    def _rarity(
        self, test: RareTest, before: ComparisonState, scored: Scored
    ) -> Iterator[tuple[int | None, Fact]]:
        """The rare test counts only in the warm-up, and only while every outcome is 0 or 1."""
        taken, other, is_safe = scored.taken, self._first_amount(scored), "rare" in before["facts"]
        if not is_safe and before["track"]["score"] is None:
            position = first_true(test.fires(taken.trace) & (taken.scores != taken.scores))
            if is_safe := position is not None and (other is None or position < other):
                yield position, "rare"
        if is_safe:
            yield other, "not_binary"

    def _falls_short(self, taken: TrackStep, worthwhile: float) -> int | None:
        trace = {**taken.trace, "kappa": taken.track["test"]["kappa"]}
        low, high = self._two_sided.bounds(trace, self._threshold)
        sign = 1 if self.purpose.better == "higher" else -1
        best = effect.relative_ends(high if sign > 0 else low, self.test.effect_sum(trace), trace)
        return first_true((sign * best < worthwhile) & (taken.scores == taken.scores))

    def describe_harm(self, state: ComparisonState) -> Harm | None:
        return None if self.harm is None else self.harm.describe(state.get("harm", _NO_HARM))

    def _reversal(
        self, after: ComparisonState, scored: Scored | None, decided_at: int | None
    ) -> int | None:
        assert after["decided"] is not None
        decision = after["decided"]["view"]
        if (sign := self._signs.get(decision["direction"])) is None:
            return None
        # Under `fdr` the estimate can have turned before the discovery comes.
        then = decision["effect"] and decision["effect"]["estimate"]
        if decided_at is not None and then and sign * then < 0:
            return decided_at
        if scored is None:
            return None
        turned = sign * self.test.effect_sum(scored.taken.trace) < 0
        if decided_at is not None:
            turned = np.atleast_1d(turned)
            turned[: bisect_right(scored.places, decided_at)] = False
        position = first_true(turned)
        return None if position is None else int(scored.places[position])
