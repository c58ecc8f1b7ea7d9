"""How long the base test takes to reach each threshold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from waitstream.stats.fields import Floats
from waitstream.stats.scores.gaussian import Gaussian
from waitstream.studies.base import PathCount, Simulation, Study
from waitstream.studies.charts import Band, Chart, Line, Mark, Panel
from waitstream.studies.parameters import Horizon, Mu, Points, TestClass
from waitstream.studies.results import Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import Moments, Samples, Tallies, quantiles
from waitstream.studies.theory import passage_bracket, rate
from waitstream.studies.walks import Walk, passage_times

QUANTILES = {"q10": 0.1, "median": 0.5, "q90": 0.9}


def spread_thresholds(mu: float, horizon: int, points: int) -> Floats:
    """From 8 to 1560 at the paper's sizes, and in proportion to what other paths can reach."""
    highest = 0.78 * rate(mu) * horizon
    return np.geomspace(min(8.0, highest / 10), highest, points)


@dataclass(frozen=True, kw_only=True)
class Passages(Simulation):
    test: type[Gaussian]
    mu: float
    horizon: int
    thresholds: Floats

    @property
    def cost(self) -> float:
        return self.paths * (self.horizon + 5.0 * len(self.thresholds))

    @property
    def kept(self) -> int:
        return self.paths * len(self.thresholds)

    def run(self, rng: np.random.Generator, paths: int) -> Tallies:
        walk = Walk(self.test(effect=self.mu), self.mu, rng, paths)
        times = passage_times(walk, self.thresholds, self.horizon)
        return {"moments": Moments.of(times), "times": Samples.of(times)}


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

    def simulations(self) -> Mapping[str, Simulation]:
        passages = Passages(
            stream=self.name,
            paths=self.paths,
            test=self.test,
            mu=self.mu,
            horizon=self.horizon,
            thresholds=self.thresholds,
        )
        return {"paths": passages}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        b, limit = self.thresholds, 1 / rate(self.mu)
        moments, times = tallies["paths"]["moments"], tallies["paths"]["times"].values
        mean = np.where(times.max(axis=1) <= self.horizon, moments.mean / b, np.nan)
        found = Findings([series("mean", b, mean, moments.standard_error / b)], [])
        for name, share in QUANTILES.items():
            value, error = quantiles(times, share, lambda t: np.where(t > self.horizon, np.nan, t))
            found.series.append(series(name, b, value / b, error / b))
        found.series.append(series("limit", b[[0, -1]], limit))

        # The brackets are cut off at the horizon as the paths are, so the checks need no nulls.
        for i in (0, -1):
            bracket = passage_bracket(self.mu, b[i], self.horizon)
            allowed = bracket.mean_range(lambda t: t, self.paths).scaled(1 / b[i])
            name = f"mean τ/b → 1/I, at b = {b[i]:.4g}"
            found.checks.append(check(name, moments.mean[i] / b[i], limit, *allowed))
        for name, share in QUANTILES.items():
            allowed = bracket.quantile_range(share, self.paths).scaled(1 / b[-1])
            # Scaled as the range is, since a whole time can lie exactly on its end.
            ratio = quantiles(times[-1], share)[0] * (1 / b[-1])
            found.checks.append(
                check(f"{name} of τ/b → 1/I, at b = {b[-1]:.4g}", float(ratio), limit, *allowed)
            )
        return found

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
