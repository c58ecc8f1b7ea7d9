"""The reports of a caller who runs a test of its own at each level of the schedule."""

import math
from typing import Literal, TypedDict

import numpy as np

from waitstream.stats.fields import Columns, Fault, Field, faults_where
from waitstream.stats.schedules.custom import MOST_LEVELS
from waitstream.stats.scores.base import Rows, Update
from waitstream.stats.scores.external_base import LATEST_TIME, ExternalTest

HIGHEST_LEVEL = 10**9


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
