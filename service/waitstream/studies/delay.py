"""The e-process built on tests that are slower than they need be."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from waitstream.stats.fields import Ints
from waitstream.stats.scores.gaussian import Gaussian
from waitstream.studies.base import PathCount, Study
from waitstream.studies.charts import Chart, Line, Panel
from waitstream.studies.growth import Growth, rate_axis
from waitstream.studies.named_schedules import OneSchedule, by_default
from waitstream.studies.parameters import Alpha, Delay, Eta, Horizon, Mu, Points, Several, TestClass
from waitstream.studies.results import Findings, StudyResult, check, series
from waitstream.studies.tallies import Tallies
from waitstream.studies.theory import rate
from waitstream.studies.walks import time_grid


class DelayedTests(Study):
    """Tests that take γ times as long give an e-process with 1/γ of the rate."""

    name: ClassVar[str] = "delay"

    paths: PathCount = 10_000
    horizon: Horizon = 2500
    mu: Mu = 1.0
    gammas: Several[Delay] = Field([1.0, 1.25, 1.5, 2.0], description="The delays γ.")
    schedule: OneSchedule = by_default("weighted_dyadic")
    alpha: Alpha = 0.05
    eta: Eta = 1e-12
    points: Points = 120
    test: TestClass = Gaussian

    def _seen(self, gamma: float) -> Ints:
        """How many observations the delayed tests have used at each time of the grid."""
        return np.floor(time_grid(self.horizon, self.points) / gamma).astype(np.int64)

    def simulations(self) -> Mapping[str, Growth]:
        times = np.unique([self._seen(gamma) for gamma in self.gammas])
        growth = Growth(
            stream=self.name,
            paths=self.paths,
            test=self.test,
            mu=self.mu,
            times=tuple(times.tolist()),
            schedules=(self.schedule,),
            alpha=self.alpha,
            eta=self.eta,
        )
        return {"paths": growth}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        found, schedule = Findings([], []), self.schedule.build(self.alpha)
        growth, log_m = self.simulations()["paths"], tallies["paths"][f"log_m/{self.schedule.name}"]
        t = time_grid(self.horizon, self.points)
        for gamma in self.gammas:
            name, seen = f"gamma={gamma:g}", self._seen(gamma)
            rows = np.searchsorted(growth.times, seen)
            e_power, limit = log_m.mean[rows] / t, schedule.rho * rate(self.mu) / gamma
            found.series.append(series(name, t, e_power, log_m.standard_error[rows] / t))
            found.series.append(series(f"{name}/limit", t[[0, -1]], limit))
            allowed = growth.log_m_range(schedule, int(seen[-1])).scaled(1 / self.horizon)
            found.checks.append(check(f"{name}: e-power → ρI/γ", e_power[-1], limit, *allowed))
        return found

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        curves, limits = result["series"][::2], result["series"][1::2]
        marks = [
            *(
                Line(item, item["name"].replace("gamma=", "γ = "), i)
                for i, item in enumerate(curves)
            ),
            *(Line(limit, "the limits ρI/γ", style="dashed") for limit in limits),
        ]
        shown = rate_axis(rate(result["params"]["mu"]), curves)
        schedule = result["params"]["schedule"]["name"]
        panel = Panel("observations t", "e-power, mean log M / t", marks, schedule, y_range=shown)
        return {"delay": Chart("Slower tests give a slower e-process", [panel])}
