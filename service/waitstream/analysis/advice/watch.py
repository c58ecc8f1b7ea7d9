"""Follows one goal or guardrail, and notes the row at which each fact about it becomes true.

A fact is never withdrawn, and is found from the numbers after every row. So the recommendation
changes at the same rows however they are batched.
"""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from waitstream.analysis.advice.harm import HarmTest, RareTest
from waitstream.analysis.advice.rules import Standing
from waitstream.analysis.durations import microseconds
from waitstream.analysis.engines.aggregator import Step
from waitstream.analysis.presentation.reader import Reader
from waitstream.analysis.presentation.verdict import Better, finding, is_void, verdict_of
from waitstream.analysis.presentation.views import Role
from waitstream.analysis.state import Fact, Monitored
from waitstream.stats.fields import Ints
from waitstream.stats.results import Direction
from waitstream.stats.running import Values, at, finite, first_true, operations_for
from waitstream.stats.schedules.base import LARGEST_SCORE
from waitstream.stats.scores.ab import AB, effect
from waitstream.stats.scores.base import Rows

_SIGNS: dict[Direction | None, int] = {"greater": 1, "less": -1}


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


class Scored(NamedTuple):
    """The rows of a block that one comparison scored."""

    taken: Step
    rows: Rows
    places: Sequence[int] | Ints
    times: Values
    """Of each row's exposure or arrival, in microseconds; None without a clock."""


class Watch:
    def __init__(self, test: AB, reader: Reader, purpose: Purpose) -> None:
        self.test, self.purpose, self._threshold = test, purpose, reader.threshold
        self.arm = test.treatment
        is_guardrail = purpose.role == "guardrail"
        self.harm = None
        if purpose.harm_alpha is not None:
            self.harm = HarmTest(test, test.margin if is_guardrail else 0.0, purpose.harm_alpha)
        self._rare = None
        if is_guardrail and RareTest.applies(test):
            self._rare = RareTest(test, reader.alpha)
        self._two_sided = test.model_copy(update={"alternative": "two_sided"})
        self._span = None if purpose.not_before is None else microseconds(purpose.not_before)
        self._signs = {
            direction: sign
            for direction, sign in _SIGNS.items()
            if finding(test, purpose.better, direction) in ("better", "worse")
        }
        """For the directions in which a decision makes it better or worse."""
        self.looks_the_bad_way = purpose.role == "goal" and bool(test.side) and self.harm is None
        """Such a goal can only be found worse."""
        self.reads_every_row = bool(self.harm or purpose.worthwhile or self._span)
        """If not, it has nothing to follow before a decision."""

    @property
    def needs_times(self) -> bool:
        return bool(self._span)

    def start(self, state: Monitored) -> None:
        """Add this watch's parts to a new state."""
        state["facts"] = {}
        if self.harm is not None:
            state["harm"] = {"score": None, "running_max": 0.0, "decision": None}

    def standing(self, state: Monitored, hidden: Collection[Fact] = ()) -> Standing:
        """How it stands, or how it stood before the `hidden` facts were true."""
        facts = state["facts"].keys() - hidden if hidden else state["facts"]
        decided = None if "decided" in hidden else state["decided"]
        verdict = verdict_of(
            self.test,
            self.purpose.better,
            True,
            decided["view"] if decided else None,
            suspect=is_void(self.test, state, hidden),
            harmed="harm" in facts,
            rare="rare" in facts and "not_binary" not in facts,
        )
        return Standing(
            self.purpose.metric,
            self.purpose.role,
            verdict,
            "reversed" in facts,
            self.purpose.worthwhile if "short" in facts else None,
            bool(self._span) and "waited" not in facts,
            "ended" in facts,
        )

    def follow(
        self,
        before: Monitored,
        after: Monitored,
        scored: Scored | None,
        decided_at: int | None,
        row_at: Callable[[int], int],
        now: str | None,
    ) -> list[tuple[int, Fact]]:
        """Bring `after`, a new state, up to date. Gives the new facts with their places."""
        found: list[tuple[int, Fact]] = []
        if scored is not None:
            for position, fact in self._from_rows(before, after, scored, row_at, now):
                if position is not None:
                    found.append((int(scored.places[position]), fact))
        if after["decided"] is not None and "reversed" not in before["facts"]:
            place = self._reversal(after, scored, decided_at)
            found += [] if place is None else [(place, "reversed")]
        if found:
            after["facts"] = before["facts"] | {fact: row_at(place) for place, fact in found}
        return found if decided_at is None else [*found, (decided_at, "decided")]

    def _from_rows(
        self,
        before: Monitored,
        after: Monitored,
        scored: Scored,
        row_at: Callable[[int], int],
        now: str | None,
    ) -> Iterator[tuple[int | None, Fact]]:
        facts, kappa = before["facts"], scored.taken.track["test"]["kappa"]
        if self.harm is not None and kappa:
            yield self._harm(self.harm, after, scored, row_at, now), "harm"
        if self._rare is not None and before["track"]["test"]["binary"]:
            yield from self._rarity(self._rare, before, scored)
        if self.purpose.worthwhile is not None and kappa and "short" not in facts:
            yield self._falls_short(scored.taken, self.purpose.worthwhile), "short"
        if self._span and scored.times is not None and "waited" not in facts:
            yield self._spanned(after, scored.times, self._span), "waited"

    def _harm(
        self,
        test: HarmTest,
        after: Monitored,
        scored: Scored,
        row_at: Callable[[int], int],
        now: str | None,
    ) -> int | None:
        taken, before = scored.taken, after["harm"]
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
        self, test: RareTest, before: Monitored, scored: Scored
    ) -> Iterator[tuple[int | None, Fact]]:
        """The rare test counts only in the warm-up, and only while every outcome is 0 or 1."""
        taken, other, is_safe = scored.taken, None, "rare" in before["facts"]
        if not taken.track["test"]["binary"]:
            y = self.test.limited(scored.rows)["value"]
            other = first_true((y != 0) & (y != 1))
        if not is_safe and before["track"]["score"] is None:
            position = first_true(test.fires(taken.trace) & (taken.scores != taken.scores))
            if is_safe := position is not None and (other is None or position < other):
                yield position, "rare"
        if is_safe:
            yield other, "not_binary"

    def _falls_short(self, taken: Step, worthwhile: float) -> int | None:
        trace = {**taken.trace, "kappa": taken.track["test"]["kappa"]}
        low, high = self._two_sided.bounds(trace, self._threshold)
        sign = 1 if self.purpose.better == "higher" else -1
        best = effect.relative_ends(high if sign > 0 else low, self.test.effect_sum(trace), trace)
        return first_true((sign * best < worthwhile) & (taken.scores == taken.scores))

    def _spanned(self, after: Monitored, times: Values, span: int) -> int | None:
        ops = operations_for(times)
        times = times * 1.0
        earliest, latest = after.get("span", [ops.first(times)] * 2)
        earliest, latest = -ops.peak(-earliest, -times), ops.peak(latest, times)
        position = first_true(latest - earliest >= span)
        last = -1 if position is None else position
        after["span"] = [int(at(earliest, last)), int(at(latest, last))]
        return position

    def _reversal(
        self, after: Monitored, scored: Scored | None, decided_at: int | None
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
