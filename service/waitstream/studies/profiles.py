"""The profile W of each schedule, which turns a running max into M."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from waitstream.stats.fields import Floats
from waitstream.stats.schedules import Schedule
from waitstream.stats.spec import Number
from waitstream.studies.base import Study
from waitstream.studies.charts import Chart, Line, Mark, Panel, Rule
from waitstream.studies.named_schedules import THE_SEVEN, Schedules, coloured_names
from waitstream.studies.parameters import Alpha, Points
from waitstream.studies.results import Check, Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import Tallies
from waitstream.studies.theory import FAR, far_exponent
from waitstream.studies.tolerances import ROUNDING_SLACK

LEVELS_SUMMED = 1000
EXPONENT_TOLERANCE = 1e-9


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
        found = Findings([], [])
        x = np.geomspace(self.lowest, self.highest, self.points)
        for named in self.schedules:
            name, schedule = named.name, named.build(self.alpha)
            log_w = schedule.log_w(x)
            found.series.extend(
                [
                    series(name, x, log_w / x),
                    series(f"{name}/excess", x, log_w - x),
                    series(f"{name}/limit", x[[0, -1]], schedule.rho),
                ]
            )
            found.checks.extend(_checks(name, schedule, x))
        return found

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


def _checks(name: str, schedule: Schedule, x: Floats) -> list[Check]:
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
    return [
        check(
            f"{name}: log W(x)/x → ρ, at x = {FAR:g}",
            far_exponent(schedule),
            schedule.rho,
            *exponents,
        ),
        check(f"{name}: log W(x) − x ≤ 0", excess, 0, upper=ROUNDING_SLACK),
        check(f"{name}: log W − log Σ weights = 0", mismatch, 0, upper=ROUNDING_SLACK),
    ]
