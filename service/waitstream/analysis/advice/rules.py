"""The rules: from how an arm's goals and guardrails stand to its action, and to the test's."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from waitstream.analysis.checks.catalog import CHECKS, Failure
from waitstream.analysis.presentation.views import Action, ReasonCode, Role, Verdict

ACTIONS: tuple[Action, ...] = (
    "broken",
    "ship",
    "review",
    "continue",
    "inconclusive",
    "no_gain",
    "roll_back",
)
"""An ended test's action is the first of these that any of its arms has."""


class Standing(NamedTuple):
    """All that the rules know of one goal or guardrail."""

    metric: str | None
    role: Role
    verdict: Verdict
    """`suspect` only if it fired while an arm's ratio was undefined."""
    reversed: bool
    short_of: float | None
    """Its `worthwhile`, once its interval has been wholly short of that."""
    waiting: bool
    """For `not_before`."""
    ended: bool
    """Its metric has reached its deadline."""
    failures: tuple[Failure, ...] = ()
    """The failed checks that bear on it."""
    early_harm: str | None = None
    """What an early look saw, until its full window has scored those units."""

    def holding(self, action: Action) -> list[Failure]:
        """The failed checks that hold this action."""
        return [own for own in self.failures if action == "ship" or not CHECKS[own.code].ship_only]


Grounds = list[tuple[ReasonCode, str | None]]
"""Reasons, each as its code and its metric."""


class Judgement(NamedTuple):
    """One arm's action, and why."""

    action: Action
    grounds: Grounds
    failures: tuple[Failure, ...] = ()
    """The failed checks that made it `broken` or `review`."""


def overall(actions: Mapping[str, Action], paused: Collection[str], ended: bool) -> list[str]:
    """The arms whose action is the test's. While an arm harms users, nothing else comes first."""
    live = [arm for arm in actions if arm not in paused]
    arms = live or list(actions)
    found = {actions[arm] for arm in arms}
    action = min(found, key=ACTIONS.index)
    if live and not ended and "roll_back" in found and action != "broken":
        action = "roll_back"
    return [arm for arm in arms if actions[arm] == action]


def judge(standings: Sequence[Standing], voiding: tuple[Failure, ...], closed: bool) -> Judgement:
    """The action that the evidence calls for, unless a check that it rests on has failed."""
    if voiding:
        return Judgement("broken", [], voiding)
    action, grounds = _by_evidence(standings, closed)
    early = _named("early_harm", (each for each in standings if each.early_harm))
    if early and action not in ("broken", "roll_back"):
        return Judgement("review", early)
    rests_on: Sequence[Standing] = []
    if action == "ship":
        rests_on = standings
    elif action == "no_gain":
        rests_on = [each for each in standings if each.role == "goal"]
    elif action == "roll_back":
        harms = [each for each in standings if each.verdict in ("harmed", "worse")]
        rests_on = harms if all(each.holding(action) for each in harms) else []
    failures = tuple(dict.fromkeys(one for each in rests_on for one in each.holding(action)))
    return Judgement("review" if failures else action, grounds, failures)


def _by_evidence(standings: Sequence[Standing], closed: bool) -> tuple[Action, Grounds]:
    goals = [each for each in standings if each.role == "goal"]
    guardrails = [each for each in standings if each.role == "guardrail"]
    better = _named("better", (each for each in goals if each.verdict == "better"))
    worse = _named("worse", (each for each in goals if each.verdict == "worse"))
    harmed = _named("harmed", (each for each in guardrails if each.verdict == "harmed"))
    reversals = _named("reversed", (each for each in goals if each.reversed))
    if void := _named("ratio_undefined", (each for each in standings if each.verdict == "suspect")):
        return "broken", void + harmed + worse
    if harmed or (worse and not better):
        return "roll_back", harmed + worse + reversals

    unsafe = _named("not_shown_safe", (each for each in guardrails if each.verdict != "safe"))
    early: Grounds = [("not_before", None)] * any(each.waiting for each in standings)
    ended: Grounds = [("closed" if closed else "deadline", None)] * has_ended(standings, closed)
    if worse or reversals:
        standing = [each for each in better + worse if ("reversed", each[1]) not in reversals]
        return "review", standing + reversals
    if better and ((ended and unsafe) or (closed and early)):
        return "review", better + unsafe + early + ended

    qualifies = bool(better or (guardrails and not goals)) and not unsafe
    if qualifies and not early:
        return "ship", better + _named("safe", guardrails)
    if goals and all(each.short_of for each in goals):
        return "no_gain", _named("no_gain", goals)
    missing = (better or _named("undecided", goals)) + unsafe + early
    if closed or (ended and not qualifies):
        return "inconclusive", missing + ended
    return "continue", missing


def has_ended(standings: Sequence[Standing], closed: bool) -> bool:
    return closed or (bool(standings) and all(each.ended for each in standings))


def _named(code: ReasonCode, standings: Iterable[Standing]) -> Grounds:
    return [(code, each.metric) for each in standings]
