"""The false-alarm rate of the base test, on which the validity of M rests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from waitstream.stats.fields import Floats
from waitstream.stats.scores.gaussian import Gaussian
from waitstream.stats.spec import Probability
from waitstream.studies.base import PathCount, Simulation, Study
from waitstream.studies.charts import Chart, Line, Panel
from waitstream.studies.parameters import Horizon, Mu, Points, TestClass
from waitstream.studies.results import Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import Tallies
from waitstream.studies.theory import least_size
from waitstream.studies.tolerances import RISK, share_range
from waitstream.studies.walks import Walk, null_running_max, null_steps


@dataclass(frozen=True, kw_only=True)
class Alarms(Simulation):
    test: type[Gaussian]
    mu: float
    horizon: int
    thresholds: Floats

    @property
    def block_size(self) -> int:
        return 2000

    @property
    def cost(self) -> float:
        return self.paths * (null_steps(self.mu, self.horizon) + len(self.thresholds) / 10)

    def run(self, rng: np.random.Generator, paths: int) -> Tallies:
        walk = Walk(self.test(effect=self.mu), 0.0, rng, paths)
        heights = null_running_max(walk, np.array([self.horizon]))
        return {"alarms": (heights >= self.thresholds[:, None]).sum(axis=1)}


class SprtSize(Study):
    """Under the null, the score ever reaches log(1/α) with probability at most α."""

    name: ClassVar[str] = "sprt_size"

    paths: PathCount = 80_000
    horizon: Horizon = 1800
    mu: Mu = 1.0
    lowest: Annotated[Probability, Field(description="The smallest α.")] = 0.002
    highest: Annotated[Probability, Field(description="The largest α.")] = 0.25
    points: Points = 24
    test: TestClass = Gaussian

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.lowest >= self.highest:
            raise ValueError("lowest must be below highest")
        return self

    @property
    def alphas(self) -> Floats:
        return np.geomspace(self.lowest, self.highest, self.points)

    def simulations(self) -> Mapping[str, Simulation]:
        alarms = Alarms(
            stream=self.name,
            paths=self.paths,
            test=self.test,
            mu=self.mu,
            horizon=self.horizon,
            thresholds=-np.log(self.alphas),
        )
        return {"null": alarms}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        alphas, size = self.alphas, tallies["null"]["alarms"] / self.paths
        least = [least_size(self.mu, self.horizon, alpha) for alpha in alphas]
        ranges = [
            share_range(low, alpha, self.paths, RISK / self.points)
            for low, alpha in zip(least, alphas, strict=True)
        ]
        lower, upper = np.array(ranges).T
        worst = (size / upper).argmax()
        checks = [
            check(
                "P(H ≥ log 1/α) ≤ α, at the tightest α",
                size[worst],
                alphas[worst],
                upper=upper[worst],
            ),
            check(
                f"α = {self.highest:g}: only overshoot is unspent",
                size[-1],
                self.highest,
                lower[-1],
                upper[-1],
            ),
        ]
        error = np.sqrt(size * (1 - size) / self.paths)
        return Findings(
            [series("size", alphas, size, error), series("bound", alphas, alphas)], checks
        )

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found = by_name(result)
        marks = [
            Line(found["size"], "measured, with 95% bars", 0, "points"),
            Line(found["bound"], "the bound α", style="dashed"),
        ]
        panel = Panel("level α", "P(H ≥ log 1/α) under the null", marks, x_log=True, y_log=True)
        return {"sprt_size": Chart("The base test keeps its level", [panel])}
