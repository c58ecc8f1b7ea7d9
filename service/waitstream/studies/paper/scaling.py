"""How the growth rate scales with the effect, and with a delay of the tests."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from waitstream.stats.fields import Ints
from waitstream.stats.scores.one_sample import Gaussian
from waitstream.studies.base import (
    MOST_STEPS_A_PATH,
    Alpha,
    Delay,
    Eta,
    Horizon,
    Mu,
    PathCount,
    PathSimulation,
    Points,
    Several,
    Study,
    TestClass,
)
from waitstream.studies.charts import Chart, Line, Panel
from waitstream.studies.named_schedules import OneSchedule, by_default
from waitstream.studies.paper.growth import Growth, rate_axis
from waitstream.studies.paper.theory import rate
from waitstream.studies.paper.walks import time_grid
from waitstream.studies.results import Findings, StudyResult, check, series
from waitstream.studies.tallies import Tallies


class KlScaling(Study):
    """Only the information It matters: for every μ, e-power / I follows one curve up to ρ."""

    name: ClassVar[str] = "kl_scaling"

    paths: PathCount = 6000
    horizon: Horizon = Field(1500, description="T at μ = 1. Each μ runs for T/μ² observations.")
    mus: Several[Mu] = Field([0.5, 0.8, 1.0, 1.25], description="The alternatives' means.")
    schedule: OneSchedule = by_default("weighted_dyadic")
    alpha: Alpha = 0.05
    eta: Eta = 1e-12
    points: Points = 180
    test: TestClass = Gaussian

    @model_validator(mode="after")
    def _paths_are_short_enough(self) -> Self:
        if (longest := self._horizon_at(min(self.mus))) > MOST_STEPS_A_PATH:
            raise ValueError(
                f"μ = {min(self.mus):g} needs paths of {longest:,} observations, and the limit "
                f"is {MOST_STEPS_A_PATH:,}; lower horizon or raise the smallest of mus"
            )
        return self

    def _horizon_at(self, mu: float) -> int:
        return max(round(self.horizon / mu**2), 1)

    def _growth(self, mu: float) -> Growth:
        return Growth.of(self, mu, time_grid(self._horizon_at(mu), self.points), self.schedule)

    def simulations(self) -> Mapping[str, PathSimulation]:
        return {f"mu={mu:g}": self._growth(mu).simulation(f"{self.name}/{mu:g}") for mu in self.mus}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        schedule = self.schedule.build(self.alpha)
        for mu in self.mus:
            name, growth = f"mu={mu:g}", self._growth(mu)
            log_m = tallies[name][f"log_m/{self.schedule.name}"]
            information = rate(mu) * np.array(growth.times)
            share = log_m.mean / information
            yield series(name, information, share, log_m.standard_error / information)
            allowed = growth.log_m_range(schedule, growth.times[-1]).scaled(1 / information[-1])
            yield check(f"{name}: e-power/I → ρ", share[-1], schedule.rho, *allowed)
        yield series("limit", [rate(min(self.mus)), self.horizon / 2], schedule.rho)

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        *curves, limit = result["series"]
        marks = [
            Line(curve, curve["name"].replace("mu=", "μ = "), i, "dotted" if i % 2 else "solid")
            for i, curve in enumerate(curves)
        ]
        marks.append(Line(limit, "the limit ρ", style="dashed"))
        schedule = result["params"]["schedule"]["name"]
        panel = Panel(
            "information I × t",
            "e-power / I",
            marks,
            schedule,
            x_log=True,
            x_from=2,
            y_range=rate_axis(1, curves),
        )
        return {"kl_scaling": Chart("Every effect follows the same curve", [panel])}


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

    @property
    def growth(self) -> Growth:
        times = np.unique([self._seen(gamma) for gamma in self.gammas])
        return Growth.of(self, self.mu, times, self.schedule)

    def simulations(self) -> Mapping[str, PathSimulation]:
        return {"paths": self.growth.simulation(self.name)}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        schedule = self.schedule.build(self.alpha)
        growth, log_m = self.growth, tallies["paths"][f"log_m/{self.schedule.name}"]
        t = time_grid(self.horizon, self.points)
        for gamma in self.gammas:
            name, seen = f"gamma={gamma:g}", self._seen(gamma)
            rows = np.searchsorted(growth.times, seen)
            e_power, limit = log_m.mean[rows] / t, schedule.rho * rate(self.mu) / gamma
            yield series(name, t, e_power, log_m.standard_error[rows] / t)
            yield series(f"{name}/limit", t[[0, -1]], limit)
            allowed = growth.log_m_range(schedule, int(seen[-1])).scaled(1 / self.horizon)
            yield check(f"{name}: e-power → ρI/γ", e_power[-1], limit, *allowed)

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        curves, limits = result["series"][::2], result["series"][1::2]
        names = [curve["name"].replace("gamma=", "γ = ") for curve in curves]
        marks = [Line(curve, names[i], i) for i, curve in enumerate(curves)]
        marks += [Line(limit, "the limits ρI/γ", style="dashed") for limit in limits]
        shown = rate_axis(rate(result["params"]["mu"]), curves)
        schedule = result["params"]["schedule"]["name"]
        panel = Panel("observations t", "e-power, mean log M / t", marks, schedule, y_range=shown)
        return {"delay": Chart("Slower tests give a slower e-process", [panel])}
