"""In which senses three families of tests are optimal, and how soon M reaches 1/α."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from waitstream.stats.fields import Floats
from waitstream.stats.schedules import Schedule
from waitstream.stats.scores.one_sample import Gaussian
from waitstream.stats.spec import Probability
from waitstream.studies.base import (
    Alpha,
    Delay,
    Horizon,
    Mu,
    PathCount,
    PathSimulation,
    Points,
    Study,
    TestClass,
    building_steps,
)
from waitstream.studies.charts import Chart, Line, Panel
from waitstream.studies.named_schedules import NamedSchedule, Schedules, by_default, coloured_names
from waitstream.studies.paper.passage import PACES, spread_thresholds
from waitstream.studies.paper.theory import Bracket, far_exponent, passage_bracket, rate
from waitstream.studies.paper.walks import Walk, passage_times
from waitstream.studies.results import Findings, StudyResult, by_name, check, series
from waitstream.studies.tallies import ROUNDING_SLACK, Moments, Range, Tallies, share_range

SENSES = {
    "straying": "almost surely",
    "tail_probability": "in probability",
    "l1_error": "in L¹",
    "mean": "in expectation",
}
"""The statistic that decides each sense, from the strongest."""
PATIENCE = 4
"""Paths may run for this many horizons, so that all of them pass the highest threshold."""
LEAST_INFORMATION = 20
FIRST_TARGET = math.log(20)
FAMILIES = ("gaussian", "delayed", "counterexample")
PANELS = {
    "path_deviation": ("Path deviations", "mean of the largest |R − 1| from b on"),
    "straying": ("Almost surely", "P(|R − 1| > ε anywhere from b on)"),
    "tail_probability": ("In probability", "P(|R − 1| > ε)"),
    "l1_error": ("In L¹", "mean |R − 1|"),
    "mean": ("In expectation", "mean R"),
    "variance": ("Variance", "variance of R"),
}


def _statistics(ratios: Floats, tolerance: float, centre: float) -> dict[str, Floats]:
    """Statistics of R = I τ_b / b, for each threshold (a row) and path (a column)."""
    deviation = np.abs(ratios - 1)
    from_here_on = np.maximum.accumulate(deviation[::-1])[::-1]
    return {
        "path_deviation": from_here_on,
        "straying": (from_here_on > tolerance).astype(np.float64),
        "tail_probability": (deviation > tolerance).astype(np.float64),
        "l1_error": deviation,
        "mean": ratios,
        "variance": (ratios - centre) ** 2,
    }


def _limits(paces: Floats, tolerance: float) -> dict[str, float]:
    """The limit of each statistic, if R tends to one of the equally likely `paces`."""
    found = _statistics(paces[None], tolerance, float(paces.mean()))
    return {name: float(values.mean()) for name, values in found.items()}


def _allowed_ranges(
    laws: Iterable[Bracket], tolerance: float, centre: float, paths: int
) -> dict[str, Range]:
    """Where the statistics must lie, given the laws of R at the highest thresholds.

    `straying` is over all of these thresholds, and the others are at the last.
    """
    tails = []
    for law in laws:
        tails.append(law.chance_range(1 - tolerance, 1 + tolerance))
    least, most = max(tail.lower for tail in tails), sum(tail.upper for tail in tails)
    return {
        "straying": share_range(least, most, paths),
        "tail_probability": share_range(*tails[-1], paths),
        "l1_error": law.mean_range(lambda ratio: np.abs(ratio - 1), paths),
        "mean": law.mean_range(lambda ratio: ratio, paths),
        "variance": law.mean_range(lambda ratio: (ratio - centre) ** 2, paths),
    }


def targets_and_heights(schedule: Schedule, highest: float, points: int) -> tuple[Floats, Floats]:
    """Values of log(1/α) from α = 0.05 on, and the running max at which M reaches each 1/α."""
    last = float(schedule.log_w(highest))
    if last < FIRST_TARGET - ROUNDING_SLACK:
        return np.empty(0), np.empty(0)
    targets = np.unique(np.geomspace(min(FIRST_TARGET, last), last, points))
    low, high = np.zeros(len(targets)), np.full(len(targets), highest)
    for _ in range(50):
        middle = (low + high) / 2
        reached = schedule.log_w(middle) >= targets - ROUNDING_SLACK
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return targets, high


class Optimality(Study):
    """The Gaussian tests have the rate I in all four senses, delayed ones in none, and the
    counterexample only in expectation. T_α / log(1/α) tends to 1/(ρI).

    "FAMILY/holds" has a 1 for each sense, from almost surely to in expectation, in which the
    measured statistic is one that optimal tests could give at this horizon.
    """

    name: ClassVar[str] = "optimality"

    paths: PathCount = 5000
    horizon: Horizon = Field(4000, description="T. The thresholds go up to 0.78 × I × T.")
    mu: Mu = 1.0
    gamma: Delay = Field(1.5, description="The delayed tests take γ times as long.")
    tolerance: Probability = Field(0.1, description="ε, the deviation of Iτ/b from 1 that counts.")
    schedules: Schedules = by_default(
        ["anchored", "power:0.5", "log_corrected", "weighted_dyadic", "fractional_dyadic:0.5"]
    )
    alpha: Alpha = 0.05
    points: Annotated[Points, Field(le=100)] = 40
    test: TestClass = Gaussian

    @model_validator(mode="after")
    def _horizon_shows_a_rate(self) -> Self:
        if self.horizon < (least := math.ceil(LEAST_INFORMATION / rate(self.mu))):
            raise ValueError(
                f"at μ = {self.mu:g} no rate shows before {least:,} observations; "
                "raise horizon or mu"
            )
        return self

    @property
    def thresholds(self) -> Floats:
        return spread_thresholds(self.mu, self.horizon, self.points)

    def paces(self, family: str) -> Floats:
        """The equally likely limits of R = I τ_b / b."""
        return np.array({"gaussian": [1.0], "delayed": [self.gamma]}.get(family, PACES))

    def ratios(self, family: str, times: NDArray[Any], b: Floats | float) -> Floats:
        """R from the Gaussian tests' passage times."""
        return np.asarray(np.ceil(self.paces(family)[0] * times) * rate(self.mu) / b)

    def simulations(self) -> Mapping[str, PathSimulation]:
        reading = (20 + 10 * len(self.schedules)) * self.points
        # A block waits for its slowest path, which is the further behind the less information.
        horizons = min(1 + 12 / math.sqrt(rate(self.mu) * self.horizon), PATIENCE)
        steps = horizons * self.horizon + reading + building_steps(self.schedules)
        return {"paths": PathSimulation(self.name, self.paths, self._run, steps)}

    def _run(self, rng: np.random.Generator, paths: int) -> Tallies:
        b = self.thresholds
        heights = {
            named.name: targets_and_heights(named.build(self.alpha), b[-1], self.points)[1]
            for named in self.schedules
        }
        every = np.unique(np.concatenate([b, *heights.values()]))
        paces = rng.choice(PACES, paths)
        walk = Walk(self.test(effect=self.mu), self.mu, rng, paths)
        times = passage_times(walk, every, PATIENCE * self.horizon)
        tallies: Tallies = {
            f"threshold_time/{name}": Moments.of(times[every.searchsorted(needed)])
            for name, needed in heights.items()
        }
        for family in FAMILIES:
            if family == "counterexample":
                ratios = np.tile(paces, (len(b), 1))
            else:
                ratios = self.ratios(family, times[every.searchsorted(b)], b[:, None])
            centre = float(self.paces(family).mean())
            for name, values in _statistics(ratios, self.tolerance, centre).items():
                tallies[f"{family}/{name}"] = Moments.of(values)
        return tallies

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        ranges = {family: self._ranges(family) for family in FAMILIES}
        for family in FAMILIES:
            yield from self._of_family(family, tallies["paths"], ranges[family], ranges["gaussian"])
        for named in self.schedules:
            yield from self._of_schedule(named, tallies["paths"][f"threshold_time/{named.name}"])

    @property
    def _upper_half(self) -> int:
        """The first threshold that is at least half the highest."""
        return int(self.thresholds.searchsorted(self.thresholds[-1] / 2))

    def _laws(self, family: str) -> Iterator[Bracket]:
        if family == "counterexample":
            yield Bracket(PACES, np.full(2, 0.5), np.full(2, 0.5))
            return
        for b in self.thresholds[self._upper_half :]:
            law = passage_bracket(self.mu, b, PATIENCE * self.horizon)
            yield Bracket(self.ratios(family, law.values, b), law.small, law.large)

    def _ranges(self, family: str) -> dict[str, Range]:
        centre = float(self.paces(family).mean())
        return _allowed_ranges(self._laws(family), self.tolerance, centre, self.paths)

    def _of_family(
        self, family: str, tallies: Tallies, allowed: dict[str, Range], optimal: dict[str, Range]
    ) -> Findings:
        b, holds = self.thresholds, []
        limits = _limits(self.paces(family), self.tolerance)
        for name, limit in limits.items():
            moments = tallies[f"{family}/{name}"]
            shown = tallies[f"{family}/mean"].variance if name == "variance" else moments.mean
            yield series(f"{family}/{name}", b, shown, moments.standard_error)
            yield series(f"{family}/{name}/limit", b[[0, -1]], limit)
            value = moments.mean[self._upper_half if name == "straying" else -1]
            if name in SENSES:
                holds.append(int(optimal[name].lower <= value <= optimal[name].upper))
                paces = self.paces(family)
                in_theory = (paces.mean() if name == "mean" else paces) == 1
                claim = "rate I" if np.all(in_theory) else "not rate I"
                label = f"{claim} {SENSES[name]}"
                yield check(f"{family}: {label} ({name})", value, limit, *allowed[name])
            elif name == "variance":
                label = f"{family}: variance of Iτ/b, about its limit"
                yield check(label, value, limit, *allowed[name])
        yield series(f"{family}/holds", range(1, len(holds) + 1), holds)

    def _of_schedule(self, named: NamedSchedule, times: Moments) -> Findings:
        schedule, name = named.build(self.alpha), f"threshold_time/{named.name}"
        targets, heights = targets_and_heights(schedule, self.thresholds[-1], self.points)
        limit = 1 / (schedule.rho * rate(self.mu)) if schedule.rho else math.inf
        yield series(name, targets, times.mean / targets, times.standard_error / targets)
        yield series(f"{name}/limit", targets, limit)
        if len(targets):
            law = passage_bracket(self.mu, heights[-1], PATIENCE * self.horizon)
            # As for the e-power, only the o(x) part of the profile is allowed for.
            trust = far_exponent(schedule) / schedule.rho if schedule.rho else 1.0
            allowed = law.mean_range(lambda t: t, self.paths).scaled(trust / targets[-1])
            label = f"{named.name}: T_α / log(1/α) → 1/(ρI)"
            yield check(label, times.mean[-1] / targets[-1], limit, *allowed)

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        found, panels = by_name(result), []
        for name, (title, y_label) in PANELS.items():
            marks = [
                Line(found[f"{family}/{name}"], family, i, "dotted" if i == 2 else "solid")
                for i, family in enumerate(FAMILIES)
            ]
            marks += [
                Line(found[f"{family}/{name}/limit"], "limits", style="dashed")
                for family in FAMILIES
            ]
            panels.append(Panel("threshold b", y_label, marks, title, x_log=True))
        names = coloured_names(result)
        times = [Line(found[f"threshold_time/{name}"], name, i) for name, i in names.items()]
        times += [
            Line(found[f"threshold_time/{name}/limit"], "the limits 1/(ρI)", style="dashed")
            for name in names
        ]
        time = Panel("log(1/α)", "mean threshold time / log(1/α)", times, x_log=True)
        title = f"In which senses does R = Iτ/b tend to 1? (ε = {result['params']['tolerance']:g})"
        return {
            "optimality": Chart(title, panels),
            "optimality_threshold_time": Chart("M reaches 1/α after about log(1/α) / (ρI)", [time]),
        }
