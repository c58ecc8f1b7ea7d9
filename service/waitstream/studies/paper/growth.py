"""The growth of log M under the alternative: its rate, and how soon it nears that."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from waitstream.stats.fields import Floats, Ints
from waitstream.stats.schedules import Schedule
from waitstream.stats.scores.one_sample import Gaussian
from waitstream.studies.base import (
    Alpha,
    Eta,
    Horizon,
    Mu,
    PathCount,
    PathSimulation,
    Points,
    Study,
    TestClass,
    building_steps,
)
from waitstream.studies.charts import Bars, Box, Chart, Line, Mark, Panel, Rule
from waitstream.studies.named_schedules import (
    THE_SEVEN,
    NamedSchedule,
    Schedules,
    by_default,
    coloured_names,
)
from waitstream.studies.paper.theory import far_exponent, height_bracket, rate
from waitstream.studies.paper.walks import Walk, running_max, time_grid
from waitstream.studies.results import (
    Findings,
    Series,
    StudyResult,
    by_name,
    check,
    series,
)
from waitstream.studies.tallies import ROUNDING_SLACK, Moments, Range, Samples, Tallies, quantiles

ROWS_AT_ONCE = 15
PROFILE_COST = 4
BLOCK_COST = 50
"""Steps for one value of W, and for each path's share of the fixed work of a block."""
NEGLIGIBLE = 32.0
"""Once log M is this far above log η, the floor adds about 1e-14 to it."""
SHARES = (0.8, 0.9, 0.95)
BOX = (0.05, 0.25, 0.5, 0.75, 0.95)


def floored_log_m(schedule: Schedule, heights: ArrayLike, eta: float) -> Floats:
    """log(η + (1 − η) M) at these running maxima."""
    log_m = schedule.log_w(heights) + math.log1p(-eta)
    if log_m.min() > math.log(eta) + NEGLIGIBLE:
        return log_m
    return np.asarray(np.logaddexp(math.log(eta), log_m))


@dataclass(frozen=True)
class Growth:
    """Tallies log M at `times` as "log_m/NAME" for each schedule, and the last H as "height"."""

    paths: int
    test: type[Gaussian]
    alpha: float
    eta: float
    mu: float
    times: tuple[int, ...]
    schedules: tuple[NamedSchedule, ...]

    @classmethod
    def of(cls, study: Any, mu: float, times: Ints, *schedules: NamedSchedule) -> Self:
        shared = study.paths, study.test, study.alpha, study.eta
        return cls(*shared, mu, tuple(times.tolist()), schedules)

    def simulation(self, stream: str) -> PathSimulation:
        profiles = (PROFILE_COST * len(self.times) + BLOCK_COST) * len(self.schedules)
        steps = self.times[-1] + profiles + building_steps(self.schedules)
        settings = stream, replace(self, schedules=())
        return PathSimulation(
            stream, self.paths, self.run, steps, kept=1, settings=settings, schedules=self.schedules
        )

    def run(self, rng: np.random.Generator, paths: int) -> Tallies:
        walk = Walk(self.test(effect=self.mu), self.mu, rng, paths)
        heights = running_max(walk, np.array(self.times))
        tallies: Tallies = {"height": Samples.of(heights[-1])}
        for named in self.schedules:
            schedule = named.build(self.alpha)
            parts = [
                Moments.of(floored_log_m(schedule, heights[row : row + ROWS_AT_ONCE], self.eta))
                for row in range(0, len(heights), ROWS_AT_ONCE)
            ]
            tallies[f"log_m/{named.name}"] = Moments.joined(parts)
        return tallies

    def log_m_range(self, schedule: Schedule, t: int) -> Range:
        """Where the paths' mean of log M_t must lie, if it grows at the rate ρI.

        This allows for the schedule's log W(x) − ρx, but only as far as that is o(x).
        """
        expected = height_bracket(self.mu, t).mean_range(
            lambda heights: floored_log_m(schedule, heights, self.eta), self.paths
        )
        return expected.scaled(1, (schedule.rho - far_exponent(schedule)) * rate(self.mu) * t)


def rate_axis(highest: float, curves: Sequence[Series]) -> tuple[float, float]:
    """A range for rates up to `highest` that leaves out the early plunge to log(η) / t."""
    last = min(curve["y"][-1] or 0.0 for curve in curves)
    return min(-0.08 * highest, 3 * last), 1.08 * highest


class EPower(Study):
    """The e-power, the mean of log M_t / t, tends to ρI: with ρ = 1, M is log-optimal."""

    name: ClassVar[str] = "e_power"

    paths: PathCount = 20_000
    horizon: Horizon = 2500
    mu: Mu = 1.0
    schedules: Schedules = THE_SEVEN
    alpha: Alpha = 0.05
    eta: Eta = 1e-12
    points: Points = 290
    test: TestClass = Gaussian

    @property
    def growth(self) -> Growth:
        return Growth.of(self, self.mu, time_grid(self.horizon, self.points), *self.schedules)

    def simulations(self) -> Mapping[str, PathSimulation]:
        return {"paths": self.growth.simulation(EPower.name)}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        growth = self.growth
        t = np.array(growth.times)
        for named in self.schedules:
            name, schedule = named.name, named.build(self.alpha)
            log_m, limit = tallies["paths"][f"log_m/{name}"], schedule.rho * rate(self.mu)
            yield series(name, t, log_m.mean / t, log_m.standard_error / t)
            yield series(f"{name}/log_m", t, log_m.mean, log_m.standard_error)
            yield series(f"{name}/limit", t[[0, -1]], limit)
            allowed = growth.log_m_range(schedule, self.horizon).scaled(1 / self.horizon)
            e_power = log_m.mean[-1] / self.horizon
            yield check(f"{name}: e-power → ρI", e_power, limit, *allowed)

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found, best = by_name(result), rate(result["params"]["mu"])
        rates: list[Mark] = []
        totals: list[Mark] = []
        for name, i in coloured_names(result).items():
            limit = found[f"{name}/limit"]
            ends = np.array(limit["x"], dtype=float)
            line = series(name, ends, ends * np.array(limit["y"], dtype=float))
            rates += [Line(found[name], name, i), Line(limit, "the limits ρI", style="dashed")]
            totals += [Line(found[f"{name}/log_m"], name, i), Line(line, "ρI × t", style="dashed")]
        shown = rate_axis(best, [found[name] for name in coloured_names(result)])
        e_power = Panel(
            "observations t",
            "e-power, mean log M / t",
            rates,
            x_log=True,
            x_from=2 / best,
            y_range=shown,
        )
        log_m = Panel("observations t", "mean log M", totals)
        return {
            "e_power": Chart("E-power tends to ρI", [e_power]),
            "e_power_log_m": Chart("Evidence grows along ρI × t", [log_m]),
        }


class FiniteTime(EPower):
    """The schedules with ρ = 1 come close to the optimal rate I at a finite time."""

    name: ClassVar[str] = "finite_time"

    schedules: Schedules = by_default(["log_corrected", "iterated_log", "weighted_dyadic"])

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        growth, best = self.growth, rate(self.mu)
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
            yield series(name, t, gap, log_m.standard_error / t)
            yield series(f"{name}/theory", t, best - on_the_mean_path / t)
            yield series(f"{name}/first_time", SHARES, first, math.nan)
            yield series(f"{name}/first_time/theory", SHARES, ideal)
            yield series(f"{name}/quantiles", BOX, box, box_error)
            low, high = growth.log_m_range(schedule, self.horizon).scaled(1 / self.horizon)
            limit = schedule.rho * best
            medians = final_rate(np.array(median_heights)) + np.array([-1, 1]) * ROUNDING_SLACK
            yield check(f"{name}: gap to I", gap[-1], best - limit, best - high, best - low)
            yield check(f"{name}: median log M/T", box[2], limit, *medians)
            yield from self._time_checks(name, schedule, first, ideal)

    def _final_rate(self, schedule: Schedule, heights: Floats) -> Floats:
        return floored_log_m(schedule, heights, self.eta) / self.horizon

    def _time_checks(
        self, name: str, schedule: Schedule, first: list[float], ideal: list[float]
    ) -> Findings:
        """A check for each share of I that the theory says must be reached within the horizon."""
        growth, best = self.growth, rate(self.mu)
        t = np.array(growth.times)

        @cache
        def least_share(time: int) -> float:
            return growth.log_m_range(schedule, time).lower / (best * time)

        for share, measured, target in zip(SHARES, first, ideal, strict=True):
            if least_share(self.horizon) >= share:
                latest = t[bisect_left(growth.times, share, hi=len(t) - 1, key=least_share)]
                label = f"{name}: first time at {share:.0%} of I"
                yield check(label, measured, target, upper=latest)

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
