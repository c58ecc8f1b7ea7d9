"""How often a recommendation is wrong, and how soon the right one comes.

    python -m benchmarks.decisions [RUNS]

Each run is an experiment of two equal arms with α = 0.05. Its goal converts 10% in control and has
a `worthwhile` of 15%. Its guardrail fails 1% in control and has a margin of half a point. The
history holds every action after every row, and an action counts if it was ever recommended.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from benchmarks._serving import show
from waitstream.analysis.config import ExperimentConfig
from waitstream.analysis.engines.build import build_engine
from waitstream.analysis.engines.experiment import ExperimentEngine

ROWS, DEADLINE, BLOCK = 100_000, 40_000, 10_000
CONVERSION, WORTHWHILE, MARGIN = 0.1, 0.15, 0.005


class Truth(NamedTuple):
    name: str
    lift: float
    errors: tuple[float, float]
    action: str
    margin: float = MARGIN


WRONG = [
    Truth("a useless arm is shipped", 0, (0.01, 0.01), "ship"),
    Truth("an arm at its margin is shipped", 0.3, (0.01, 0.015), "ship"),
    Truth("the same, with very rare errors", 0.3, (0, 0.0005), "ship", 0.0005),
    Truth("an arm at its margin is called harmed", 0.3, (0.01, 0.015), "roll_back"),
    Truth("a harmless, useless arm is rolled back", 0, (0.01, 0.01), "roll_back"),
    Truth("a just worthwhile arm is given up", WORTHWHILE, (0.01, 0.01), "no_gain"),
]
RIGHT = [
    Truth("conversion +15%", 0.15, (0.01, 0.01), "ship"),
    Truth(
        "conversion +15%, errors 0.02%, margin 0.1 points", 0.15, (0.0002, 0.0002), "ship", 0.001
    ),
    Truth("conversion +15%, errors 1% to 10%", 0.15, (0.01, 0.1), "roll_back"),
    Truth("conversion +15%, errors 1% to 2%", 0.15, (0.01, 0.02), "roll_back"),
    Truth("conversion −15%", -0.15, (0.01, 0.01), "roll_back"),
    Truth("no effect", 0, (0.01, 0.01), "no_gain"),
]


def engine_for(truth: Truth, deadline: int | None) -> ExperimentEngine:
    metrics: list[dict[str, Any]] = [
        {"name": "bought", "worthwhile": WORTHWHILE},
        {"name": "errors", "role": "guardrail", "margin": truth.margin, "binary": True},
    ]
    return build_engine(ExperimentConfig.parse({"metrics": metrics, "deadline": deadline}))


def first_time(engine: ExperimentEngine, truth: Truth, rng: np.random.Generator) -> float:
    """The first row after which the action was recommended; inf if it never was."""
    state, half = engine.start(), np.full(BLOCK, 0.5)
    for _ in range(ROWS // BLOCK):
        arm = rng.integers(2, size=BLOCK, dtype=np.int16)
        columns = {
            "arm": arm,
            "bought": (rng.random(BLOCK) < CONVERSION * (1 + truth.lift * arm)) * 1.0,
            "errors": (rng.random(BLOCK) < np.take(truth.errors, arm)) * 1.0,
            "share_control": half,
            "share_treatment": half,
        }
        state = engine.advance(state, columns).state
        for change in state["recommendation"]["history"]:
            if change["action"] == truth.action:
                return change["t"]
    return math.inf


def first_times(truth: Truth, deadline: int | None, runs: int) -> np.ndarray:
    engine, case = engine_for(truth, deadline), (WRONG + RIGHT).index(truth)
    rngs = (np.random.default_rng([case, run]) for run in range(runs))
    return np.array([first_time(engine, truth, rng) for rng in rngs])


def rate(times: np.ndarray) -> str:
    share = float(np.isfinite(times).mean())
    return f"{100 * share:.1f}% ± {100 * math.sqrt(share * (1 - share) / len(times)):.1f}"


def median(times: np.ndarray) -> str:
    """Its standard error is half the distance between the quantiles at 1/2 ± 1/(2√runs)."""
    step = 0.5 / math.sqrt(len(times))
    low, middle, high = np.quantile(times, [0.5 - step, 0.5, 0.5 + step], method="nearest")
    return f"{round(middle, -1):,.0f} ± {round((high - low) / 2, -1):,.0f}"


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    designs = {"no deadline": None, f"deadline {DEADLINE:,}": DEADLINE}
    show(
        f"Wrong actions in {runs:,} runs of {ROWS:,} rows",
        ["mistake", *designs],
        [(t.name, *(rate(first_times(t, n, runs)) for n in designs.values())) for t in WRONG],
    )
    rows = []
    for truth in RIGHT:
        found = [first_times(truth, deadline, runs // 2) for deadline in designs.values()]
        rows.append((truth.name, truth.action, *(f"{median(t)} ({rate(t)})" for t in found)))
    title = f"Median rows to the right action (and the share that reach it), {runs // 2:,} runs"
    show(title, ["truth", "action", *designs], rows)
