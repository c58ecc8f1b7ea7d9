"""The `ab` test in process, with a verdict after every row, against gbstats called once a row.

    python -m benchmarks.engine

Ours starts from the rows. gbstats is handed each row's running totals, and only its test is timed.
"""

import time

import numpy as np

from benchmarks import _gbstats
from waitstream.core.config import StreamConfig
from waitstream.core.engines.build import build_engine
from waitstream.core.fields import take

TARGET = 500
ROWS, FEW_ROWS = 2_000_000, 20_000
ROUNDS = 3


def draw_rows():
    rng = np.random.default_rng(1)
    arm = rng.integers(2, size=ROWS).astype(np.int16)
    value = (rng.random(ROWS) < 0.1 + 0.002 * arm).astype(np.float64)
    return {"arm": arm, "value": value, "treatment_share": np.full(ROWS, 0.5)}


def ours(columns, rows, batch):
    """Seconds a row. The split check, the records and history's checkpoints are included."""
    engine = build_engine(StreamConfig())
    batches = [take(columns, slice(start, start + batch)) for start in range(0, rows, batch)]
    state, started = engine.start(), time.process_time()
    for part in batches:
        state = engine.advance(state, part).state
    view = engine.describe(state)
    seconds = time.process_time() - started
    assert view["t"] == rows
    return seconds / rows


def theirs(columns):
    few = take(columns, slice(FEW_ROWS))
    terms = np.stack([np.ones(FEW_ROWS), few["value"], few["value"] ** 2], axis=1)
    totals = np.stack([(terms * (few["arm"] == arm)[:, None]).cumsum(0) for arm in (0, 1)], axis=1)
    return _gbstats.sequential_tests(totals.tolist(), tuning=25_000)[1] / FEW_ROWS


def main():
    columns = draw_rows()
    ways = {
        f"gbstats {_gbstats.VERSION}, a call a row": lambda: theirs(columns),
        "waitstream, batches of 10,000": lambda: ours(columns, ROWS, 10_000),
        "waitstream, batches of 1,000": lambda: ours(columns, ROWS // 4, 1000),
        "waitstream, a call a row": lambda: ours(columns, FEW_ROWS, 1),
    }
    best = np.min([[way() for way in ways.values()] for _ in range(ROUNDS)], axis=0)
    print(f"{'a verdict after every row':32}{'µs a row':>10}{'times gbstats':>15}  target")
    for name, seconds in zip(ways, best, strict=True):
        ratio = best[0] / seconds
        verdict = f"{TARGET}: {'met' if ratio >= TARGET else 'MISSED'}" if "10,000" in name else ""
        print(f"{name:32}{seconds * 1e6:10.3f}{ratio:15,.1f}  {verdict}")
    print(f"CPU time, best of {ROUNDS}.")


if __name__ == "__main__":
    main()
