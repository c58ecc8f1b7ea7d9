"""The arms and the allocation, which every test of two arms shares."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from waitstream.stats.results import Direction
from waitstream.stats.scores.base import SequentialTest
from waitstream.stats.spec import (
    Alternative,
    Count,
    Name,
    Number,
    Positive,
    Spec,
    without_paused_arms,
)
from waitstream.stats.split import shares_of

SMALLEST_SHARE = 1e-9
PLANNED_N = 25_000


class Hypothesis(Spec):
    """The hypothesis about the difference between two arms, and the size that it is tuned for."""

    alternative: Alternative = "two_sided"
    planned_n: Count = PLANNED_N
    margin: Number = 0.0

    @property
    def null_effect(self) -> float:
        return self.margin


class TwoArmTest(Hypothesis, SequentialTest):
    control: Name = "control"
    treatment: Name = "treatment"
    allocation: dict[Name, Positive] = {}  # noqa: RUF012
    """Each arm's weight in the randomisation; equal by default."""

    @model_validator(mode="before")
    @classmethod
    def _fill_arms(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        control, allocation = data.get("control", "control"), data.get("allocation")
        if allocation is None:
            arms = (control, data.get("treatment", "treatment"))
            return {**data, "allocation": {arm: 1.0 for arm in arms if isinstance(arm, str)}}
        allocation = without_paused_arms(allocation)
        data = {**data, "allocation": allocation}
        if isinstance(allocation, Mapping) and len(allocation) == 2:
            others = [arm for arm in allocation if arm != control]
            if len(others) == 1:
                return {"treatment": others[0], **data}
        return data

    @model_validator(mode="after")
    def _arms_match_allocation(self) -> Self:
        if self.control == self.treatment:
            raise ValueError("control and treatment must have different names")
        if min(shares_of(self.allocation, self.arms)) < SMALLEST_SHARE:
            raise ValueError(f"each arm needs at least {SMALLEST_SHARE:g} of the allocation")
        return self

    @property
    def arms(self) -> tuple[str, ...]:
        return (self.control, self.treatment)

    @property
    def treatment_share(self) -> float:
        return shares_of(self.allocation, self.arms)[1]

    @property
    def is_e_process(self) -> bool:
        return True

    @property
    def side(self) -> Direction | None:
        return None if self.alternative == "two_sided" else self.alternative
