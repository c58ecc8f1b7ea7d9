"""What a plan is made from."""

import math
from datetime import UTC, date, datetime
from typing import Annotated, Self

from pydantic import Field, model_validator

from waitstream.analysis import times as durations
from waitstream.analysis.config import MOST_COMPARISONS
from waitstream.stats.schedules import Anchored, ScheduleSpec
from waitstream.stats.spec import Alternative, Count, Name, Number, Positive, Spec

RAREST = 1e-9
MOST_DAYS = 3650
LARGEST_EFFECT = 1e6
"""In standard deviations."""


class PlanRequest(Spec):
    """A baseline, the change to find or the days to find it in, and how the test will be run."""

    baseline: Number = Field(description="Control's rate, or its mean if `sd` is given.")
    sd: Positive | None = Field(None, description="One unit's standard deviation, for a mean.")
    lift: Number | None = Field(None, description="The change as a share of the baseline.")
    effect: Number | None = Field(None, description="The absolute change, in place of `lift`.")
    treatment_share: Annotated[Number, Field(ge=1e-4, le=1 - 1e-4)] = Field(
        0.5, description="Treatment's share of the two arms: 0.1 for a 90/10 split."
    )
    daily_traffic: Positive | None = Field(None, description="Units a day, in the two arms.")
    alpha: Annotated[Number, Field(ge=1e-12, le=0.5)] = 0.05
    alternative: Alternative = "two_sided"
    comparisons: Annotated[Count, Field(le=MOST_COMPARISONS)] = Field(
        1, description="How many comparisons share alpha evenly, as under `fwer`."
    )
    schedule: ScheduleSpec = Field(default_factory=Anchored)
    power: Annotated[Number, Field(ge=0.1, le=0.99)] = Field(
        0.8, description="The chance of finding the change by the deadline or the fixed horizon."
    )
    days: Annotated[Count, Field(le=MOST_DAYS)] | None = Field(
        None, description="In place of a change: find the smallest that these days can."
    )
    wait: durations.Duration | None = Field(
        None, description="How long a unit's outcome takes, such as 7d. It is added to the days."
    )
    start: date = Field(
        default_factory=lambda: datetime.now(UTC).date(),
        ge=date(1970, 1, 1),
        le=date(8900, 1, 1),
        description="The test's first day, for the deadline's date. By default today, in UTC.",
    )
    control: Name = Field("control", description="The arm's name in the configurations.")
    treatment: Name = Field("treatment", description="The arm's name in the configurations.")

    @property
    def wait_days(self) -> float:
        return 0.0 if self.wait is None else durations.microseconds(self.wait) / durations.DAY

    @property
    def rows_in_time(self) -> int:
        """The units whose outcomes are final within `days`."""
        assert self.days is not None
        assert self.daily_traffic is not None
        return math.floor(round((self.days - self.wait_days) * self.daily_traffic, 6))

    @property
    def difference(self) -> float:
        """Treatment's mean less control's."""
        return self.effect if self.effect is not None else (self.lift or 0.0) * abs(self.baseline)

    @property
    def level(self) -> float:
        """The alpha of one comparison."""
        return self.alpha / self.comparisons

    @model_validator(mode="after")
    def _there_is_a_change(self) -> Self:
        if [self.lift, self.effect, self.days].count(None) != 2:
            raise ValueError(
                "give either lift (relative: 0.05 is +5%) or effect (absolute), "
                "or else days, for the smallest change that they can find"
            )
        if self.days is not None:
            return self
        if self.lift and self.baseline == 0:
            raise ValueError("a lift is a share of the baseline, which is 0; give an effect")
        if self.difference == 0:
            raise ValueError("a change of 0 is never found; give the smallest one that matters")
        side = "greater" if self.difference > 0 else "less"
        if self.alternative not in ("two_sided", side):
            raise ValueError(
                f"the alternative {self.alternative!r} never finds a change of "
                f"{self.difference:+g}; use {side!r} or 'two_sided'"
            )
        return self

    @model_validator(mode="after")
    def _the_test_is_possible(self) -> Self:
        if self.power <= self.level:
            raise ValueError(f"power must be above alpha, which is {self.level:g}")
        if self.days is not None and self.daily_traffic is None:
            raise ValueError("days needs daily_traffic")
        if self.days is not None and self.days <= self.wait_days:
            raise ValueError(f"a wait of {self.wait} leaves none of the {self.days} days for units")
        return self

    @model_validator(mode="after")
    def _the_arms_are_possible(self) -> Self:
        if self.control == self.treatment:
            raise ValueError("control and treatment must have different names")
        treatment = self.baseline + self.difference
        if self.sd is not None:
            if abs(self.difference) > LARGEST_EFFECT * self.sd:
                raise ValueError(f"the change is over {LARGEST_EFFECT:g} times sd; check the units")
        elif not RAREST <= self.baseline <= 1 - RAREST:
            raise ValueError(
                f"baseline must be a rate from {RAREST:g} to just under 1 (0.1 is 10%), not "
                f"{self.baseline:g}; for a mean, also give sd"
            )
        elif not 0 <= treatment <= 1:
            raise ValueError(
                f"this change makes treatment's rate {treatment:g}, which is not from 0 to 1 "
                "(a lift of 0.05 is +5%)"
            )
        return self
