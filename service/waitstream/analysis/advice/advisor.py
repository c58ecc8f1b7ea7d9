"""Keeps a test's recommendation in its state, and works it out again only when a fact is new."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

from waitstream.analysis.advice import wording
from waitstream.analysis.advice.rules import Standing, judge, overall
from waitstream.analysis.advice.watch import Watch
from waitstream.analysis.presentation.verdict import is_void
from waitstream.analysis.presentation.views import (
    Action,
    ArmRecommendation,
    Cause,
    Change,
    Recommendation,
    Since,
)
from waitstream.analysis.state import Advice, Fact, Monitored, State, is_suspect

S = TypeVar("S", bound=State)

_MOST_EXPLANATIONS = 64
_ACTED_ON = ("ship", "review", "no_gain", "roll_back")


class Mark(NamedTuple):
    """A fact that became true at a place in a block."""

    place: int
    comparison: int
    fact: Fact


class _Explanation(NamedTuple):
    action: Action
    leading: list[str]
    """The arms that have that action."""
    arms: dict[str, wording.Explained]
    shown: dict[str, ArmRecommendation]
    sentences: list[str] | None
    """None if they depend on the estimates."""


def tests_of(state: Any) -> Sequence[Monitored]:
    tests: Sequence[Monitored] = state.get("comparisons") or [state]
    return tests


class Advisor:
    """`watches` has one for each goal and guardrail, under its comparison's index."""

    def __init__(
        self, arms: Sequence[str], watches: Mapping[int, Watch], not_before: str | None
    ) -> None:
        self.watches, self._not_before = watches, not_before
        self._explanations: dict[tuple[Any, ...], _Explanation] = {}
        self._indexes = {
            arm: [index for index, watch in watches.items() if watch.arm == arm] for arm in arms
        }

    def start(self, state: State) -> None:
        """Add the recommendation's parts to a new state."""
        for index, watch in self.watches.items():
            watch.start(tests_of(state)[index])
        state["recommendation"] = {
            "action": "continue",
            "since": {"t": 0, "at": None},
            "arms": dict.fromkeys(self._indexes, "continue"),
            "history": [],
        }

    def follow(
        self,
        state: State,
        marks: Sequence[Mark],
        alarm: int | None,
        t_at: Callable[[int], int],
        now: str | None,
    ) -> Advice:
        """Go through a block's new facts in order. `alarm` is the place of a new split alarm."""
        advice, hidden = state["recommendation"], defaultdict[int, set[Fact]](set)
        for mark in marks:
            hidden[mark.comparison].add(mark.fact)
        for place, own in groupby(sorted(marks), key=lambda mark: mark.place):
            if alarm is not None and place >= alarm:
                break
            arms = set()
            for mark in own:
                hidden[mark.comparison].remove(mark.fact)
                arms.add(self.watches[mark.comparison].arm)
            suspect = is_suspect(state, with_split=alarm is None)
            actions = {
                arm: judge(self._standings(state, arm, hidden), suspect, False)[0] for arm in arms
            }
            advice = _changed(advice, actions, {"t": t_at(place), "at": now}, "rows")
        if alarm is None:
            return advice
        broken: dict[str, Action] = dict.fromkeys(self._indexes, "broken")
        return _changed(advice, broken, {"t": t_at(alarm), "at": now}, "rows")

    def refresh(self, state: S, cause: Cause, now: str | None) -> S:
        """The state after a change that came with no rows. It is `state` if no action changed."""
        if "recommendation" not in state:
            return state
        suspect, closed = is_suspect(state), "closed" in state
        actions = {
            arm: judge(self._standings(state, arm), suspect, closed)[0] for arm in self._indexes
        }
        advice = _changed(state["recommendation"], actions, {"t": state["rows"], "at": now}, cause)
        if advice is state["recommendation"]:
            return state
        after = state.copy()
        after["recommendation"] = advice
        return after

    def describe(
        self, state: State, views: Sequence[Mapping[str, Any]]
    ) -> tuple[Recommendation | None, list[str]]:
        """The recommendation, and its summary's sentences. `views` are the comparisons'."""
        if (advice := state.get("recommendation")) is None:
            return None, []
        action, leading, arms, shown, sentences = self._explained(state, advice["action"])
        if sentences is None:
            if action == "ship":
                leading = sorted(leading, key=lambda arm: -self._gain(arm, views))
            sentences = wording.summarise(action, leading, arms, partial(self._size, views))
        if acted_on := [arm for arm, own in shown.items() if own["action"] in _ACTED_ON]:
            sentences = sentences + wording.doubts(self._warnings(acted_on, views))
        return {
            "action": action,
            "arm": leading[0] if action in ("ship", "review", "roll_back") and leading else None,
            "since": advice["since"],
            "summary": " ".join(sentences),
            "arms": shown,
            "history": advice["history"],
        }, sentences

    def _explained(self, state: State, action: Action) -> _Explanation:
        """It depends only on the facts, so it is kept from one row to the next."""
        suspect, closed, tests = is_suspect(state), "closed" in state, tests_of(state)
        key: tuple[Any, ...] = (action, suspect, closed)
        for index, watch in self.watches.items():
            own, decided = tests[index], tests[index]["decided"]
            direction = decided and decided["view"]["direction"]
            key += (direction, bool(decided), is_void(watch.test, own), *own["facts"])
        if (known := self._explanations.get(key)) is not None:
            return known
        arms = {
            arm: wording.explain(self._standings(state, arm), suspect, closed, self._not_before)
            for arm in self._indexes
        }
        shown = {arm: own.view for arm, own in arms.items()}
        leading = [arm for arm, own in shown.items() if own["action"] == action]
        sentences = None
        if action != "ship" and not any(own.quotes_sizes for own in arms.values()):
            sentences = wording.summarise(action, leading, arms, lambda arm, metric: "")
        if len(self._explanations) >= _MOST_EXPLANATIONS:
            self._explanations.clear()
        known = self._explanations[key] = _Explanation(action, leading, arms, shown, sentences)
        return known

    def _warnings(
        self, arms: Sequence[str], views: Sequence[Mapping[str, Any]]
    ) -> Iterator[tuple[str, str | None]]:
        """The code and the metric of each warning about these arms' goals and guardrails."""
        for arm in arms:
            for index in self._indexes[arm]:
                watch, view = self.watches[index], views[index]
                for warning in view["warnings"]:
                    yield warning["code"], watch.purpose.metric
                if watch.looks_the_bad_way and view["verdict"] == "worse":
                    yield wording.BAD_WAY, watch.purpose.metric

    def _size(self, views: Sequence[Mapping[str, Any]], arm: str, metric: str | None) -> str:
        own = (i for i in self._indexes[arm] if self.watches[i].purpose.metric == metric)
        return wording.size(views[next(own)])

    def _standings(
        self, state: State, arm: str, hidden: Mapping[int, set[Fact]] | None = None
    ) -> tuple[Standing, ...]:
        tests, watches = tests_of(state), self.watches
        return tuple(
            watches[i].standing(tests[i], hidden.get(i, ()) if hidden else ())
            for i in self._indexes[arm]
        )

    def _gain(self, arm: str, views: Sequence[Mapping[str, Any]]) -> float:
        """The arm's estimate on the first goal, or guardrail, with the good way positive."""
        index = min(self._indexes[arm], key=lambda i: self.watches[i].purpose.role != "goal")
        watch = self.watches[index]
        is_goal = watch.purpose.role == "goal"
        rises = watch.purpose.better == "higher" if is_goal else watch.test.side == "greater"
        estimate = wording.estimate(views[index])
        return float("-inf") if estimate is None else estimate if rises else -estimate


def _changed(advice: Advice, actions: Mapping[str, Action], moment: Since, cause: Cause) -> Advice:
    old = advice["arms"]
    changed = {arm: actions[arm] for arm in old if actions.get(arm, old[arm]) != old[arm]}
    if not changed:
        return advice
    arms = old | changed
    action = overall(arms.values())
    change: Change = {**moment, "action": action, "changed": changed, "cause": cause}
    return {
        "action": action,
        "since": advice["since"] if action == advice["action"] else moment,
        "arms": arms,
        "history": [*advice["history"], change],
    }
