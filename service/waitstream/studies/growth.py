"""The growth of log M under the alternative, which four of the studies measure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from waitstream.stats.fields import Floats
from waitstream.stats.schedules import Schedule
from waitstream.stats.scores.gaussian import Gaussian
from waitstream.studies.base import Simulation
from waitstream.studies.named_schedules import NamedSchedule
from waitstream.studies.results import Series
from waitstream.studies.tallies import Moments, Samples, Tallies
from waitstream.studies.theory import far_exponent, height_bracket, rate
from waitstream.studies.tolerances import Range
from waitstream.studies.walks import Walk, running_max

ROWS_AT_ONCE = 15
PROFILE_COST = 4
BLOCK_COST = 50
"""Steps for one value of W, and for each path's share of the fixed work of a block."""
NEGLIGIBLE = 32.0
"""Once log M is this far above log η, the floor adds about 1e-14 to it."""


def floored_log_m(schedule: Schedule, heights: ArrayLike, eta: float) -> Floats:
    """log(η + (1 − η) M) at these running maxima."""
    log_m = schedule.log_w(heights) + math.log1p(-eta)
    if log_m.min() > math.log(eta) + NEGLIGIBLE:
        return log_m
    return np.asarray(np.logaddexp(math.log(eta), log_m))


@dataclass(frozen=True, kw_only=True)
class Growth(Simulation):
    """Tallies log M at `times` as "log_m/NAME" for each schedule, and the last H as "height"."""

    test: type[Gaussian]
    mu: float
    times: tuple[int, ...]
    schedules: tuple[NamedSchedule, ...]
    alpha: float
    eta: float

    @property
    def cost(self) -> float:
        profiles = (PROFILE_COST * len(self.times) + BLOCK_COST) * len(self.schedules)
        building = sum(named.build_cost for named in self.schedules) / self.block_size
        return self.paths * (self.times[-1] + profiles + building)

    @property
    def kept(self) -> int:
        return self.paths

    def covers(self, other: Simulation) -> bool:
        return (
            isinstance(other, Growth)
            and replace(other, schedules=()) == replace(self, schedules=())
            and all(named in self.schedules for named in other.schedules)
        )

    def run(self, rng: np.random.Generator, paths: int) -> Tallies:
        walk = Walk(self.test(effect=self.mu), self.mu, rng, paths)
        heights = running_max(walk, np.array(self.times))
        tallies: Tallies = {"height": Samples.of(heights[-1])}
        for named in self.schedules:
            schedule = named.build(self.alpha)
            parts = [
                Moments.of(floored_log_m(schedule, heights[row : row + ROWS_AT_ONCE], self.eta))
                for row in range(0, len(heights), ROWS_AT_ONCE)
            ]
            tallies[f"log_m/{named.name}"] = Moments.joined(parts)
        return tallies

    def log_m_range(self, schedule: Schedule, t: int) -> Range:
        """Where the paths' mean of log M_t must lie, if it grows at the rate ρI.

        This allows for the schedule's log W(x) − ρx, but only as far as that is o(x).
        """
        expected = height_bracket(self.mu, t).mean_range(
            lambda heights: floored_log_m(schedule, heights, self.eta), self.paths
        )
        return expected.scaled(1, (schedule.rho - far_exponent(schedule)) * rate(self.mu) * t)


def rate_axis(highest: float, curves: Sequence[Series]) -> tuple[float, float]:
    """A range for rates up to `highest` that leaves out the early plunge to log(η) / t."""
    last = min(curve["y"][-1] or 0.0 for curve in curves)
    return min(-0.08 * highest, 3 * last), 1.08 * highest
