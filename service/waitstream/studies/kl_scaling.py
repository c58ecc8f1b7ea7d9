"""The e-power for several effects, on the scale of the information It."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from waitstream.stats.scores.gaussian import Gaussian
from waitstream.studies.base import PathCount, Study
from waitstream.studies.charts import Chart, Line, Panel
from waitstream.studies.growth import Growth, rate_axis
from waitstream.studies.named_schedules import OneSchedule, by_default
from waitstream.studies.parameters import (
    MOST_STEPS_A_PATH,
    Alpha,
    Eta,
    Horizon,
    Mu,
    Points,
    Several,
    TestClass,
)
from waitstream.studies.results import Findings, StudyResult, check, series
from waitstream.studies.tallies import Tallies
from waitstream.studies.theory import rate
from waitstream.studies.walks import time_grid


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

    def simulations(self) -> Mapping[str, Growth]:
        return {
            f"mu={mu:g}": Growth(
                stream=f"{self.name}/{mu:g}",
                paths=self.paths,
                test=self.test,
                mu=mu,
                times=tuple(time_grid(self._horizon_at(mu), self.points).tolist()),
                schedules=(self.schedule,),
                alpha=self.alpha,
                eta=self.eta,
            )
            for mu in self.mus
        }

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        found, schedule = Findings([], []), self.schedule.build(self.alpha)
        for name, growth in self.simulations().items():
            log_m = tallies[name][f"log_m/{self.schedule.name}"]
            information = rate(growth.mu) * np.array(growth.times)
            share = log_m.mean / information
            found.series.append(
                series(name, information, share, log_m.standard_error / information)
            )
            allowed = growth.log_m_range(schedule, growth.times[-1]).scaled(1 / information[-1])
            found.checks.append(check(f"{name}: e-power/I → ρ", share[-1], schedule.rho, *allowed))
        found.series.append(series("limit", [rate(min(self.mus)), self.horizon / 2], schedule.rho))
        return found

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
