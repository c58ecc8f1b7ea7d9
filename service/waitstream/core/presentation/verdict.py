"""The one place that turns a test's result into its verdict."""

from typing import Literal

from waitstream.core.presentation.views import Decision, Direction, Guarantee, Role, Verdict
from waitstream.core.scores.base import SequentialTest

Better = Literal["higher", "lower"]


def role_of(test: SequentialTest) -> Role:
    """A guardrail is a one-sided test that the effect is no worse than a margin."""
    allows_harm = test.side is not None and _falls_short(test.side, test.null_effect)
    return "guardrail" if allows_harm else "goal"


def verdict_of(
    test: SequentialTest,
    better: Better,
    scored: bool,
    decision: Decision | None,
    guarantee: Guarantee,
) -> Verdict:
    if guarantee["rejection"] == "suspect":
        return "suspect"
    if decision is None:
        return "undecided" if scored else "warming_up"
    return finding(test, better, decision["direction"])


def finding(test: SequentialTest, better: Better, direction: Direction | None) -> Verdict:
    """What a rejection in this direction shows."""
    if role_of(test) == "guardrail":
        return "safe"
    if direction is None or _falls_short(direction, test.null_effect):
        return "different"
    return "better" if (direction == "greater") == (better == "higher") else "worse"


def _falls_short(direction: Direction, margin: float) -> bool:
    """Whether an effect on this side of the margin could still be on either side of 0."""
    return margin < 0 if direction == "greater" else margin > 0
