"""The budget of each schedule, level by level."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from waitstream.stats.spec import Count
from waitstream.studies.base import Study
from waitstream.studies.charts import Chart, Line, Mark, Panel, Rule
from waitstream.studies.named_schedules import THE_SEVEN, Schedules, coloured_names
from waitstream.studies.parameters import Alpha, Points
from waitstream.studies.results import Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import Tallies

EPSILON = float(np.finfo(np.float64).eps)


class Budget(Study):
    """No schedule overspends: the sum of weight × level over its first K levels is at most 1."""

    name: ClassVar[str] = "budget"

    schedules: Schedules = THE_SEVEN
    alpha: Alpha = 0.05
    levels: Annotated[Count, Field(le=2_000_000, description="The largest K.")] = 200_000
    points: Points = 120

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        found = Findings([], [])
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
            found.series.append(series(named.name, shown, spent[shown - 1]))
            name = f"{named.name}: budget of {count:,} levels ≤ 1"
            found.checks.append(check(name, spent[-1], 1, upper=1 + rounding))
        return found

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found, names = by_name(result), coloured_names(result)
        marks: list[Mark] = [Line(found[name], name, i) for name, i in names.items()]
        marks.append(Rule(1, "the whole budget"))
        panel = Panel("levels K", "budget spent on the first K levels", marks, x_log=True)
        return {"budget": Chart("No schedule spends more than its budget", [panel])}
