"""One treatment arm against control on one metric: an `ab` test over those two arms' rows."""

from typing import Any, NamedTuple, cast

import numpy as np

from waitstream.analysis.advice.watch import Purpose, Watch
from waitstream.analysis.config import EXPOSED_AT, Contrast, ExperimentConfig, share_column
from waitstream.analysis.engines.aggregator import Step, step
from waitstream.analysis.engines.judgement import judged
from waitstream.analysis.engines.stages import Part
from waitstream.analysis.presentation.reader import VOID, Reader
from waitstream.analysis.presentation.summary import distrust, summarise
from waitstream.analysis.presentation.verdict import is_void
from waitstream.analysis.presentation.views import Comparison
from waitstream.analysis.state import ComparisonState, Moment, Track
from waitstream.stats.fields import Floats, Ints
from waitstream.stats.results import DataWarning
from waitstream.stats.running import Values, at
from waitstream.stats.schedules import Schedule
from waitstream.stats.scores.ab import AB
from waitstream.stats.scores.base import Rows, SequentialTest
from waitstream.stats.scores.methods import with_method

_NO_ROWS = np.zeros(0, dtype=np.int64)
_SEGMENTS_ARE_NOT_COMPARED = "This does not show that the segments differ."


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
    control, treatment = rows[share_column(arms[0])], rows[share_column(arms[arm])]
    if isinstance(codes, np.ndarray):
        positions = np.flatnonzero((codes == 0) | (codes == arm))
        if not len(positions):
            return None
        places, codes = places[positions], codes[positions]
        control, treatment = at(control, positions), at(treatment, positions)
    elif codes not in (0, arm):
        return None
    return Pair(rows, positions, places, (codes == arm) * 1.0, treatment / (control + treatment))


class Run(NamedTuple):
    """The result of scoring a block for one comparison, addressed by places in the block."""

    test: SequentialTest
    before: Track
    taken: Step | None
    """None if the block had no rows for it."""
    places: Ints
    """The place of each row that it scored."""
    rows: Rows | None = None
    """Those rows, as its test's fields."""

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


class Context(NamedTuple):
    """What holds for all of an experiment's comparisons."""

    suspect: bool
    closed: bool
    lead: list[str]
    warnings: list[DataWarning]


class ComparisonEngine:
    """Scores and describes one comparison. The experiment decides when it is discovered."""

    def __init__(
        self,
        config: ExperimentConfig,
        contrast: Contrast,
        schedule: Schedule,
        alpha: float,
        purpose: Purpose | None,
    ) -> None:
        self.arm, self.metric, self.segment = contrast
        self.role = contrast.role
        test = config.test(config.arms[self.arm], self.metric)
        if self.segment is not None:
            test = test.model_copy(update={"deadline": None})
        self.test = cast(AB, with_method(test, config.method_version, schedule.threshold(alpha)))
        self.reader = Reader(self.test, schedule, alpha)
        self.watch = None if purpose is None else Watch(self.test, self.reader, purpose)
        self._columns = self.metric.columns
        if config.events is not None and self.watch is not None and self.watch.needs_times:
            self._columns = {**self._columns, EXPOSED_AT: EXPOSED_AT}

    def run(self, track: Track, pair: Pair | None) -> Run:
        if pair is None:
            return Run(self.test, track, None, _NO_ROWS)
        rows, places = pair.rows, pair.places
        own = {field: at(rows[column], pair.positions) for field, column in self._columns.items()}
        # Values are finite or NaN, so their sum is NaN just where one is missing.
        total: Values = sum(own.values())
        own |= {"arm": pair.treated, "treatment_share": pair.share}
        present = total == total
        if self.segment is not None:
            present &= at(rows[self.segment.field], pair.positions) == self.segment.code
        if not isinstance(present, np.ndarray):
            places = places if present else _NO_ROWS
        elif not present.all():
            places = places[present]
            own = {field: values[present] for field, values in own.items()}
        taken = step(self.test, track, own) if len(places) else None
        return Run(self.test, track, taken, places, own)

    def describe(
        self,
        index: int,
        state: ComparisonState,
        threshold: float,
        alpha: float,
        context: Context,
        coverage: list[DataWarning],
    ) -> Comparison:
        reader, test, track, better = self.reader, self.test, state["track"], self.metric.better
        scored, segment, void = track["score"] is not None, self.segment, is_void(test, state)
        suspect, lead = context.suspect or void, context.lead or distrust(None, void)
        discovery = reader.decision(state["decided"])
        now = reader.latest(state)
        warnings = [
            *context.warnings,
            *coverage,
            *reader.since_decision(discovery, now, threshold),
            *test.notices(track["test"]),
            *[VOID] * void,
        ]
        if context.closed and segment is None:
            warnings += test.size_notices(track["t"])
        view: Any = {
            "index": index,
            "arm": test.treatment,
            "metric": self.metric.name,
            "segment": None if segment is None else {segment.field: segment.value},
            **now,
            "discovered": discovery is not None,
            "discovered_at": discovery["t"] if discovery else None,
            "discovery": discovery,
            "threshold": threshold,
            "progress": min(track["running_max"] / threshold, 1.0),
            "binary": test.is_binary(track["test"]),
            "arms": test.describe_arms(track["test"]),
            "guarantee": reader.guarantee(suspect),
            "warnings": warnings,
            **judged(test, self.role, better, self.watch, state, scored, suspect),
            "alpha": alpha,
        }
        view |= summarise(test, better, view, scored, state["decided"], context.closed, lead)
        if segment is not None:
            where = f"Where {segment.field} is {segment.value}: "
            view["headline"] = where + view["headline"]
            view["summary"] = f"{where}{view['summary']} {_SEGMENTS_ARE_NOT_COMPARED}"
        return cast(Comparison, view)
