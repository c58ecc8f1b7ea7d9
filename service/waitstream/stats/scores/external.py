"""The kinds whose test the caller runs, and reports as e-values, p-values or fired levels."""

import math
import sys
from typing import Literal, TypedDict

import numpy as np

from waitstream.stats.fields import Columns, Fault, Field, Floats, faults_where
from waitstream.stats.results import Guarantee
from waitstream.stats.schedules.anchored import MOST_LEVELS
from waitstream.stats.schedules.base import LARGEST_SCORE
from waitstream.stats.scores.base import Rows, SequentialTest, Update

LATEST_TIME = 1e15
SMALLEST_FLOAT = math.ulp(0.0)
"""A value of 0 has usually underflowed, and counts as this."""
_RANGES = {
    "e_value": (0.0, sys.float_info.max),
    "log_e_value": (-LARGEST_SCORE, LARGEST_SCORE),
    "p_value": (0.0, 1.0),
}
HIGHEST_LEVEL = 10**9


class ExternalTest(SequentialTest):
    """A test whose rows report on data that waitstream never sees. They are never shuffled."""

    @property
    def outcomes(self) -> tuple[str, ...]:
        return ()

    @property
    def guarantee(self) -> Guarantee:
        return {"rejection": "caller", "effect": None}


class ExternalState(TypedDict):
    t: int


class External(ExternalTest):
    """Null: the caller's, and so is the guarantee.

    Each value is the present one of a single e-process over all the data so far, its log, or an
    always-valid p-value. It is never a fresh e-value or an ordinary p-value for each batch: the
    largest of many of those raises false alarms. A row's `t` counts the caller's observations so
    far and cannot fall; without it, the row counts as one more.

    >>> External(scale="p_value").scores(np.array([1.0, 0.05, 0.0])).round(3).tolist()
    [0.0, 2.996, 744.44]
    """

    kind: Literal["external"] = "external"
    scale: Literal["e_value", "log_e_value", "p_value"] = "e_value"

    @property
    def fields(self) -> tuple[Field, ...]:
        low, high = _RANGES[self.scale]
        return (
            Field("value", low=low, high=high, zero_fills=self.scale != "p_value"),
            Field("t", default=math.nan, low=1, high=LATEST_TIME, whole=True),
        )

    @property
    def is_e_process(self) -> bool:
        return self.scale != "p_value"

    def start(self) -> ExternalState:
        return {"t": 0}

    def screen(self, state: ExternalState, columns: Columns) -> list[Fault]:
        given = columns["t"]
        fell = np.diff(_times(state["t"], given), prepend=state["t"]) < 0
        if fell.any():  # A row that is left out must not count against the rows after it.
            now = state["t"]
            for position, t in enumerate(given.tolist()):
                fell[position] = t < now
                now = now + 1 if math.isnan(t) else max(now, t)
        message = "is below that of an earlier row; t counts all observations so far"
        return faults_where(fell, "t", message)

    def scores(self, values: Floats) -> Floats:
        if self.scale == "log_e_value":
            return _rounded_up(values)
        logs = np.log(np.maximum(values, SMALLEST_FLOAT))
        return _rounded_up(logs if self.scale == "e_value" else 0.0 - logs)

    def update(self, state: ExternalState, rows: Rows) -> Update:
        times = _times(state["t"], rows["t"])
        return Update({"t": int(times[-1])}, self.scores(rows["value"]), {}, times)


def _times(before: int, given: Floats) -> Floats:
    """Each row's own t, or one more than the row before it."""
    times = np.concatenate(([before], given))
    positions = np.arange(len(times))
    last_given = np.maximum.accumulate(np.where(np.isnan(times), 0, positions))
    return np.asarray(times[last_given] + (positions - last_given), dtype=np.float64)[1:]


def _rounded_up(logs: Floats) -> Floats:
    """Add what a logarithm may have lost, so that an e-value of exactly 1/α fires the level α."""
    moderate = np.clip(logs, 0.0, 1e4)
    # A number with few decimals was written so, and is not a rounded logarithm.
    rounded = moderate.round(10) != moderate
    return np.where(rounded, logs + 2 * sys.float_info.epsilon * np.maximum(logs, 1.0), logs)


class Reports(TypedDict):
    """The levels that have fired, in the order of their reports, and when each did."""

    t: int
    count: int
    levels: list[int]
    times: list[int]


class BlackBox(ExternalTest):
    """Null: the caller's, and so is the guarantee: level k ever fires with probability ≤ α_k.

    A row says that the levels `fired` fired at the caller's time `t`. The tests need no score and
    need not be nested, and rows may come in any order. A level's first report stands. This class
    only keeps the reports, at most 10,000 levels; `BlackBoxEngine` weighs them.

    >>> rows = {"t": np.array([7.0, 9.0]), "fired": [(3,), (1, 3)]}
    >>> BlackBox().update(BlackBox().start(), rows).state
    {'t': 9, 'count': 2, 'levels': [3, 1], 'times': [7, 9]}
    """

    kind: Literal["black_box"] = "black_box"

    @property
    def traced(self) -> tuple[str, ...]:
        return ("count",)

    @property
    def fields(self) -> tuple[Field, ...]:
        return (
            Field("t", low=1, high=LATEST_TIME, whole=True),
            Field("fired", type="levels", low=1, high=HIGHEST_LEVEL, whole=True),
        )

    def start(self) -> Reports:
        return {"t": 0, "count": 0, "levels": [], "times": []}

    def screen(self, state: Reports, columns: Columns) -> list[Fault]:
        known = set(state["levels"])
        too_many = np.zeros(len(columns["fired"]), dtype=bool)
        for position, levels in enumerate(columns["fired"]):
            new = set(levels) - known
            if len(known) + len(new) > MOST_LEVELS:
                too_many[position] = True
            else:
                known |= new
        message = (
            f"a stream keeps at most {MOST_LEVELS:,} fired levels; "
            "for more evidence use a schedule whose weights grow, such as anchored"
        )
        return faults_where(too_many, "fired", message)

    def update(self, state: Reports, rows: Rows) -> Update:
        """The levels stay in the order of their reports, so `count` tells which a moment knew."""
        fired_at = dict(zip(state["levels"], state["times"], strict=True))
        counts = np.empty(len(rows["t"]))
        for position, (t, levels) in enumerate(zip(rows["t"].tolist(), rows["fired"], strict=True)):
            for k in sorted(levels):
                fired_at.setdefault(int(k), int(t))
            counts[position] = len(fired_at)
        times = np.maximum.accumulate(np.maximum(rows["t"], state["t"]))
        after = {
            "t": int(times[-1]),
            "count": len(fired_at),
            "levels": list(fired_at),
            "times": list(fired_at.values()),
        }
        return Update(after, np.full(len(times), math.nan), {"count": counts}, times)
