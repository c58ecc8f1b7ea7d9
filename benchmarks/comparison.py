"""False alarms, power and observations to a decision: waitstream beside gbstats and the t-test.

    python -m benchmarks.comparison [PATHS]

It is seeded, and prints the tables of docs/comparison.md. Every method sees the same rows.
"""

import math
import sys
from itertools import product
from statistics import NormalDist

import numpy as np

from benchmarks import _gbstats
from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.build import build_engine
from waitstream.studies.calibration.design import SimulatedTest
from waitstream.studies.calibration.looks import Totals, t_test_rejects
from waitstream.studies.calibration.populations import Binary, Lognormal, NamedPopulation
from waitstream.studies.calibration.trials import UnitFeed
from waitstream.studies.executors import open_executor

ALPHA, PLANNED_N, HORIZON = 0.05, 25_000, 75_000
LOOK_EVERY, LEAST_EVENTS, BLOCK = 50, 50, 12_500
POWER_GAP_TARGET = 0.06
OBRIEN_FLEMING = -NormalDist().inv_cdf(ALPHA / 4)
"""The bound on |z| √(t/N), which Brownian motion passes by N with probability alpha."""

OUTCOMES = {
    "ordinary": Binary(rate=0.1),
    "rare": Binary(rate=0.005),
    "skewed": Lognormal(mean=50, sigma=1.5, rate=0.1),
}
SPLITS = {"50/50": (1, 1), "90/10": (9, 1)}
CELLS = list(product(OUTCOMES, SPLITS))

OURS = {"deadline": {"deadline": PLANNED_N}, "no deadline": {"planned_n": PLANNED_N}}
OPEN_ENDED = (
    *OURS,
    "gbstats, relative",
    "gbstats, absolute",
    "the same, 50 events",
    "peeked t-test",
)
METHODS = (*OPEN_ENDED, "O'Brien–Fleming", "fixed horizon")
DIFFERENCES = ("relative", "absolute")


def gbstats_p_values(n, mean, variance, tuning=PLANNED_N):
    """Its sequential test for each of `DIFFERENCES`, from a row of two arms at each look."""
    rho2 = (-2 * math.log(ALPHA) + math.log(1 - 2 * math.log(ALPHA))) / tuning
    with np.errstate(all="ignore"):
        ratio, (control, treatment) = mean[:, 1] / mean[:, 0], (variance / n).T
        z2 = (mean[:, 1] - mean[:, 0]) ** 2 / np.array(
            [treatment + ratio**2 * control, treatment + control]
        )
        growth = n.sum(axis=1) * rho2
        p = np.minimum(np.sqrt(growth + 1) * np.exp(-z2 * growth / (2 * growth + 2)), 1)
    return np.where(variance.min(axis=1) > 0, p, 1.0)


def engines_for(split):
    allocation = dict(zip(("control", "treatment"), SPLITS[split], strict=True))
    configs = (
        {"test": {"allocation": allocation, **test}, "alpha": ALPHA} for test in OURS.values()
    )
    return [build_engine(StreamConfig.parse(config)) for config in configs]


def design_of(engine, outcome):
    return SimulatedTest.of(engine.test, NamedPopulation(OUTCOMES[outcome], frozenset(), 0.0))


def lift_of(outcome, split):
    """2.8 standard errors of the A/A test at `PLANNED_N`, to two digits."""
    design = design_of(engines_for(split)[0], outcome)
    return float(f"{design.telling_effects()[0] / design.baseline:.2g}")


def rivals_reject(looks, design, p, events):
    """For each method after ours, whether it rejects at each look."""
    peeked = t_test_rejects(looks, design, ALPHA)
    guarded = (p[1] < ALPHA) & (events.min(axis=0) >= LEAST_EVENTS)
    variance = (looks.variance / np.maximum(looks.n, 1)).sum(axis=1)
    bound = OBRIEN_FLEMING * np.sqrt(variance * PLANNED_N / looks.times)
    crossed = (abs(looks.effect[:, 1] - looks.effect[:, 0]) > bound) & (variance > 0)
    in_time, at_the_end = looks.times <= PLANNED_N, looks.times == PLANNED_N
    return *(p < ALPHA), guarded, peeked, crossed & in_time, peeked & at_the_end


def one_path(rng, engines, outcome, lift, horizon, samples):
    """Each method's first decision: its time, negative if it favours control, or inf."""
    feeds = [UnitFeed([engine], design_of(engine, outcome)) for engine in engines]
    design = feeds[0].design
    totals = Totals(design, np.arange(0, horizon + 1, LOOK_EVERY))
    decided, events = np.full(len(METHODS), math.inf), np.zeros((2, 1))
    for start in range(0, horizon, BLOCK):
        rows = design.rows(rng, BLOCK, lift * design.baseline)
        looks = totals.add(rows)
        for method, feed in enumerate(feeds):
            if feed.decision is None:
                feed.send(rows, looks)
            if feed.decision is not None:
                sign = 1 if feed.decision["direction"] == "greater" else -1
                decided[method] = feed.times[0] * sign
        nonzero = np.array([(rows["value"] != 0) & (rows["arm"] == arm) for arm in (0, 1)])
        events = events[:, -1:] + nonzero.reshape(2, -1, LOOK_EVERY).sum(axis=2).cumsum(axis=1)
        mean = looks.effect + design.baseline
        p = gbstats_p_values(looks.n, mean, looks.variance)
        for method, rejects in enumerate(rivals_reject(looks, design, p, events), len(OURS)):
            if decided[method] == math.inf and rejects[look := rejects.argmax()]:
                decided[method] = looks.times[look] * np.sign(mean[look, 1] - mean[look, 0])
        # Early looks, where an arm may be empty of events, are the likeliest to differ.
        look = min(int(rng.geometric(0.1)), len(mean) - 1) if start == 0 else p[0].argmin()
        sums = mean[look] * looks.n[look] * (events[:, look] > 0)
        squares = looks.variance[look] * (looks.n[look] - 1) + sums * mean[look]
        samples.append((np.stack([looks.n[look], sums, squares], axis=1).tolist(), p[:, look]))
        if start + BLOCK >= PLANNED_N and np.isfinite(decided[: len(OPEN_ENDED)]).all():
            break
    return decided


def simulate(seed, cell, lift, horizon, paths):
    outcome, split = cell
    rng, engines, samples = np.random.default_rng(seed), engines_for(split), []
    decided = [one_path(rng, engines, outcome, lift, horizon, samples) for _ in range(paths)]
    return np.array(decided).T, samples[:500]


def check_against_gbstats(samples):
    totals, ours = zip(*samples, strict=True)
    for difference, p_values in zip(DIFFERENCES, np.transpose(ours), strict=True):
        theirs, _ = _gbstats.sequential_tests(totals, PLANNED_N, ALPHA, difference)
        np.testing.assert_allclose(p_values, theirs, rtol=1e-6, atol=1e-12)
    print(f"The formula agrees with gbstats {_gbstats.VERSION} at {len(ours):,} looks.")


def print_table(title, tables, describe):
    print(f"\n{title}\n\n| outcome, split | {' | '.join(METHODS)} |\n|---|{'--:|' * len(METHODS)}")
    for label, table in tables.items():
        print(f"| {label} | {' | '.join(map(describe, table))} |")


def percent(outcomes):
    return f"{100 * outcomes.mean():.1f}"


def found_by(n, times):
    return (times > 0) & (times <= n)


def median_when_right(times):
    median = np.quantile(np.where(times > 0, times, math.inf), 0.5, method="inverted_cdf")
    return f"{round(median, -2):,.0f}" if median < math.inf else f"over {HORIZON:,}"


def print_gaps(lifted):
    print("\nPoints of power by which the deadline trails the fixed horizon, on the same rows\n")
    for label, table in lifted.items():
        gaps = found_by(PLANNED_N, table[-1]) * 1.0 - found_by(PLANNED_N, table[0])
        met = "met" if gaps.mean() <= POWER_GAP_TARGET else "MISSED"
        target = f" (target {100 * POWER_GAP_TARGET:g}: {met})" if "ordinary" in label else ""
        rows = np.minimum(abs(table[0]), PLANNED_N).mean()
        print(f"{label}: {percent(gaps)}{target}; it uses {rows / PLANNED_N:.0%} of the rows")


def main(paths=600):
    null = {", ".join(cell): (cell, 0, HORIZON) for cell in CELLS}
    lifts = {cell: lift_of(*cell) for cell in CELLS}
    lifted = {f"{', '.join(cell)}, {by:+.0%}": (cell, by, HORIZON) for cell, by in lifts.items()}
    runs = null | lifted
    work = [(seed, *run, paths) for seed, run in enumerate(runs.values())]
    with open_executor() as executor:
        done = list((executor.map if executor else map)(simulate, *zip(*work, strict=True)))
    check_against_gbstats([sample for _, samples in done for sample in samples])
    tables = dict(zip(runs, (table for table, _ in done), strict=True))
    null, lifted = ({name: tables[name] for name in each} for each in (null, lifted))
    print(f"{paths:,} tests to a cell. Shares are in percent.")
    print_table(f"Found by {PLANNED_N:,}", lifted, lambda t: percent(found_by(PLANNED_N, t)))
    print_gaps(lifted)
    print_table(f"False alarms by {HORIZON:,}", null, lambda t: percent(np.isfinite(t)))
    print_table("Median observations to the right decision", lifted, median_when_right)
    print_table(f"Found by {HORIZON:,}", lifted, lambda t: percent(found_by(HORIZON, t)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
