"""The options of the tests of two arms: hypothesis, arms, allocation and adjustments."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from waitstream.stats.fields import LARGEST_VALUE
from waitstream.stats.results import Direction
from waitstream.stats.scores.base import SequentialTest
from waitstream.stats.spec import (
    Alternative,
    Count,
    Finite,
    Name,
    Number,
    Positive,
    RowsOrText,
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
    """A test of control against treatment, which are assigned by a known allocation."""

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


class ABOptions(Hypothesis):
    """The options that an `ab` test and an experiment's metric share."""

    planned_n: Count | None = Field(  # type: ignore[assignment]
        PLANNED_N, description="Rows of the two arms. Null takes them from the deadline."
    )
    relative_margin: Annotated[Finite, Field(gt=-1, le=1000)] = Field(
        0.0, description="A margin as a share of control's mean, such as -0.02."
    )
    cap: Number | None = None
    floor: Number | None = None
    above: Number | None = None
    binary: bool = Field(False, description="Every outcome is known to be 0 or 1.")
    covariate: Name | None = None
    denominator: Name | None = None
    deadline: RowsOrText | None = Field(
        None, description='A number of rows, a date, a duration such as "14d", or "all".'
    )

    @property
    def null_effect(self) -> float:
        return self.margin or self.relative_margin

    @model_validator(mode="after")
    def _one_margin(self) -> Self:
        if self.margin and self.relative_margin:
            raise ValueError("give a `margin` or a `relative_margin`, not both")
        if self.relative_margin and self.cap is not None and self.cap <= 0:
            raise ValueError("a `relative_margin` needs outcomes above 0, so raise the `cap`")
        return self

    @property
    def lowest_value(self) -> float:
        """A share of control's mean is a margin only for outcomes that are never negative."""
        is_raised = self.above is not None or (self.floor is not None and self.floor >= 0)
        return 0.0 if self.relative_margin and not is_raised else -LARGEST_VALUE

    @model_validator(mode="after")
    def _adjustments_differ(self) -> Self:
        if self.covariate is not None and self.covariate == self.denominator:
            raise ValueError("the covariate must be from before assignment, so not the denominator")
        return self

    @model_validator(mode="after")
    def _limits_agree(self) -> Self:
        if self.above is not None and (self.cap, self.floor, self.denominator) != (None,) * 3:
            raise ValueError(
                "`above` makes each value 0 or 1, so leave out `cap`, `floor` and `denominator`"
            )
        if self.above is not None and abs(self.margin) >= 1:
            raise ValueError(
                "with `above` the margin is a difference between shares of the units: write 0.01 "
                "for one percentage point"
            )
        if self.floor is not None and self.denominator is not None:
            raise ValueError(
                "a `floor` would favour one arm's ratio; leave it out, or test the plain outcome"
            )
        if self.floor is not None and self.cap is not None and self.floor >= self.cap:
            raise ValueError("`floor` must be below `cap`")
        return self
