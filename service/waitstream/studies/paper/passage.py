"""How long tests take to reach a threshold, and why the mean time is not enough."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from waitstream.stats.fields import Floats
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
)
from waitstream.studies.charts import Band, Bars, Chart, Line, Mark, Panel, Rule
from waitstream.studies.named_schedules import OneSchedule, by_default
from waitstream.studies.paper.growth import floored_log_m, rate_axis
from waitstream.studies.paper.theory import far_exponent, passage_bracket, rate
from waitstream.studies.paper.walks import Walk, passage_times, time_grid
from waitstream.studies.results import Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import (
    ROUNDING_SLACK,
    Moments,
    Samples,
    Tallies,
    quantiles,
    share_range,
)

QUANTILES = {"q10": 0.1, "median": 0.5, "q90": 0.9}
PACES = np.array([0.5, 1.5])
"""The values of Y, which are equally likely. The tests fire at τ_b = Yb/I."""


def spread_thresholds(mu: float, horizon: int, points: int) -> Floats:
    """Thresholds that paths can reach by the horizon: from 8 to 1560 at the paper's sizes."""
    highest = 0.78 * rate(mu) * horizon
    return np.geomspace(min(8.0, highest / 10), highest, points)


class FirstPassage(Study):
    """The test at threshold b fires after about b/I observations: τ_b / b tends to 1/I.

    A mean or a quantile is null where it depends on a path that has not fired by the horizon.
    """

    name: ClassVar[str] = "first_passage"

    paths: PathCount = 5000
    horizon: Horizon = 4000
    mu: Mu = 1.0
    points: Points = 70
    test: TestClass = Gaussian

    @property
    def thresholds(self) -> Floats:
        return spread_thresholds(self.mu, self.horizon, self.points)

    def simulations(self) -> Mapping[str, PathSimulation]:
        steps = self.horizon + 5.0 * self.points
        return {"paths": PathSimulation(self.name, self.paths, self._run, steps, kept=self.points)}

    def _run(self, rng: np.random.Generator, paths: int) -> Tallies:
        walk = Walk(self.test(effect=self.mu), self.mu, rng, paths)
        times = passage_times(walk, self.thresholds, self.horizon)
        return {"moments": Moments.of(times), "times": Samples.of(times)}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        b, limit = self.thresholds, 1 / rate(self.mu)
        moments, times = tallies["paths"]["moments"], tallies["paths"]["times"].values
        mean = np.where(times.max(axis=1) <= self.horizon, moments.mean / b, np.nan)
        yield series("mean", b, mean, moments.standard_error / b)
        for name, share in QUANTILES.items():
            value, error = quantiles(times, share, lambda t: np.where(t > self.horizon, np.nan, t))
            yield series(name, b, value / b, error / b)
        yield series("limit", b[[0, -1]], limit)

        # The brackets are cut off at the horizon as the paths are, so the checks need no nulls.
        for i in (0, -1):
            bracket = passage_bracket(self.mu, b[i], self.horizon)
            allowed = bracket.mean_range(lambda t: t, self.paths).scaled(1 / b[i])
            name = f"mean τ/b → 1/I, at b = {b[i]:.4g}"
            yield check(name, moments.mean[i] / b[i], limit, *allowed)
        for name, share in QUANTILES.items():
            allowed = bracket.quantile_range(share, self.paths).scaled(1 / b[-1])
            # Scaled as the range is, since a whole time can lie exactly on its end.
            ratio = quantiles(times[-1], share)[0] * (1 / b[-1])
            yield check(f"{name} of τ/b → 1/I, at b = {b[-1]:.4g}", float(ratio), limit, *allowed)

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found = by_name(result)
        marks: list[Mark] = [
            Band(found["q10"]["x"], found["q10"]["y"], found["q90"]["y"], "10% to 90% of paths", 5),
            Line(found["mean"], "mean", 0),
            Line(found["median"], "median", 1),
            Line(found["limit"], "the limit 1/I", style="dashed"),
        ]
        panel = Panel("threshold b", "passage time over threshold, τ / b", marks, x_log=True)
        return {"first_passage": Chart("The tests are optimal: τ / b tends to 1/I", [panel])}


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

    def simulations(self) -> Mapping[str, PathSimulation]:
        return {"coins": PathSimulation(self.name, self.paths, self._run, 1, block_size=100_000)}

    def _run(self, rng: np.random.Generator, paths: int) -> Tallies:
        return {"counts": np.bincount(rng.integers(len(PACES), size=paths), minlength=len(PACES))}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        schedule, best = self.schedule.build(self.alpha), rate(self.mu)
        t, shares = time_grid(self.horizon, self.points), tallies["coins"]["counts"] / self.paths
        branches = floored_log_m(schedule, best * t / PACES[:, None], self.eta) / t
        for pace, branch in zip(PACES, branches, strict=True):
            name, limit = f"Y={pace:g}", schedule.rho * best / pace
            yield series(name, t, branch)
            yield series(f"{name}/limit", t[[0, -1]], limit)
            # A branch is not random. It may miss its limit only by the profile's own o(x) term.
            lag = abs(branch[-1] - far_exponent(schedule) * best / pace) + ROUNDING_SLACK
            label = f"{name}: log M/t → ρI/Y"
            yield check(label, branch[-1], limit, limit - lag, limit + lag)
        error = math.sqrt(shares.prod() / self.paths)
        yield series("mean", t, shares @ branches, error * np.abs(branches[0] - branches[1]))
        yield series("histogram", branches[:, -1], shares, error)
        yield series("limit", t[[0, -1]], schedule.rho * best)
        allowed = share_range(0.5, 0.5, self.paths).scaled(np.ptp(PACES) / best, PACES[0] / best)
        yield check("mean τ/b = 1/I", shares @ PACES / best, 1 / best, *allowed)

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
        limits = [found[f"{name}/limit"]["y"][0] or 0 for name in names]
        bars: list[Mark] = [
            Bars(found["histogram"], best / 12, "paths", 0),
            *(Rule(limit, "the limits ρI/Y", axis="x") for limit in limits),
            Rule(found["limit"]["y"][0] or 0, wrong, 3, "x"),
        ]
        schedule = result["params"]["schedule"]["name"]
        paths = Panel("observations t", "log M / t", branches, schedule, y_range=shown)
        histogram = Panel("log M / T at the horizon", "share of paths", bars, schedule)
        return {
            "counterexample": Chart("An optimal mean time, but two growth rates", [paths]),
            "counterexample_histogram": Chart("The paths split into two branches", [histogram]),
        }
