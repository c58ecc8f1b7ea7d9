"""How soon the e-power nears its limit, on the same paths as `e_power`."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from functools import cache, partial
from typing import ClassVar

import numpy as np

from waitstream.stats.fields import Floats, Ints
from waitstream.stats.schedules import Schedule
from waitstream.studies.charts import Bars, Box, Chart, Line, Mark, Panel, Rule
from waitstream.studies.e_power import EPower
from waitstream.studies.growth import floored_log_m
from waitstream.studies.named_schedules import Schedules, by_default, coloured_names
from waitstream.studies.results import Check, Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import Tallies, quantiles
from waitstream.studies.theory import height_bracket, rate
from waitstream.studies.tolerances import ROUNDING_SLACK

SHARES = (0.8, 0.9, 0.95)
BOX = (0.05, 0.25, 0.5, 0.75, 0.95)


class FiniteTime(EPower):
    """The schedules with ρ = 1 come close to the optimal rate I at a finite time."""

    name: ClassVar[str] = "finite_time"

    schedules: Schedules = by_default(["log_corrected", "iterated_log", "weighted_dyadic"])

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        found, growth, best = Findings([], []), self.growth, rate(self.mu)
        t, heights = np.array(growth.times), tallies["paths"]["height"].values
        median_heights = height_bracket(self.mu, self.horizon).quantile_range(0.5, self.paths)
        for named in self.schedules:
            name, schedule = named.name, named.build(self.alpha)
            log_m = tallies["paths"][f"log_m/{name}"]
            gap = best - log_m.mean / t
            on_the_mean_path = floored_log_m(schedule, best * t, self.eta)
            first, ideal = (_first_times(t, y / (best * t)) for y in (log_m.mean, on_the_mean_path))
            final_rate = partial(self._final_rate, schedule)
            box, box_error = quantiles(heights, BOX, final_rate)
            found.series.extend(
                [
                    series(name, t, gap, log_m.standard_error / t),
                    series(f"{name}/theory", t, best - on_the_mean_path / t),
                    series(f"{name}/first_time", SHARES, first, math.nan),
                    series(f"{name}/first_time/theory", SHARES, ideal),
                    series(f"{name}/quantiles", BOX, box, box_error),
                ]
            )
            low, high = growth.log_m_range(schedule, self.horizon).scaled(1 / self.horizon)
            limit = schedule.rho * best
            medians = final_rate(np.array(median_heights)) + np.array([-1, 1]) * ROUNDING_SLACK
            found.checks.extend(
                [
                    check(f"{name}: gap to I", gap[-1], best - limit, best - high, best - low),
                    check(f"{name}: median log M/T", box[2], limit, *medians),
                    *self._time_checks(name, schedule, first, ideal),
                ]
            )
        return found

    def _final_rate(self, schedule: Schedule, heights: Floats) -> Floats:
        return floored_log_m(schedule, heights, self.eta) / self.horizon

    def _time_checks(
        self, name: str, schedule: Schedule, first: list[float], ideal: list[float]
    ) -> list[Check]:
        """One for each share of I that the theory says must be reached within the horizon."""
        growth, best = self.growth, rate(self.mu)
        t = np.array(growth.times)

        @cache
        def least_share(time: int) -> float:
            return growth.log_m_range(schedule, time).lower / (best * time)

        checks = []
        for share, measured, target in zip(SHARES, first, ideal, strict=True):
            if least_share(self.horizon) >= share:
                latest = t[bisect_left(growth.times, share, hi=len(t) - 1, key=least_share)]
                label = f"{name}: first time at {share:.0%} of I"
                checks.append(check(label, measured, target, upper=latest))
        return checks

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found, best = by_name(result), rate(result["params"]["mu"])
        names = coloured_names(result)
        gaps: list[Mark] = []
        times: list[Mark] = []
        boxes: list[Mark] = [Rule(best, "the optimal rate I", axis="x")]
        width = 0.8 / len(names)
        for place, (name, i) in enumerate(names.items()):
            gaps += [Line(found[name], name, i), Line(found[f"{name}/theory"], None, i, "dashed")]
            boxes.append(Box(found[f"{name}/quantiles"]["y"], name, i))
            x = np.arange(len(SHARES)) + width * (place - (len(names) - 1) / 2)
            first, ideal = (found[f"{name}/first_time{part}"] for part in ("", "/theory"))
            times.append(Bars({**first, "x": x.tolist()}, width, name, i))
            times.append(Line({**ideal, "x": x.tolist()}, "log W(It) / t", style="points"))
        gap = Panel("observations t", "I − e-power", gaps, x_log=True, y_log=True, x_from=2 / best)
        ticks: dict[float, str] = {i: f"{share:.0%}" for i, share in enumerate(SHARES)}
        first_time = Panel("share of I", "first time t; no bar if never", times, x_ticks=ticks)
        box = Panel("log M / T at the horizon: 5%, quartiles and 95% of paths", "", boxes)
        return {
            "finite_time": Chart("The gap to I closes like I − log W(It) / t (dashed)", [gap]),
            "finite_time_first": Chart("When the e-power first nears I", [first_time]),
            "finite_time_spread": Chart("The rates of single paths lie around I", [box]),
        }


def _first_times(t: Ints, shares_of_rate: Floats) -> list[float]:
    """The first time of the grid at each of `SHARES`, or inf."""
    return [float(min(t[shares_of_rate >= share], default=math.inf)) for share in SHARES]
