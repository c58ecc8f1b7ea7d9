"""The studies under the null: the base test's false alarms, and the mean of M."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from waitstream.stats.fields import Floats, Ints
from waitstream.stats.scores.one_sample import Gaussian
from waitstream.stats.spec import Positive, Probability
from waitstream.studies.base import (
    Alpha,
    Horizon,
    Mu,
    PathCount,
    PathSimulation,
    Points,
    Several,
    Study,
    TestClass,
    building_steps,
)
from waitstream.studies.charts import Chart, Line, Panel, Rule
from waitstream.studies.named_schedules import Schedules, by_default, coloured_names
from waitstream.studies.paper.theory import least_size
from waitstream.studies.paper.walks import Walk, null_running_max, null_steps, time_grid
from waitstream.studies.results import Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import RISK, Moments, Tallies, highest_e_value_mean, share_range

LARGEST_LOG_M = 230.0
"""Keeps the squares of M finite, however wrong the test under study is."""
TIE = 1 + 1e-12
"""exp(log 10) is a little over 10, but an M of 10 must not count as above it."""
CAPS = np.array([30.0, 1000.0, math.inf])
"""M has no variance, so one huge path could hide an excess. min(M, cap) is an e-value too."""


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

    def simulations(self) -> Mapping[str, PathSimulation]:
        steps = null_steps(self.mu, self.horizon) + self.points / 10
        return {"null": PathSimulation(self.name, self.paths, self._run, steps, block_size=2000)}

    def _run(self, rng: np.random.Generator, paths: int) -> Tallies:
        walk = Walk(self.test(effect=self.mu), 0.0, rng, paths)
        heights = null_running_max(walk, np.array([self.horizon]))
        return {"alarms": (heights >= -np.log(self.alphas)[:, None]).sum(axis=1)}

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        alphas, size = self.alphas, tallies["null"]["alarms"] / self.paths
        least = [least_size(self.mu, self.horizon, alpha) for alpha in alphas]
        ranges = [
            share_range(low, alpha, self.paths, RISK / self.points)
            for low, alpha in zip(least, alphas, strict=True)
        ]
        lower, upper = np.array(ranges).T
        worst = (size / upper).argmax()
        label = "P(H ≥ log 1/α) ≤ α, at the tightest α"
        yield check(label, size[worst], alphas[worst], upper=upper[worst])
        label = f"α = {self.highest:g}: only overshoot is unspent"
        yield check(label, size[-1], self.highest, lower[-1], upper[-1])
        yield series("size", alphas, size, np.sqrt(size * (1 - size) / self.paths))
        yield series("bound", alphas, alphas)

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found = by_name(result)
        marks = [
            Line(found["size"], "measured, with 95% bars", 0, "points"),
            Line(found["bound"], "the bound α", style="dashed"),
        ]
        panel = Panel("level α", "P(H ≥ log 1/α) under the null", marks, x_log=True, y_log=True)
        return {"sprt_size": Chart("The base test keeps its level", [panel])}


class NullValidity(Study):
    """M is an e-process: under the null its mean is at most 1, however it is stopped."""

    name: ClassVar[str] = "null_validity"

    paths: PathCount = 50_000
    horizon: Horizon = 1800
    mu: Mu = 1.0
    schedules: Schedules = by_default(["dyadic", "power:0.5", "log_corrected", "weighted_dyadic"])
    alpha: Alpha = 0.05
    stops: Several[Positive] = Field(
        [1.5, 2.0, 5.0, 10.0], description="Stop at the first grid time with M above each of these."
    )
    points: Points = 170
    test: TestClass = Gaussian

    @property
    def times(self) -> Ints:
        return time_grid(self.horizon, self.points)

    def simulations(self) -> Mapping[str, PathSimulation]:
        profiles = len(self.times) * len(self.schedules)
        steps = null_steps(self.mu, self.horizon) + profiles + building_steps(self.schedules)
        return {"null": PathSimulation(self.name, self.paths, self._run, steps)}

    def _run(self, rng: np.random.Generator, paths: int) -> Tallies:
        heights = null_running_max(Walk(self.test(effect=self.mu), 0.0, rng, paths), self.times)
        # H soon stops changing. Work on the times before that, and take W only of the records.
        moving = 1 + int((heights != heights[-1]).any(axis=1).sum())
        by_path = heights[:moving].T
        record = np.diff(by_path, prepend=-1.0) != 0
        latest_record = (record.cumsum() - 1).reshape(record.shape).T
        row = np.minimum(np.arange(len(heights)), moving - 1)
        tallies: Tallies = {}
        for named in self.schedules:
            log_m = named.build(self.alpha).log_w(by_path[record])
            m = np.exp(np.minimum(log_m, LARGEST_LOG_M))[latest_record]
            stopped = [
                m[np.minimum((m <= stop * TIE).sum(axis=0), moving - 1), np.arange(paths)]
                for stop in self.stops
            ]
            moments = Moments.of(m)
            tallies[f"times/{named.name}"] = Moments(paths, moments.mean[row], moments.squares[row])
            capped = np.minimum(np.array([*stopped, m[-1]]), CAPS[:, None, None])
            tallies[f"capped/{named.name}"] = Moments.of(capped)
        return tallies

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        for name in (named.name for named in self.schedules):
            over_time, capped = tallies["null"][f"times/{name}"], tallies["null"][f"capped/{name}"]
            mean, error = capped.mean[-1], capped.standard_error[-1]
            yield series(name, self.times, over_time.mean, over_time.standard_error)
            yield series(f"{name}/stopped", self.stops, mean[:-1], error[:-1])
            room = (highest_e_value_mean(capped, RISK / capped.mean.size) - capped.mean).min(axis=0)
            # Where the mean is so large that the sum is rounded, a lack of room must still show.
            upper = np.nextafter(mean + room, np.copysign(np.inf, room))
            worst = room[:-1].argmin()
            yield check(f"{name}: E[M] ≤ 1 at the horizon", mean[-1], 1, upper=upper[-1])
            yield check(f"{name}: E[M] ≤ 1 when stopped", mean[worst], 1, upper=upper[worst])

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found, names = by_name(result), coloured_names(result)
        bound = Rule(1, "the bound 1")
        fixed = [Line(found[name], name, i) for name, i in names.items()]
        stopped = [Line(found[f"{name}/stopped"], name, i, "points") for name, i in names.items()]
        over_time = Panel(
            "observations t",
            "mean M, with 95% band",
            [*fixed, bound],
            x_log=True,
            y_range=(0, None),
        )
        when_stopped = Panel(
            "c, for the rule “stop once M > c”",
            "mean M when stopped, with 95% bars",
            [*stopped, bound],
            x_log=True,
            y_range=(0, None),
            x_ticks={stop: f"{stop:g}" for stop in result["params"]["stops"]},
        )
        return {
            "null_validity": Chart("Under the null the mean of M is at most 1", [over_time]),
            "null_validity_stopped": Chart("Stopping on a high M does not help", [when_stopped]),
        }
