"""One treatment arm against control on one metric: an `ab` test over those two arms' rows."""

import math
from typing import NamedTuple

import numpy as np

from waitstream.core.config import ExperimentConfig, Metric, share_column
from waitstream.core.engines.aggregator import Step, present_moment, step
from waitstream.core.engines.base import State
from waitstream.core.engines.corrections import schedule_and_level
from waitstream.core.fields import Floats, Ints
from waitstream.core.presentation.reader import Reader, split_notices
from waitstream.core.presentation.summary import summarise
from waitstream.core.presentation.views import Comparison, Decision, Effect, Notice, Split
from waitstream.core.running import Values, at
from waitstream.core.scores.ab import AB, ABOptions
from waitstream.core.scores.base import Rows

_ONLY_ROW = np.zeros(1, dtype=np.int64)


class Pair(NamedTuple):
    """The rows of a block that are in control or in one treatment arm."""

    positions: Ints
    treated: Values
    share: Values


def pair_rows(rows: Rows, arms: tuple[str, ...], arm: int) -> Pair | None:
    codes = rows["arm"]
    if isinstance(codes, np.ndarray):
        positions = np.flatnonzero((codes == 0) | (codes == arm))
    else:
        positions = _ONLY_ROW if codes in (0, arm) else _ONLY_ROW[:0]
    if not len(positions):
        return None
    control, treatment = (at(rows[share_column(arms[each])], positions) for each in (0, arm))
    return Pair(positions, (at(codes, positions) == arm) * 1.0, treatment / (control + treatment))


class Run(NamedTuple):
    """What a block of the experiment did to one comparison. Positions are the block's."""

    before: list[float]
    taken: Step | None
    positions: Ints

    def rose_above(self, height: float) -> bool:
        """Whether the running max rose in this block, to `height` or beyond."""
        after = self.before[2] if self.taken is None else self.taken.track["running_max"]
        return bool(after > self.before[2] and after >= height)

    def crossing(self, threshold: float) -> int | None:
        """Where the running max reached `threshold`, if it had not before."""
        own = None if self.taken is None else self.taken.crossing(threshold)
        return None if own is None else int(self.positions[own])

    def crossings(self, thresholds: Floats) -> Floats:
        """Where the running max reached each threshold: -1 for earlier, inf for not yet."""
        crossed = np.where(thresholds <= self.before[2], -1.0, np.inf)
        if self.taken is not None:
            new = (thresholds > self.before[2]) & (thresholds <= self.taken.track["running_max"])
            maxima = np.atleast_1d(self.taken.series[2])
            crossed[new] = self.positions[maxima.searchsorted(thresholds[new])]
        return crossed

    def peak(self, through: int) -> list[float] | None:
        """The moment of the running max's last record up to this row, if it is in this block."""
        height = self.moments(np.array([through]))[0, 2]
        if self.taken is None or height <= self.before[2]:
            return None
        return self.taken.moment(self.taken.crossing(height) or 0)

    def moments(self, positions: Ints) -> Floats:
        """The comparison's moment after each of these rows, whichever arm they are in."""
        if self.taken is None:
            return np.tile(self.before, (len(positions), 1))
        own = self.positions.searchsorted(positions, side="right") - 1
        table = self.taken.moments(own)
        table[own < 0] = self.before
        return table


class ComparisonEngine:
    def __init__(self, config: ExperimentConfig, arm: int, metric: Metric) -> None:
        self.arm, self.metric = arm, metric
        control, treatment = config.control, config.arms[arm]
        options = metric.model_dump(include=set(ABOptions.model_fields))
        # The experiment has checked its fields, and may use names that a stream reserves.
        self.test = AB.model_construct(
            control=control,
            treatment=treatment,
            allocation={name: config.allocation[name] for name in (control, treatment)},
            **options,
        )
        self.reader = Reader(self.test, *schedule_and_level(config, metric))
        self._columns = metric.columns

    def run(self, track: State, rows: Rows, pair: Pair | None) -> Run:
        before = present_moment(self.test, track)
        if pair is None:
            return Run(before, None, _ONLY_ROW[:0])
        positions = pair.positions
        own = {field: at(rows[column], positions) for field, column in self._columns.items()}
        # Values are finite or NaN, so their sum is NaN just where one is missing.
        total = sum(own.values())
        own |= {"arm": pair.treated, "treatment_share": pair.share}
        if isinstance(total, np.ndarray):
            present = ~np.isnan(total)
            if not present.all():
                positions = positions[present]
                own = {field: values[present] for field, values in own.items()}
        elif math.isnan(total):
            positions = positions[:0]
        return Run(before, step(self.test, track, own) if len(positions) else None, positions)

    def describe(
        self, index: int, state: State, rows: int, split: Split, threshold: float
    ) -> Comparison:
        reader, track = self.reader, state["track"]
        scored = track["score"] is not None
        discovery = reader.decision(state["decided"])
        effect = reader.effect(track["test"], scored)
        binary = self.test.is_binary(track["test"])
        e_value, log_e_value = reader.e_values(track["running_max"])
        warnings = [
            *split_notices(split),
            *self._since_discovery(discovery, effect, track, threshold),
            *self.test.notices(track["test"]),
        ]
        summary = summarise(
            self.test, self.metric.better, rows, scored, effect, discovery, warnings, binary
        )
        return {
            "index": index,
            "arm": self.test.treatment,
            "metric": self.metric.name,
            "t": track["t"],
            "discovered": discovery is not None,
            "discovered_at": discovery["t"] if discovery else None,
            "discovery": discovery,
            "score": track["score"],
            "running_max": track["running_max"],
            "threshold": threshold,
            "progress": min(track["running_max"] / threshold, 1.0),
            "e_value": e_value,
            "log_e_value": log_e_value,
            "binary": binary,
            "arms": self.test.describe_arms(track["test"]),
            "effect": effect,
            "guarantee": reader.guarantee(split),
            "warnings": warnings,
            "summary": summary,
        }

    def _since_discovery(
        self, discovery: Decision | None, effect: Effect | None, track: State, threshold: float
    ) -> list[Notice]:
        """e-BH discovers below the intervals' threshold, so fading is judged at its own."""
        notices = self.reader.since_decision(discovery, effect)
        if not notices or threshold >= self.reader.threshold:
            return notices
        laxer = self.test.estimate(track["test"], threshold)
        message = (
            f"The interval covers {self.test.null_effect:g} only because it holds at a stricter "
            "level than the false discovery rate asks of this discovery."
        )
        return self.reader.since_decision(discovery, laxer.absolute if laxer else None) or [
            {"code": "interval_stricter", "message": message}
        ]
