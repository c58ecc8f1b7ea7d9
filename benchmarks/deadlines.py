"""Deadlines that are dates, or that move: power and false alarms, beside gbstats and the t-test.

    python -m benchmarks.deadlines [PATHS]

It is seeded, and prints the tables on deadlines in docs/comparison.md. A conversion of 20% rises by
as much as a t-test of 8,000 rows finds 80% of the time. The A/A runs are ten times as many.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from benchmarks.comparison import ALPHA, gbstats_p_values
from benchmarks.skew import totals_at_looks
from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.build import build_engine
from waitstream.analysis.times import DAY
from waitstream.stats.fields import take
from waitstream.studies.executors import open_executor

PLANNED, DAYS, RATE, LIFT = 8000, 14, 0.2, 0.0256
CLOSE = 1.0
"""A score from which someone who looks just before the deadline is tempted to move it."""


class Scenario(NamedTuple):
    rows: int
    pace: str = "steady"
    moved_at: int | None = None


SCENARIOS = {
    "a date, and half the traffic": Scenario(4000),
    "a date, and double": Scenario(16_000),
    "a date, and new users fall fivefold": Scenario(8000, "falling"),
    "a date, and weekly waves": Scenario(8000, "waves"),
    "moved to 12,000 at row 4,000": Scenario(12_000, moved_at=4000),
    "moved to 12,000 at row 7,600": Scenario(12_000, moved_at=7600),
}
_DAYS = np.linspace(0, DAYS, 1000)
PACES = {
    "steady": np.ones_like(_DAYS),
    "falling": 5 ** (-_DAYS / DAYS),
    "waves": 1 + 0.5 * np.sin(2 * np.pi * _DAYS / 7),
}
COUNTED, DATED = (
    build_engine(StreamConfig.parse({"test": {"deadline": end}})) for end in (PLANNED, f"{DAYS}d")
)


def draw(rng, rows, pace, lift):
    arm, so_far = rng.integers(2, size=rows, dtype=np.int16), PACES[pace].cumsum()
    days = np.interp(np.sort(rng.random(rows)), (so_far - 1) / (so_far[-1] - 1), _DAYS)
    return {
        "arm": arm,
        "value": (rng.random(rows) < RATE + lift * arm) * 1.0,
        "treatment_share": np.full(rows, 0.5),
        "exposed_at": np.floor(days * DAY),
    }


def is_decided(state):
    return state["comparisons"][0]["decided"] is not None


def adapting(columns, scenario):
    if scenario.moved_at is None:
        return is_decided(DATED.advance(DATED.start(), columns).state)
    state = COUNTED.advance(COUNTED.start(), take(columns, slice(scenario.moved_at))).state
    state = COUNTED.move_deadline(state, scenario.rows)
    return is_decided(COUNTED.advance(state, take(columns, slice(scenario.moved_at, None))).state)


def rivals(columns):
    """Whether the t-test rejects at the end, and whether gbstats does at any look."""
    n, ones, _ = totals_at_looks(columns["arm"] == 1, columns["value"]).transpose(2, 0, 1)
    mean = ones / n
    variance = mean * (1 - mean) * n / (n - 1)
    t = (mean[-1, 1] - mean[-1, 0]) / math.sqrt((variance[-1] / n[-1]).sum())
    return abs(t) > 1.96, (gbstats_p_values(n, mean, variance, PLANNED)[1] < ALPHA).any()


def row_of_table(seed, scenario, paths):
    rng, found = np.random.default_rng(seed), []
    for _ in range(paths):
        lifted, null = (draw(rng, scenario.rows, scenario.pace, lift) for lift in (LIFT, 0))
        counted = is_decided(COUNTED.advance(COUNTED.start(), lifted).state)
        found.append(
            [*rivals(lifted), counted, *(adapting(own, scenario) for own in (lifted, null))]
        )
    return 100 * np.mean(found, axis=0)


def with_a_date(rng):
    return adapting(draw(rng, PLANNED, "waves", 0), Scenario(PLANNED))


def moved_when_close(rng):
    """At 95% of each deadline, up to three times, it is put off by half if the score is close."""
    state, deadline = COUNTED.start(), PLANNED
    for _ in range(3):
        rows = draw(rng, round(0.95 * deadline) - state["rows"], "steady", 0)
        state = COUNTED.advance(state, rows).state
        if is_decided(state) or state["comparisons"][0]["track"]["score"] < CLOSE:
            break
        deadline = round(1.5 * deadline)
        state = COUNTED.move_deadline(state, deadline)
    return is_decided(
        COUNTED.advance(state, draw(rng, deadline - state["rows"], "steady", 0)).state
    )


def false_alarms(seed, run, paths):
    rng = np.random.default_rng(seed)
    return np.mean([run(rng) for _ in range(paths)])


def main(paths=1000):
    nulls = {"a date": with_a_date, "moved whenever the evidence is close": moved_when_close}
    with open_executor() as executor:
        spread = executor.map if executor else map
        table = list(spread(row_of_table, range(6), SCENARIOS.values(), [paths] * 6))
        rates = list(spread(false_alarms, (6, 7), nulls.values(), [10 * paths] * 2))
    print(f"{paths:,} tests to a cell, in percent.\n")
    columns = ("t-test at the true size", "gbstats", "8,000 rows", "a date or a move")
    print(f"| what happens | {' | '.join(columns)} | its false alarms |\n|---|{'--:|' * 5}")
    for name, (*powers, alarms) in zip(SCENARIOS, table, strict=True):
        print(f"| {name} | {' | '.join(f'{each:.0f}' for each in powers)} | {alarms:.1f} |")
    error = math.sqrt(ALPHA * (1 - ALPHA) / (10 * paths))
    for name, rate in zip(nulls, rates, strict=True):
        verdict = "met" if rate <= ALPHA + 2 * error else "MISSED"
        print(f"{10 * paths:,} A/A runs, {name}: {rate:.2%} ± {100 * error:.2f} (5%: {verdict})")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
