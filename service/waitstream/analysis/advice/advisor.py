"""Keeps a test's recommendation in its state, and works it out again only when a fact is new."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from waitstream.analysis.advice.rules import Judgement, Standing, has_ended, judge, overall
from waitstream.analysis.advice.watch import Watch, facts_of
from waitstream.analysis.checks.catalog import CHECKS, Failure
from waitstream.analysis.presentation import recommendation as wording
from waitstream.analysis.presentation.verdict import is_void
from waitstream.analysis.presentation.views import (
    Action,
    ArmRecommendation,
    Cause,
    Change,
    Recommendation,
    Since,
)
from waitstream.analysis.state import Advice, Fact, State

_MOST_EXPLANATIONS = 64

Facts = Mapping[int, Collection[Fact]]
"""What is true of each goal and guardrail, under its comparison's index."""


class Mark(NamedTuple):
    """A fact that became true, or ceased to be, at a place in a block."""

    place: int
    comparison: int
    fact: Fact
    holds: bool = True


class Situation(NamedTuple):
    """What bears on the advice besides each comparison's own facts."""

    failures: tuple[Failure, ...] = ()
    closed: bool = False
    paused: tuple[str, ...] = ()
    """The arms that were declared to get no traffic."""
    alarms: tuple[tuple[int, str], ...] = ()
    """The comparisons in which an early look shows harm, each with what it saw."""

    @property
    def voiding(self) -> tuple[Failure, ...]:
        return tuple(each for each in self.failures if CHECKS[each.code].voids)


class _Ruling(NamedTuple):
    leading: list[str]
    """The arms that have the test's action."""
    judgements: dict[str, Judgement]
    standings: dict[str, tuple[Standing, ...]]
    paused: list[str]

    @property
    def action(self) -> Action:
        return self.judgements[self.leading[0]].action


class _Explanation(NamedTuple):
    ruling: _Ruling
    arms: dict[str, wording.Explained]
    shown: dict[str, ArmRecommendation]
    sentences: list[str] | None
    """None if they depend on the estimates."""


class Advisor:
    """Advises on each treatment arm. `watches` has each goal and guardrail under its index."""

    def __init__(
        self, arms: Sequence[str], watches: Mapping[int, Watch], not_before: str | None
    ) -> None:
        self.watches, self._not_before = watches, not_before
        self._explanations: dict[tuple[Any, ...], _Explanation] = {}
        self._indexes = {
            arm: [index for index, watch in watches.items() if watch.arm == arm] for arm in arms
        }

    def start(self) -> Advice:
        return {
            "action": "continue",
            "since": {"t": 0, "at": None},
            "arms": dict.fromkeys(self._indexes, "continue"),
            "history": [],
        }

    def follow(
        self,
        before: State,
        after: State,
        marks: Sequence[Mark],
        situation: Situation,
        t_at: Callable[[int], int],
        now: str | None,
    ) -> Advice:
        """Go through a block's new facts in order."""
        advice = before["recommendation"]
        facts = {index: set(own) for index, own in self._facts(before).items()}
        for place, own in groupby(sorted(marks), key=lambda mark: mark.place):
            for _, index, fact, holds in own:
                if holds:
                    facts[index].add(fact)
                else:
                    facts[index].discard(fact)
            ruling = self._rule(after, facts, situation)
            advice = _changed(advice, ruling, {"t": t_at(place), "at": now}, "rows")
        return advice

    def revised(self, state: State, situation: Situation, moment: Since, cause: Cause) -> Advice:
        """The advice in a new situation. It is the state's own if no action changed."""
        ruling = self._rule(state, self._facts(state), situation)
        return _changed(state["recommendation"], ruling, moment, cause)

    def describe(
        self, state: State, situation: Situation, views: Sequence[Mapping[str, Any]]
    ) -> tuple[Recommendation, list[str]]:
        """The recommendation, and its summary's sentences. `views` are the comparisons'."""
        ruling, arms, shown, sentences = self._explained(state, situation)
        action, leading, advice = ruling.action, ruling.leading, state["recommendation"]
        if sentences is None:
            live = [arm for arm in shown if arm not in ruling.paused or arm in leading]
            ranked, level = self._rank([a for a in live if shown[a]["action"] == "ship"], views)
            leading = ranked if action == "ship" else leading
            sentences = wording.summarise(leading, arms, ranked, level, partial(self._size, views))
        if action == "inconclusive":
            undecided = {
                self.watches[index].purpose.metric: views[index]
                for index in self._indexes[leading[0]]
                if views[index]["verdict"] in ("undecided", "warming_up")
            }
            arm = leading[0] if len(shown) > 1 else None
            sentences = sentences + wording.after_inconclusive(undecided, arm) * bool(undecided)
        return {
            "action": action,
            "arm": leading[0] if action in ("ship", "review", "roll_back") else None,
            "since": advice["since"],
            "headline": sentences[0],
            "detail": " ".join(sentences[1:]),
            "summary": " ".join(sentences),
            "arms": shown,
            "history": advice["history"],
        }, sentences

    def _facts(self, state: State) -> Facts:
        return {index: facts_of(state["comparisons"][index]) for index in self.watches}

    def _rule(self, state: State, facts: Facts, situation: Situation) -> _Ruling:
        tests, watches, closed = state["comparisons"], self.watches, situation.closed
        failures, alarms = situation.failures, dict(situation.alarms)
        standings = {
            arm: tuple(
                watches[i].standing(tests[i], facts[i], failures, alarms.get(i)) for i in own
            )
            for arm, own in self._indexes.items()
        }
        voiding = situation.voiding
        judgements = {arm: judge(own, voiding, closed) for arm, own in standings.items()}
        paused = [
            arm
            for arm, own in self._indexes.items()
            if arm in situation.paused or (own and "paused" in facts[own[0]])
        ]
        ended = all(has_ended(own, closed) for arm, own in standings.items() if arm not in paused)
        actions = {arm: own.action for arm, own in judgements.items()}
        return _Ruling(overall(actions, paused, ended), judgements, standings, paused)

    def _explained(self, state: State, situation: Situation) -> _Explanation:
        """It depends only on the facts, so it is kept from one row to the next."""
        key: tuple[Any, ...] = situation
        for index, watch in self.watches.items():
            own = state["comparisons"][index]
            direction = own["decided"] and own["decided"]["view"]["direction"]
            key += (direction, bool(own["decided"]), is_void(watch.test, own), *own["facts"])
        if (known := self._explanations.get(key)) is not None:
            return known
        ruling = self._rule(state, self._facts(state), situation)
        arms = {
            arm: wording.explain(own, ruling.standings[arm], self._not_before, arm in ruling.paused)
            for arm, own in ruling.judgements.items()
        }
        shown = {arm: own.view for arm, own in arms.items()}
        sentences = None
        if not any(own.quotes_sizes or own.view["action"] == "ship" for own in arms.values()):
            sentences = wording.summarise(ruling.leading, arms, [], [], lambda arm, metric: "")
        if len(self._explanations) >= _MOST_EXPLANATIONS:
            self._explanations.clear()
        known = self._explanations[key] = _Explanation(ruling, arms, shown, sentences)
        return known

    def _size(self, views: Sequence[Mapping[str, Any]], arm: str, metric: str | None) -> str:
        own = (i for i in self._indexes[arm] if self.watches[i].purpose.metric == metric)
        figure = views[next(own)]["figure"]
        return figure["text"] if figure else ""

    def _rank(
        self, arms: list[str], views: Sequence[Mapping[str, Any]]
    ) -> tuple[list[str], list[str]]:
        """The arms by their gain, and those of the others that are level with the best.

        An arm is level if it is behind by less than its own or the best one's uncertainty.
        """
        if len(arms) < 2:
            return arms, []
        gains = {arm: self._gain(arm, views) for arm in arms}
        best, *others = sorted(arms, key=lambda arm: -gains[arm][0])
        top, reach = gains[best]
        level = [arm for arm in others if top - gains[arm][0] <= max(reach, gains[arm][1])]
        return [best, *others], level

    def _gain(self, arm: str, views: Sequence[Mapping[str, Any]]) -> tuple[float, float]:
        """The estimate on the first goal, or guardrail, the good way up, and its uncertainty."""
        index = min(self._indexes[arm], key=lambda i: self.watches[i].purpose.role != "goal")
        effect, estimate = views[index]["effect"], wording.estimate(views[index])
        if estimate is None:
            return float("-inf"), float("inf")
        ends = [end for end in (effect["lower"], effect["upper"]) if end is not None]
        reach = max((abs(end - effect["estimate"]) for end in ends), default=float("inf"))
        return estimate if self.watches[index].purpose.better == "higher" else -estimate, reach


def _changed(advice: Advice, ruling: _Ruling, moment: Since, cause: Cause) -> Advice:
    arms = {arm: own.action for arm, own in ruling.judgements.items()}
    changed = {arm: action for arm, action in arms.items() if action != advice["arms"][arm]}
    if not changed and ruling.action == advice["action"]:
        return advice
    change: Change = {**moment, "action": ruling.action, "changed": changed, "cause": cause}
    return {
        "action": ruling.action,
        "since": advice["since"] if ruling.action == advice["action"] else moment,
        "arms": arms,
        "history": [*advice["history"], change],
    }
