"""From how an arm's goals and guardrails stand to its action."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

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
"""A test's action is the first of these that any of its arms has."""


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
    """Its metric has had `deadline` rows."""


Grounds = list[tuple[ReasonCode, str | None]]
"""Reasons, each as its code and its metric."""


def overall(actions: Iterable[Action]) -> Action:
    return min(actions, key=ACTIONS.index)


def judge(standings: Sequence[Standing], suspect: bool, closed: bool) -> tuple[Action, Grounds]:
    """One arm's action, and why."""
    if suspect:
        return "broken", [("suspect", None)]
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
    has_ended = closed or (bool(standings) and all(each.ended for each in standings))
    ended: Grounds = [("closed" if closed else "deadline", None)] * has_ended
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


def _named(code: ReasonCode, standings: Iterable[Standing]) -> Grounds:
    return [(code, each.metric) for each in standings]
