"""One treatment arm against control on one metric: an `ab` test over those two arms' rows."""

import math
from typing import NamedTuple

import numpy as np

from waitstream.core.config import ExperimentConfig, Metric, share_column
from waitstream.core.engines.aggregator import Step, step
from waitstream.core.engines.corrections import schedule_and_level
from waitstream.core.engines.stages import Part
from waitstream.core.fields import Floats, Ints
from waitstream.core.presentation.reader import Reader, split_notices
from waitstream.core.presentation.summary import summarise
from waitstream.core.presentation.verdict import verdict_of
from waitstream.core.presentation.views import Comparison, Split
from waitstream.core.running import Values, at
from waitstream.core.scores.base import Rows, SequentialTest
from waitstream.core.scores.methods import with_method
from waitstream.core.state import ComparisonState, Moment, Track

_NO_ROWS = np.zeros(0, dtype=np.int64)


class Pair(NamedTuple):
    """The rows of a stage's part that are in control or in one treatment arm."""

    rows: Rows
    """All the part's rows, from which `positions` picks these."""
    positions: Ints
    places: Ints
    treated: Values
    share: Values


def pair_rows(part: Part, arms: tuple[str, ...], arm: int) -> Pair | None:
    rows, places = part
    codes, positions = rows["arm"], places
    if isinstance(codes, np.ndarray):
        positions = np.flatnonzero((codes == 0) | (codes == arm))
        places = places[positions]
    elif codes not in (0, arm):
        return None
    if not len(positions):
        return None
    control, treatment = (at(rows[share_column(arms[each])], positions) for each in (0, arm))
    treated = (at(codes, positions) == arm) * 1.0
    return Pair(rows, positions, places, treated, treatment / (control + treatment))


class Run(NamedTuple):
    """The result of scoring a block for one comparison, addressed by places in the block."""

    test: SequentialTest
    before: Track
    taken: Step | None
    """None if the block had no rows for it."""
    places: Ints
    """The place of each row that it scored."""

    @property
    def after(self) -> Track:
        return self.before if self.taken is None else self.taken.track

    def rose_above(self, height: float) -> bool:
        """Whether the running max rose in this block, to `height` or beyond."""
        running_max = self.after["running_max"]
        return running_max > self.before["running_max"] and running_max >= height

    def crossing(self, threshold: float) -> int | None:
        """Where the running max reached `threshold`, if it had not before."""
        own = None if self.taken is None else self.taken.crossing(threshold)
        return None if own is None else int(self.places[own])

    def crossings(self, thresholds: Floats) -> Floats:
        """Where the running max reached each threshold: -1 for earlier, inf for not yet."""
        earlier = thresholds <= self.before["running_max"]
        crossed = np.where(earlier, -1.0, np.inf)
        if self.taken is not None:
            new = ~earlier & (thresholds <= self.after["running_max"])
            maxima = np.atleast_1d(self.taken.maxima)
            crossed[new] = self.places[maxima.searchsorted(thresholds[new])]
        return crossed

    def peak(self, through: int | None) -> Moment | None:
        """The moment of the block's last record of the running max, up to a place if given."""
        height = self.after["running_max"] if through is None else self.moment(through).running_max
        if self.taken is None or height <= self.before["running_max"]:
            return None
        return self.taken.moment(self.taken.crossing(height) or 0)

    def moment(self, place: int) -> Moment:
        """The comparison's moment after the row at this place, whichever arm that is in."""
        return Moment.unpack(self.packed_moments(np.array([place]))[0].tolist(), self.test.traced)

    def packed_moments(self, places: Ints) -> Floats:
        before = Moment.of(self.before, self.test.traced).pack()
        if self.taken is None:
            return np.tile(before, (len(places), 1))
        own = self.places.searchsorted(places, side="right") - 1
        table = self.taken.packed_moments(own)
        table[own < 0] = before
        return table


class ComparisonEngine:
    """Scores and describes one comparison. The experiment decides when it is discovered."""

    def __init__(self, config: ExperimentConfig, arm: int, metric: Metric) -> None:
        self.arm, self.metric = arm, metric
        schedule, alpha = schedule_and_level(config, metric)
        test = config.test(config.arms[arm], metric)
        self.test = with_method(test, config.method_version, schedule.threshold(alpha))
        self.reader = Reader(self.test, schedule, alpha)
        self._columns = metric.columns

    def run(self, track: Track, pair: Pair | None) -> Run:
        if pair is None:
            return Run(self.test, track, None, _NO_ROWS)
        rows, places = pair.rows, pair.places
        own = {field: at(rows[column], pair.positions) for field, column in self._columns.items()}
        # Values are finite or NaN, so their sum is NaN just where one is missing.
        total = sum(own.values())
        own |= {"arm": pair.treated, "treatment_share": pair.share}
        if isinstance(total, np.ndarray):
            present = ~np.isnan(total)
            if not present.all():
                places = places[present]
                own = {field: values[present] for field, values in own.items()}
        elif math.isnan(total):
            places = _NO_ROWS
        return Run(self.test, track, step(self.test, track, own) if len(places) else None, places)

    def describe(
        self,
        index: int,
        state: ComparisonState,
        rows: int,
        split: Split,
        threshold: float,
        alpha: float,
    ) -> Comparison:
        reader, track = self.reader, state["track"]
        scored = track["score"] is not None
        discovery = reader.decision(state["decided"])
        now = reader.latest(state)
        binary = self.test.is_binary(track["test"])
        warnings = [
            *split_notices(split),
            *reader.since_decision(discovery, now, threshold),
            *self.test.notices(track["test"]),
        ]
        guarantee = reader.guarantee(split)
        wording = summarise(
            self.test, self.metric.better, rows, scored, now, discovery, warnings, binary
        )
        return {
            "index": index,
            "arm": self.test.arms[1],
            "metric": self.metric.name,
            **now,
            "discovered": discovery is not None,
            "discovered_at": discovery["t"] if discovery else None,
            "discovery": discovery,
            "threshold": threshold,
            "progress": min(track["running_max"] / threshold, 1.0),
            "binary": binary,
            "arms": self.test.describe_arms(track["test"]) or {},
            "guarantee": guarantee,
            "warnings": warnings,
            "role": reader.role,
            "verdict": verdict_of(self.test, self.metric.better, scored, discovery, guarantee),
            "alpha": alpha,
            **wording,
        }
