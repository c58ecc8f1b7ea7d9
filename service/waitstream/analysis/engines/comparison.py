"""One test within an engine: a stream's only one, or one arm against control on one metric."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from waitstream.analysis.advice.watch import Purpose, Watch
from waitstream.analysis.checks.outcomes import Offered
from waitstream.analysis.engines.aggregator import TrackStep, step
from waitstream.analysis.engines.stages import Block, stage_rows
from waitstream.analysis.presentation.figure import figure_of, label_of, sequel_of
from waitstream.analysis.presentation.reader import VOID, Reader
from waitstream.analysis.presentation.summary import VOID_LEAD, summarise
from waitstream.analysis.presentation.verdict import Better, is_void, verdict_of
from waitstream.analysis.presentation.views import Role
from waitstream.analysis.state import ComparisonState, Moment, State, Track
from waitstream.stats.fields import Floats, Ints
from waitstream.stats.results import DataWarning
from waitstream.stats.schedules import Schedule
from waitstream.stats.scores.ab import AB
from waitstream.stats.scores.base import Rows, SequentialTest

_NO_ROWS = np.zeros(0, dtype=np.int64)


class Selection(NamedTuple):
    """The rows of a block that one comparison scores, as its test's fields."""

    rows: Rows
    places: Ints
    offered: Offered | None = None
    """All the rows of its arms, if some may lack its metric."""


class Run(NamedTuple):
    """The result of scoring a block for one comparison, addressed by places in the block."""

    test: SequentialTest
    before: Track
    taken: TrackStep | None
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


class ScoredBlock(NamedTuple):
    """A block, the state before it, and each comparison's rows and run."""

    before: State
    parts: Block
    selections: Sequence[Selection | None]
    runs: list[Run]
    stage_of: Mapping[int, int]
    """The stage that scores each comparison."""

    def stage_row(self, stage: int, place: int) -> int:
        """The rows that a stage has scored after a place in the block."""
        row = stage_rows(self.before)[stage]
        if stage in self.parts:
            row += int(self.parts[stage].places.searchsorted(place, side="right"))
        return row

    def row(self, comparison: int, place: int) -> int:
        return self.stage_row(self.stage_of[comparison], place)


class Context(NamedTuple):
    """What holds for all of a test's comparisons."""

    suspect: bool
    closed: bool
    lead: list[str]
    """The sentences that come first in every summary."""


class Monitor:
    """Scores and describes one comparison. The engine says when it is decided."""

    def __init__(
        self,
        test: SequentialTest,
        schedule: Schedule,
        alpha: float,
        better: Better,
        role: Role | None = None,
        purpose: Purpose | None = None,
        whole_alpha: float | None = None,
    ) -> None:
        self.confidence = 1 - (whole_alpha or alpha)
        self.test, self.better = test, better
        self.reader = Reader(test, schedule, alpha)
        self.role = role or self.reader.role
        self.watch = None
        if purpose is not None and isinstance(test, AB):
            self.watch = Watch(test, self.reader, purpose)

    def run(self, track: Track, selection: Selection | None) -> Run:
        if selection is None or not len(selection.places):
            return Run(self.test, track, None, _NO_ROWS)
        rows, places, _ = selection
        return Run(self.test, track, step(self.test, track, rows), places, rows)

    def describe(
        self,
        state: ComparisonState,
        threshold: float,
        context: Context,
        warnings: list[DataWarning],
        *,
        scored: bool,
        is_whole: bool = True,
    ) -> dict[str, Any]:
        """What a stream's view and a comparison's share. A segment is not `is_whole`."""
        reader, test, track, facts = self.reader, self.test, state["track"], state["facts"]
        decision, void = reader.decision(state["decided"]), is_void(test, state)
        suspect, now = context.suspect or void, reader.latest(state)
        rare_at = None if "not_binary" in facts else facts.get("rare")
        view: dict[str, Any] = {
            **now,
            "progress": min(track["running_max"] / threshold, 1.0),
            "guarantee": reader.guarantee(suspect),
            "binary": test.is_binary(track["test"]),
            "arms": test.describe_arms(track["test"]),
            "role": self.role,
            "verdict": verdict_of(
                test,
                self.better,
                scored,
                decision,
                suspect=suspect,
                harmed="harm" in facts,
                rare=rare_at is not None,
            ),
            "harm": self.watch and self.watch.describe_harm(state),
            "safe_as_rare_at": rare_at,
            "confidence": self.confidence,
            "warnings": [
                *warnings,
                *reader.since_decision(decision, now, threshold),
                *test.notices(track["test"]),
                *[VOID] * void,
            ],
        }
        if context.closed and is_whole:
            view["warnings"] += test.size_notices(track["t"])
        effect, sequel = now["effect"], sequel_of(view)
        if "harm" in facts and self.watch and self.watch.harm:
            effect, stands = self.watch.harm.present(reader.present(track), state["harm"])
            sequel = None if stands else "faded"
        view["figure"] = figure_of(test, effect, view["binary"])
        view["since_then"] = None if suspect else sequel
        view["label"] = label_of(view, context.closed)
        lead = context.lead or [VOID_LEAD] * void
        view |= summarise(test, self.better, view, scored, state["decided"], context.closed, lead)
        return view
