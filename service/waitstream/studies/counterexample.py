"""Tests whose mean time is optimal, but whose e-process has no single rate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from waitstream.studies.base import PathCount, Simulation, Study
from waitstream.studies.charts import Bars, Chart, Line, Mark, Panel, Rule
from waitstream.studies.growth import floored_log_m, rate_axis
from waitstream.studies.named_schedules import OneSchedule, by_default
from waitstream.studies.parameters import Alpha, Eta, Horizon, Mu, Points
from waitstream.studies.results import Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import Tallies
from waitstream.studies.theory import far_exponent, rate
from waitstream.studies.tolerances import ROUNDING_SLACK, share_range
from waitstream.studies.walks import time_grid

PACES = np.array([0.5, 1.5])
"""The values of Y, which are equally likely. The tests fire at τ_b = Yb/I."""


@dataclass(frozen=True, kw_only=True)
class Coins(Simulation):
    @property
    def block_size(self) -> int:
        return 100_000

    @property
    def cost(self) -> float:
        return self.paths

    def run(self, rng: np.random.Generator, paths: int) -> Tallies:
        return {"counts": np.bincount(rng.integers(len(PACES), size=paths), minlength=len(PACES))}


class Counterexample(Study):
    """E[τ_b] / b → 1/I is not enough: with τ_b = Yb/I, log M_t / t tends to the random ρI/Y."""

    name: ClassVar[str] = "counterexample"

    paths: PathCount = 30_000
    horizon: Horizon = 2500
    mu: Mu = 1.0
    schedule: OneSchedule = by_default("weighted_dyadic")
    alpha: Alpha = 0.05
    eta: Eta = 1e-12
    points: Points = 290

    def simulations(self) -> Mapping[str, Simulation]:
        return {"coins": Coins(stream=self.name, paths=self.paths)}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        found, schedule, best = Findings([], []), self.schedule.build(self.alpha), rate(self.mu)
        t, shares = time_grid(self.horizon, self.points), tallies["coins"]["counts"] / self.paths
        branches = floored_log_m(schedule, best * t / PACES[:, None], self.eta) / t
        for pace, branch in zip(PACES, branches, strict=True):
            name, limit = f"Y={pace:g}", schedule.rho * best / pace
            found.series.append(series(name, t, branch))
            found.series.append(series(f"{name}/limit", t[[0, -1]], limit))
            # A branch is not random. It may miss its limit only by the profile's own o(x) term.
            lag = abs(branch[-1] - far_exponent(schedule) * best / pace) + ROUNDING_SLACK
            label = f"{name}: log M/t → ρI/Y"
            found.checks.append(check(label, branch[-1], limit, limit - lag, limit + lag))
        error = math.sqrt(shares.prod() / self.paths)
        found.series.extend(
            [
                series("mean", t, shares @ branches, error * np.abs(branches[0] - branches[1])),
                series("histogram", branches[:, -1], shares, error),
                series("limit", t[[0, -1]], schedule.rho * best),
            ]
        )
        allowed = share_range(0.5, 0.5, self.paths).scaled(np.ptp(PACES) / best, PACES[0] / best)
        found.checks.append(check("mean τ/b = 1/I", shares @ PACES / best, 1 / best, *allowed))
        return found

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found, best = by_name(result), rate(result["params"]["mu"])
        names, wrong = [f"Y={pace:g}" for pace in PACES], "ρI, the rate of optimal tests"
        branches = [
            *(Line(found[name], name.replace("=", " = "), i) for i, name in enumerate(names)),
            Line(found["mean"], "mean of the paths", 2),
            *(Line(found[f"{name}/limit"], "the limits ρI/Y", style="dashed") for name in names),
            Line(found["limit"], wrong, 3, "dashed"),
        ]
        shown = rate_axis(best / PACES[0], [found[name] for name in names])
        bars: list[Mark] = [
            Bars(found["histogram"], best / 12, "paths", 0),
            *(
                Rule(found[f"{name}/limit"]["y"][0] or 0, "the limits ρI/Y", axis="x")
                for name in names
            ),
            Rule(found["limit"]["y"][0] or 0, wrong, 3, "x"),
        ]
        schedule = result["params"]["schedule"]["name"]
        paths = Panel("observations t", "log M / t", branches, schedule, y_range=shown)
        histogram = Panel("log M / T at the horizon", "share of paths", bars, schedule)
        return {
            "counterexample": Chart("An optimal mean time, but two growth rates", [paths]),
            "counterexample_histogram": Chart("The paths split into two branches", [histogram]),
        }
