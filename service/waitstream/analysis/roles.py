"""What a metric is for, and the combinations of options that contradict each other."""

from typing import Annotated

from pydantic import Field

from waitstream.analysis.presentation.verdict import Better, role_of
from waitstream.analysis.presentation.views import Role
from waitstream.stats.scores.two_arms import Hypothesis
from waitstream.stats.spec import Finite

Worthwhile = Annotated[
    Finite,
    Field(gt=0, le=1000, description="The smallest relative gain that matters, such as 0.02."),
]

GOOD_WAYS: dict[str, Better] = {"greater": "higher", "less": "lower"}

_GUARDRAIL = (
    'write "alternative": "less" with a positive "margin" if lower is better, or '
    '"alternative": "greater" with a negative one if higher is'
)


def shape_of(hypothesis: Hypothesis) -> Role:
    """The role that a side and a margin imply."""
    return role_of(hypothesis.alternative, hypothesis.null_effect)


def has_harm_test(hypothesis: Hypothesis, role: Role) -> bool:
    """A one-sided test cannot find harm itself."""
    return role != "info" and hypothesis.alternative != "two_sided"


def check_role(
    hypothesis: Hypothesis, role: Role, better: Better, worthwhile: float | None
) -> None:
    """Raise `ValueError`, which says what to write, if these contradict each other."""
    if role == "guardrail" and not hypothesis.null_effect:
        raise ValueError(f"a guardrail needs a margin, the harm that is tolerable: {_GUARDRAIL}")
    if role == "guardrail" and shape_of(hypothesis) != "guardrail":
        raise ValueError(f"this side and margin do not make a guardrail: {_GUARDRAIL}")
    if role == "goal" and shape_of(hypothesis) == "guardrail":
        raise ValueError(
            'this side and margin allow some harm, so they make a guardrail: write "role": '
            '"guardrail", or leave out the margin'
        )
    if worthwhile is not None and role != "goal":
        raise ValueError("`worthwhile` is for a goal: leave it out of a guardrail or `info` metric")
    if role != "info" and GOOD_WAYS.get(hypothesis.alternative, better) != better:
        other = "lower" if better == "higher" else "higher"
        raise ValueError(
            f'"alternative": "{hypothesis.alternative}" disagrees with "better": "{better}"; '
            f'write "better": "{other}" if that way is good, or else the other side'
        )
