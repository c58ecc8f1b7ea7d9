"""One path of units, sent to each kind of stream as its caller would send it."""

import math
from collections.abc import Sequence

import numpy as np

from waitstream.analysis.engines.aggregator import Step, start_track, step
from waitstream.analysis.engines.stream import StreamEngine
from waitstream.analysis.presentation.views import Decision
from waitstream.stats.fields import Columns, Floats, take
from waitstream.stats.schedules.custom import MOST_LEVELS
from waitstream.stats.scores.ab_summary import ABSummary
from waitstream.stats.scores.black_box import BlackBox
from waitstream.stats.scores.external import External
from waitstream.studies.calibration.design import Design
from waitstream.studies.calibration.looks import Looks

LARGEST_LOG = 700.0


class UnitFeed:
    """Sends every unit. The engines differ only in their schedules; the first is the stream's."""

    def __init__(self, engines: Sequence[StreamEngine], design: Design) -> None:
        self.engines, self.design = engines, design
        self.times = [math.inf] * len(engines)
        self.decision: Decision | None = None
        self.track = start_track(design.test)

    @property
    def has_score(self) -> bool:
        return self.track["score"] is not None

    def send(self, rows: Columns, looks: Looks) -> None:
        self._judge(self._step(rows))

    def _step(self, rows: Columns) -> Step:
        taken = step(self.design.test, self.track, rows)
        self.track = taken.track
        return taken

    def _judge(self, taken: Step) -> None:
        for index, engine in enumerate(self.engines):
            reader = engine.reader
            if self.times[index] < math.inf or (row := taken.crossing(reader.threshold)) is None:
                continue
            moment = taken.moment(row)
            self.times[index] = moment.t
            if index == 0:
                self.decision = reader.decision(reader.decide(moment, moment.t, row, None))


class SummaryFeed(UnitFeed):
    """Sends each arm's totals at each look."""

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
    """Runs a test of its own, and sends its e-value or p-value at each look."""

    def __init__(self, engines: Sequence[StreamEngine], design: Design) -> None:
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
    """Runs a test of its own at each level, and reports each level as it fires."""

    def __init__(self, engines: Sequence[StreamEngine], design: Design) -> None:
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
            if decision := engine.reader.decision(state["decided"]):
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
