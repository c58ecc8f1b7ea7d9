"""The `ab` test in process, with a verdict after every row, against gbstats called once a row.

    python -m benchmarks.engine

Ours starts from the rows. gbstats is handed each row's running totals, and only its test is timed.
"""

import time
from unittest import mock

import numpy as np

from benchmarks import _gbstats
from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.build import build_engine
from waitstream.stats.fields import take
from waitstream.stats.scores import AB

TARGET, DEADLINE_TARGET = 500, 300
ROWS, FEW_ROWS = 2_000_000, 20_000
GUARD_TARGET, GUARD_ROWS = 0.2, 200_000
ROUNDS = 3


def draw_rows():
    rng = np.random.default_rng(1)
    arm = rng.integers(2, size=ROWS).astype(np.int16)
    value = (rng.random(ROWS) < 0.1 + 0.002 * arm).astype(np.float64)
    return {"arm": arm, "value": value, "treatment_share": np.full(ROWS, 0.5)}


def ours(columns, rows, batch, **config):
    """Seconds a row. The split check, the records and history's checkpoints are included."""
    engine = build_engine(StreamConfig.parse(config))
    batches = [take(columns, slice(start, start + batch)) for start in range(0, rows, batch)]
    state, started = engine.start(), time.process_time()
    for part in batches:
        state = engine.advance(state, part).state
    view = engine.describe(state)
    seconds = time.process_time() - started
    assert view["t"] == rows
    return seconds / rows


def guard_cost(columns, **config):
    """On amounts, against the same rows with no ceiling at all."""
    amounts = {**columns, "value": np.random.default_rng(2).lognormal(size=ROWS)}
    times = []
    for _ in range(3 * ROUNDS):
        guarded = ours(amounts, GUARD_ROWS, 10_000, **config)
        with mock.patch.object(AB, "_skew_ceiling", return_value=np.inf):
            times.append([guarded, ours(amounts, GUARD_ROWS, 10_000, **config)])
    guarded, unguarded = np.min(times, axis=0)
    return guarded / unguarded - 1


def theirs(columns):
    few = take(columns, slice(FEW_ROWS))
    terms = np.stack([np.ones(FEW_ROWS), few["value"], few["value"] ** 2], axis=1)
    totals = np.stack([(terms * (few["arm"] == arm)[:, None]).cumsum(0) for arm in (0, 1)], axis=1)
    return _gbstats.sequential_tests(totals.tolist(), tuning=25_000)[1] / FEW_ROWS


def main():
    columns = draw_rows()
    ways = {
        f"gbstats {_gbstats.VERSION}, a call a row": (None, lambda: theirs(columns)),
        "no deadline, batches of 10,000": (TARGET, lambda: ours(columns, ROWS, 10_000)),
        "  batches of 1,000": (None, lambda: ours(columns, ROWS // 4, 1000)),
        "  a call a row": (None, lambda: ours(columns, FEW_ROWS, 1)),
        "to a deadline of 2,000,000": (
            DEADLINE_TARGET,
            lambda: ours(columns, ROWS, 10_000, test={"deadline": ROWS}),
        ),
        "to a deadline of 20,000": (
            DEADLINE_TARGET,
            lambda: ours(columns, FEW_ROWS, 10_000, test={"deadline": FEW_ROWS}),
        ),
        "  the same, a call a row": (
            None,
            lambda: ours(columns, FEW_ROWS, 1, test={"deadline": FEW_ROWS}),
        ),
    }
    best = np.min([[way() for _, way in ways.values()] for _ in range(ROUNDS)], axis=0)
    print(f"{'a verdict after every row':32}{'µs a row':>10}{'times gbstats':>15}  target")
    for (name, (target, _)), seconds in zip(ways.items(), best, strict=True):
        ratio = best[0] / seconds
        verdict = f"{target}: {'met' if ratio >= target else 'MISSED'}" if target else ""
        print(f"{name:32}{seconds * 1e6:10.3f}{ratio:15,.1f}  {verdict}")
    for name, test in (("no deadline", {}), ("a deadline", {"deadline": GUARD_ROWS})):
        cost = guard_cost(columns, test=test)
        verdict = "met" if cost <= GUARD_TARGET else "MISSED"
        print(f"With {name}, the skew guard adds {cost:.0%} ({GUARD_TARGET:.0%}: {verdict}).")
    print(f"CPU time, best of {ROUNDS}.")


if __name__ == "__main__":
    main()
