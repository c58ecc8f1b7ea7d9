"""Many runs of one experiment with one true effect."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.aggregator import BLOCK_ROWS
from waitstream.analysis.engines.build import build_engine
from waitstream.analysis.engines.stream import StreamEngine
from waitstream.analysis.presentation.views import Decision
from waitstream.stats.fields import Ints
from waitstream.stats.running import quietly
from waitstream.studies.base import Simulation
from waitstream.studies.calibration.design import Design
from waitstream.studies.calibration.feeds import FEEDS, UnitFeed
from waitstream.studies.calibration.looks import Totals, t_test_rejects
from waitstream.studies.named_schedules import NamedSchedule
from waitstream.studies.tallies import Samples, Tallies

STEPS_A_ROW = {"ab": 24, "bounded": 100, "bernoulli": 40, "ab_summary": 5}
STEPS_A_ROW_OTHERWISE = 16
STEPS_A_PATH = 100_000
STEPS_A_DEADLINE = 600_000
STEPS_A_BLOCK = 50_000_000


def look_times(horizon: int, looks: int) -> Ints:
    return np.unique(np.ceil(np.arange(1, looks + 1) * horizon / looks).astype(np.int64))


@dataclass(frozen=True, kw_only=True)
class Trials(Simulation):
    config: StreamConfig
    others: tuple[NamedSchedule, ...]
    design: Design
    effect: float
    horizon: int
    looks: int

    @property
    def _steps_a_path(self) -> float:
        per_row = STEPS_A_ROW.get(self.config.test.kind, STEPS_A_ROW_OTHERWISE)
        if self.design.test.deadline_n:
            return (STEPS_A_DEADLINE + per_row * self.horizon) * (1 + len(self.others))
        return STEPS_A_PATH + per_row * self.horizon

    @property
    def block_size(self) -> int:
        return max(1, int(STEPS_A_BLOCK / self._steps_a_path))

    @property
    def cost(self) -> float:
        return self.paths * self._steps_a_path

    @property
    def kept(self) -> int:
        return self.paths * (len(self.others) + 2)

    @quietly
    def run(self, rng: Generator, paths: int) -> Tallies:
        """`times` has a row for the stream, each other schedule, and the t-test; inf is never."""
        alpha = self.config.alpha
        schedules = [None, *(other.build(alpha) for other in self.others)]
        engines = [build_engine(self.config, schedule) for schedule in schedules]
        times = np.empty((len(engines) + 1, paths))
        counts = {"scored": 0, "wrong_way": 0, "missed": 0}
        for path in range(paths):
            feeds = self._feeds(engines)
            times[:, path] = self._one_path(rng, feeds)
            feed = feeds[0]
            counts["scored"] += feed.has_score
            if feed.decision is not None:
                counts["wrong_way"] += self._points_the_wrong_way(feed.decision)
                counts["missed"] += self._misses_the_effect(feed.decision)
        return {"times": Samples.of(times), **counts}

    def _feeds(self, engines: list[StreamEngine]) -> list[UnitFeed]:
        """Schedules share a score, unless it has a deadline: then it aims at one's threshold."""
        if self.design.test.deadline_n:
            return [UnitFeed([each], replace(self.design, test=each.test)) for each in engines]
        return [FEEDS.get(type(self.config.test), UnitFeed)(engines, self.design)]

    def _one_path(self, rng: Generator, feeds: list[UnitFeed]) -> list[float]:
        totals, peeked = Totals(self.design, look_times(self.horizon, self.looks)), math.inf
        for start in range(0, self.horizon, BLOCK_ROWS):
            rows = self.design.rows(rng, min(BLOCK_ROWS, self.horizon - start), self.effect)
            looks = totals.add(rows)
            for feed in feeds:
                if math.inf in feed.times:
                    feed.send(rows, looks)
            if peeked == math.inf:
                rejected = looks.times[t_test_rejects(looks, self.design, self.config.alpha)]
                peeked = float(rejected[0]) if len(rejected) else math.inf
            times = [*(time for feed in feeds for time in feed.times), peeked]
            if math.inf not in times:
                break
        return times

    def _points_the_wrong_way(self, decision: Decision) -> bool:
        lead = self.effect - self.design.test.null_effect
        return lead <= 0 if decision["direction"] == "greater" else lead >= 0

    def _misses_the_effect(self, decision: Decision) -> bool:
        if (interval := decision["effect"]) is None:
            return False
        lower, upper = interval["lower"], interval["upper"]
        return (lower is not None and lower > self.effect) or (
            upper is not None and upper < self.effect
        )
