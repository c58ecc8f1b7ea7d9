"""The studies of the schedules themselves: their profiles and their budgets."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from waitstream.stats.fields import Floats
from waitstream.stats.schedules import Schedule
from waitstream.stats.spec import Count, Number
from waitstream.studies.base import Alpha, Points, Study
from waitstream.studies.charts import Chart, Line, Mark, Panel, Rule
from waitstream.studies.named_schedules import THE_SEVEN, Schedules, coloured_names
from waitstream.studies.paper.theory import FAR, far_exponent
from waitstream.studies.results import Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import ROUNDING_SLACK, Tallies

LEVELS_SUMMED = 1000
EXPONENT_TOLERANCE = 1e-9
EPSILON = float(np.finfo(np.float64).eps)


class Profiles(Study):
    """log W(x) / x tends to the schedule's exponent ρ, and W(x) never passes e^x."""

    name: ClassVar[str] = "profiles"

    schedules: Schedules = THE_SEVEN
    alpha: Alpha = 0.05
    lowest: Annotated[Number, Field(ge=0.01, description="The first x.")] = 2.0
    highest: Annotated[Number, Field(le=1e6, description="The last x.")] = 1650.0
    points: Points = 700

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.lowest >= self.highest:
            raise ValueError("lowest must be below highest")
        return self

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        x = np.geomspace(self.lowest, self.highest, self.points)
        for named in self.schedules:
            name, schedule = named.name, named.build(self.alpha)
            log_w = schedule.log_w(x)
            yield series(name, x, log_w / x)
            yield series(f"{name}/excess", x, log_w - x)
            yield series(f"{name}/limit", x[[0, -1]], schedule.rho)
            yield from _checks(name, schedule, x)

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found = by_name(result)
        ratios: list[Mark] = []
        excesses: list[Mark] = []
        for name, i in coloured_names(result).items():
            ratios += [Line(found[name], name, i), Line(found[f"{name}/limit"], None, i, "dashed")]
            excesses.append(Line(found[f"{name}/excess"], name, i))
        excesses.append(Rule(0, "the bound, W(x) = eˣ"))
        x_label = "running max x"
        ratio = Panel(x_label, "log W(x) / x", ratios, x_log=True)
        near = Panel(x_label, "log W(x) − x", excesses, "Close up", x_log=True, y_range=(-20, 1))
        whole = Panel(x_label, "log W(x) − x", excesses, "The whole range")
        return {
            "profiles": Chart("log W(x) / x tends to the exponent ρ (dashed)", [ratio]),
            "profiles_bound": Chart("No profile passes eˣ", [whole, near]),
        }


def _checks(name: str, schedule: Schedule, x: Floats) -> Findings:
    k = np.arange(1, min(schedule.size or LEVELS_SUMMED, LEVELS_SUMMED) + 1)
    thresholds = schedule.thresholds(k)
    fired = thresholds.searchsorted(thresholds, side="right")
    summed = np.logaddexp.accumulate(schedule.log_weights(k))[fired - 1]
    # W comes closest to its bound at the thresholds. There it is summed from the weights, since
    # `log_w` could meet the bound merely by clipping.
    excess = max((schedule.log_w(x) - x).max(), (summed - thresholds).max())
    given = schedule.log_w(thresholds)
    differs = summed != given
    mismatch = np.abs(summed[differs] - given[differs]).max(initial=0)
    exponents = schedule.rho - EXPONENT_TOLERANCE, schedule.rho + EXPONENT_TOLERANCE
    label = f"{name}: log W(x)/x → ρ, at x = {FAR:g}"
    yield check(label, far_exponent(schedule), schedule.rho, *exponents)
    yield check(f"{name}: log W(x) − x ≤ 0", excess, 0, upper=ROUNDING_SLACK)
    yield check(f"{name}: log W − log Σ weights = 0", mismatch, 0, upper=ROUNDING_SLACK)


class Budget(Study):
    """No schedule overspends: the sum of weight × level over its first K levels is at most 1."""

    name: ClassVar[str] = "budget"

    schedules: Schedules = THE_SEVEN
    alpha: Alpha = 0.05
    levels: Annotated[Count, Field(le=2_000_000, description="The largest K.")] = 200_000
    points: Points = 120

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        for named in self.schedules:
            schedule = named.build(self.alpha)
            count = min(self.levels, schedule.size or self.levels)
            k = np.arange(1, count + 1)
            thresholds = schedule.thresholds(k)
            costs = np.exp(schedule.log_weights(k) - thresholds)
            spent = costs.cumsum()
            # A cost is the difference of two logs as large as its threshold, and each is rounded.
            rounding = EPSILON * (count + 4 * float((costs * (1 + thresholds)).sum()))
            shown = np.unique(np.geomspace(1, count, self.points).round().astype(int))
            yield series(named.name, shown, spent[shown - 1])
            name = f"{named.name}: budget of {count:,} levels ≤ 1"
            yield check(name, spent[-1], 1, upper=1 + rounding)

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found, names = by_name(result), coloured_names(result)
        marks: list[Mark] = [Line(found[name], name, i) for name, i in names.items()]
        marks.append(Rule(1, "the whole budget"))
        panel = Panel("levels K", "budget spent on the first K levels", marks, x_log=True)
        return {"budget": Chart("No schedule spends more than its budget", [panel])}
