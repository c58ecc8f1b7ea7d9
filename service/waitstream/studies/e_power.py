"""The growth rate of the e-process under the alternative."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from waitstream.stats.scores.gaussian import Gaussian
from waitstream.studies.base import PathCount, Simulation, Study
from waitstream.studies.charts import Chart, Line, Mark, Panel
from waitstream.studies.growth import Growth, rate_axis
from waitstream.studies.named_schedules import THE_SEVEN, Schedules, coloured_names
from waitstream.studies.parameters import Alpha, Eta, Horizon, Mu, Points, TestClass
from waitstream.studies.results import Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import Tallies
from waitstream.studies.theory import rate
from waitstream.studies.walks import time_grid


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
        return Growth(
            stream=EPower.name,
            paths=self.paths,
            test=self.test,
            mu=self.mu,
            times=tuple(time_grid(self.horizon, self.points).tolist()),
            schedules=tuple(self.schedules),
            alpha=self.alpha,
            eta=self.eta,
        )

    def simulations(self) -> Mapping[str, Simulation]:
        return {"paths": self.growth}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        found, growth = Findings([], []), self.growth
        t = np.array(growth.times)
        for named in self.schedules:
            name, schedule = named.name, named.build(self.alpha)
            log_m, limit = tallies["paths"][f"log_m/{name}"], schedule.rho * rate(self.mu)
            found.series.extend(
                [
                    series(name, t, log_m.mean / t, log_m.standard_error / t),
                    series(f"{name}/log_m", t, log_m.mean, log_m.standard_error),
                    series(f"{name}/limit", t[[0, -1]], limit),
                ]
            )
            allowed = growth.log_m_range(schedule, self.horizon).scaled(1 / self.horizon)
            e_power = log_m.mean[-1] / self.horizon
            found.checks.append(check(f"{name}: e-power → ρI", e_power, limit, *allowed))
        return found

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
