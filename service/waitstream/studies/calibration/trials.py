"""Many runs of one experiment with one true effect, sent as each kind's caller would send them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.aggregator import BLOCK_ROWS, TrackStep, start_track, step
from waitstream.analysis.engines.build import build_engine
from waitstream.analysis.engines.stream import StreamEngine
from waitstream.analysis.presentation.views import Decision
from waitstream.stats.fields import Columns, Floats, Ints, take
from waitstream.stats.running import quietly
from waitstream.stats.schedules.anchored import MOST_LEVELS
from waitstream.stats.scores.ab_summary import ABSummary
from waitstream.stats.scores.external import BlackBox, External
from waitstream.studies.base import PathSimulation
from waitstream.studies.calibration.design import SimulatedTest
from waitstream.studies.calibration.looks import Looks, Totals, t_test_rejects
from waitstream.studies.named_schedules import NamedSchedule
from waitstream.studies.tallies import Samples, Tallies

LARGEST_LOG = 700.0
STEPS_A_ROW = {"ab": 24, "bounded": 100, "bernoulli": 40, "ab_summary": 5}
STEPS_A_ROW_OTHERWISE = 16
STEPS_A_PATH = 100_000
STEPS_A_DEADLINE = 600_000
STEPS_A_BLOCK = 50_000_000


class UnitFeed:
    """A simulated caller who sends every unit, to engines that differ only in their schedules."""

    def __init__(self, engines: Sequence[StreamEngine], design: SimulatedTest) -> None:
        self.engines, self.design = engines, design
        self.times = [math.inf] * len(engines)
        self.decision: Decision | None = None
        self.track = start_track(design.test)

    @property
    def has_score(self) -> bool:
        return self.track["score"] is not None

    def send(self, rows: Columns, looks: Looks) -> None:
        self._judge(self._step(rows))

    def _step(self, rows: Columns) -> TrackStep:
        taken = step(self.design.test, self.track, rows)
        self.track = taken.track
        return taken

    def _judge(self, taken: TrackStep) -> None:
        for index, engine in enumerate(self.engines):
            reader = engine.reader
            if self.times[index] < math.inf or (row := taken.crossing(reader.threshold)) is None:
                continue
            moment = taken.moment(row)
            self.times[index] = moment.t
            if index == 0:
                self.decision = reader.decision(reader.decide(moment, moment.t, row, None))


class SummaryFeed(UnitFeed):
    """A caller who sends each arm's totals at each look."""

    def send(self, rows: Columns, looks: Looks) -> None:
        means = looks.effect + self.design.baseline
        columns = {
            f"{role}_{name}": table[:, arm]
            for arm, role in enumerate(("control", "treatment"))
            for name, table in (("n", looks.n), ("mean", means), ("variance", looks.variance))
        }
        if (usable := looks.n.min(axis=1) > 0).any():
            self._judge(self._step(take(columns, usable)))


class ExternalFeed(UnitFeed):
    """A caller who runs a test of its own, and sends its e-value or p-value at each look."""

    def __init__(self, engines: Sequence[StreamEngine], design: SimulatedTest) -> None:
        super().__init__(engines, design)
        assert isinstance(engines[0].test, External)
        self._test, self._sent = engines[0].test, start_track(engines[0].test)

    def send(self, rows: Columns, looks: Looks) -> None:
        own = self._step(rows)
        if not len(looks.times):
            return
        logs = np.nan_to_num(own.scores[looks.positions])
        values = {
            "log_e_value": logs,
            "e_value": np.exp(np.minimum(logs, LARGEST_LOG)),
            "p_value": np.exp(-own.maxima[looks.positions]),
        }
        reports = {"value": values[self._test.scale], "t": looks.times.astype(np.float64)}
        taken = step(self._test, self._sent, reports)
        self._sent = taken.track
        self._judge(taken)


class BlackBoxFeed(UnitFeed):
    """A caller who runs a test of its own at each level, and reports each level as it fires."""

    def __init__(self, engines: Sequence[StreamEngine], design: SimulatedTest) -> None:
        super().__init__(engines, design)
        self._states = [engine.start() for engine in engines]
        self._waiting = [_heights_to_rejection(engine) for engine in engines]

    def send(self, rows: Columns, looks: Looks) -> None:
        own = self._step(rows)
        times, maxima = own.times, own.maxima
        for index, engine in enumerate(self.engines):
            state, waiting = self._states[index], self._waiting[index]
            if not (count := int(waiting.searchsorted(maxima[-1], side="right"))):
                continue
            # One report for each level, so the rows so far are the levels so far.
            levels = range(state["rows"] + 1, state["rows"] + count + 1)
            fired = np.fromiter(((k,) for k in levels), object, count)
            reports = {"t": times[maxima.searchsorted(waiting[:count])], "fired": fired}
            state = self._states[index] = engine.advance(state, reports).state
            self._waiting[index] = waiting[count:]
            if decision := engine.reader.decision(state["comparisons"][0]["decided"]):
                self.times[index] = decision["t"]


def _heights_to_rejection(engine: StreamEngine) -> Floats:
    """The thresholds of the levels that it takes to reject, as far as a stream keeps them."""
    most, size = min(engine.schedule.size or MOST_LEVELS, MOST_LEVELS), 64
    while size < most and engine.schedule.thresholds(size) < engine.reader.threshold:
        size *= 4
    heights = engine.schedule.thresholds(np.arange(1, min(size, most) + 1))
    return heights[: heights.searchsorted(engine.reader.threshold) + 1]


FEEDS: dict[type, type[UnitFeed]] = {
    ABSummary: SummaryFeed,
    External: ExternalFeed,
    BlackBox: BlackBoxFeed,
}
"""Every other kind takes its units as they are."""


def look_times(horizon: int, looks: int) -> Ints:
    return np.unique(np.ceil(np.arange(1, looks + 1) * horizon / looks).astype(np.int64))


@dataclass(frozen=True)
class Trials:
    """The runs of one test with one true effect."""

    config: StreamConfig
    others: tuple[NamedSchedule, ...]
    design: SimulatedTest
    horizon: int
    looks: int
    effect: float

    def simulation(self, stream: str, paths: int) -> PathSimulation:
        steps = STEPS_A_ROW.get(self.config.test.kind, STEPS_A_ROW_OTHERWISE) * self.horizon
        if self.design.deadline:
            steps = (STEPS_A_DEADLINE + steps) * (1 + len(self.others))
        else:
            steps += STEPS_A_PATH
        block_size = max(1, STEPS_A_BLOCK // steps)
        return PathSimulation(stream, paths, self.run, steps, len(self.others) + 2, block_size)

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
        """One feed for all schedules, or one each if a deadline ties the score to its threshold."""
        if self.design.deadline:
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
        lead = self.effect - self.design.null_effect
        return lead <= 0 if decision["direction"] == "greater" else lead >= 0

    def _misses_the_effect(self, decision: Decision) -> bool:
        if (interval := decision["effect"]) is None:
            return False
        lower, upper = interval["lower"], interval["upper"]
        return (lower is not None and lower > self.effect) or (
            upper is not None and upper < self.effect
        )
