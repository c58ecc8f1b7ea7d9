"""The one place that turns a test's result into its verdict."""

from collections.abc import Collection
from typing import Literal

from waitstream.analysis.presentation.views import Decision, Role, Verdict
from waitstream.analysis.state import ComparisonState, Fact
from waitstream.stats.results import Direction
from waitstream.stats.scores.base import SequentialTest

Better = Literal["higher", "lower"]


def role_of(side: str | None, margin: float) -> Role:
    """A guardrail is a one-sided test that the effect is no worse than a margin."""
    return "guardrail" if _falls_short(side, margin) else "goal"


def is_void(
    test: SequentialTest, state: ComparisonState, facts: Collection[Fact] = ("decided", "harm")
) -> bool:
    """Whether it, or its harm test, fired while an arm's ratio was undefined.

    The score then compares the numerators alone. Only the tests among the `facts` count.
    """
    if not test.is_ratio:
        return False
    own = state["decided"]["view"] if state["decided"] and "decided" in facts else None
    harm = state["harm"]["decision"] if "harm" in state and "harm" in facts else None
    return any(each is not None and each["effect"] is None for each in (own, harm))


def verdict_of(
    test: SequentialTest,
    better: Better,
    scored: bool,
    decision: Decision | None,
    *,
    suspect: bool = False,
    harmed: bool = False,
    rare: bool = False,
) -> Verdict:
    """`harmed` and `rare` say whether the harm test, and that of a very rare outcome, fired."""
    if suspect:
        return "suspect"
    if harmed:
        return "harmed" if _falls_short(test.side, test.null_effect) else "worse"
    if decision is None:
        return "safe" if rare else "undecided" if scored else "warming_up"
    return finding(test, better, decision["direction"])


def finding(test: SequentialTest, better: Better, direction: Direction | None) -> Verdict:
    """What a rejection in this direction shows."""
    margin = test.null_effect
    if _falls_short(test.side, margin):
        return "safe"
    if direction is None or _falls_short(direction, margin):
        return "different"
    return "better" if (direction == "greater") == (better == "higher") else "worse"


def _falls_short(side: str | None, margin: float) -> bool:
    """Whether an effect on this side of the margin could still be on either side of 0."""
    return margin < 0 if side == "greater" else side == "less" and margin > 0
