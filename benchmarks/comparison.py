"""False alarms and observations to a decision: waitstream, gbstats and two uses of the t-test.

    python -m benchmarks.comparison [PATHS]

It is seeded, and prints the tables of docs/comparison.md. Every method sees the same rows.
"""

import math
import sys
from itertools import product

import numpy as np

from benchmarks import _gbstats
from waitstream.core.engines.build import build_engine
from waitstream.studies.calibration import Calibration
from waitstream.studies.calibration.feeds import UnitFeed
from waitstream.studies.calibration.looks import Totals, t_test_rejects
from waitstream.studies.executors import open_executor

ALPHA, PLANNED_N, HORIZON = 0.05, 25_000, 75_000
LOOK_EVERY, LEAST_EVENTS, BLOCK = 50, 50, 12_500
OUTCOMES = {
    "ordinary": {"kind": "bernoulli", "rate": 0.1},
    "rare": {"kind": "bernoulli", "rate": 0.005},
    "skewed": {"kind": "lognormal", "mean": 50, "sigma": 1.5, "rate": 0.1},
}
SPLITS = {"50/50": (1, 1), "90/10": (9, 1)}
METHODS = (
    "waitstream",
    "gbstats, relative",
    "gbstats, absolute",
    "the same, 50 events",
    "peeked t-test",
    "fixed horizon",
)
DIFFERENCES = ("relative", "absolute")
CELLS = list(product(OUTCOMES, SPLITS))


def gbstats_p_values(n, mean, variance):
    """Its sequential test for each of `DIFFERENCES`, from a row of two arms at each look."""
    rho2 = (-2 * math.log(ALPHA) + math.log(1 - 2 * math.log(ALPHA))) / PLANNED_N
    with np.errstate(all="ignore"):
        ratio, (control, treatment) = mean[:, 1] / mean[:, 0], (variance / n).T
        z2 = (mean[:, 1] - mean[:, 0]) ** 2 / np.array(
            [treatment + ratio**2 * control, treatment + control]
        )
        growth = n.sum(axis=1) * rho2
        p = np.minimum(np.sqrt(growth + 1) * np.exp(-z2 * growth / (2 * growth + 2)), 1)
    return np.where(variance.min(axis=1) > 0, p, 1.0)


def trials(outcome, split):
    """The A/A test, and a lift of 2.8 standard errors of the A/A test at `PLANNED_N`."""
    allocation = dict(zip(("control", "treatment"), SPLITS[split], strict=True))
    config = {"test": {"allocation": allocation, "planned_n": PLANNED_N}, "alpha": ALPHA}
    study = Calibration.parse({"config": config, "distribution": OUTCOMES[outcome]})
    return list(study.simulations().values())[:2]


def one_path(rng, trial, engine, samples):
    """Each method's first decision: its time, negative if it favours control, or inf."""
    design = trial.design
    feed, totals = UnitFeed([engine], design), Totals(design, np.arange(0, HORIZON + 1, LOOK_EVERY))
    decided, events = np.full(len(METHODS), math.inf), np.zeros((2, 1))
    for start in range(0, HORIZON, BLOCK):
        rows = design.rows(rng, BLOCK, trial.effect)
        looks = totals.add(rows)
        if feed.decision is None:
            feed.send(rows, looks)
        if feed.decision is not None:
            decided[0] = feed.times[0] * (1 if feed.decision["direction"] == "greater" else -1)
        nonzero = np.array([(rows["value"] != 0) & (rows["arm"] == arm) for arm in (0, 1)])
        events = events[:, -1:] + nonzero.reshape(2, -1, LOOK_EVERY).sum(axis=2).cumsum(axis=1)
        mean = looks.effect + design.baseline
        p = gbstats_p_values(looks.n, mean, looks.variance)
        peeked = t_test_rejects(looks, design, ALPHA)
        guarded = (p[1] < ALPHA) & (events.min(axis=0) >= LEAST_EVENTS)
        rejections = (*(p < ALPHA), guarded, peeked, peeked & (looks.times == PLANNED_N))
        for method, rejects in enumerate(rejections, 1):
            if decided[method] == math.inf and rejects[look := rejects.argmax()]:
                decided[method] = looks.times[look] * np.sign(mean[look, 1] - mean[look, 0])
        # Early looks, where an arm may be empty of events, are the likeliest to differ.
        look = min(int(rng.geometric(0.1)), len(mean) - 1) if start == 0 else p[0].argmin()
        sums = mean[look] * looks.n[look] * (events[:, look] > 0)
        squares = looks.variance[look] * (looks.n[look] - 1) + sums * mean[look]
        samples.append((np.stack([looks.n[look], sums, squares], axis=1).tolist(), p[:, look]))
        if start + BLOCK >= PLANNED_N and np.isfinite(decided[:-1]).all():
            break
    return decided


def simulate(cell, lifted, paths):
    trial = trials(*CELLS[cell])[lifted]
    rng, engine, samples = np.random.default_rng([cell, lifted]), build_engine(trial.config), []
    return np.array([one_path(rng, trial, engine, samples) for _ in range(paths)]).T, samples[:1000]


def check_against_gbstats(samples):
    totals, ours = zip(*samples, strict=True)
    for difference, p_values in zip(DIFFERENCES, np.transpose(ours), strict=True):
        theirs, _ = _gbstats.sequential_tests(totals, PLANNED_N, ALPHA, difference)
        np.testing.assert_allclose(p_values, theirs, rtol=1e-6, atol=1e-12)
    print(f"The formula agrees with gbstats {_gbstats.VERSION} at {len(ours):,} looks.")


def print_table(title, labels, tables, describe):
    print(f"\n{title}\n\n| outcome, split | {' | '.join(METHODS)} |\n|---|{'--:|' * len(METHODS)}")
    for label, table in zip(labels, tables, strict=True):
        print(f"| {label} | {' | '.join(map(describe, table))} |")


def median_when_right(times):
    median = np.quantile(np.where(times > 0, times, math.inf), 0.5, method="inverted_cdf")
    return f"{round(median, -2):,.0f}" if median < math.inf else f"over {HORIZON:,}"


def found(times):
    return ", ".join(f"{np.mean((times > 0) & (times <= n)):.0%}" for n in (PLANNED_N, HORIZON))


def main(paths=500):
    work = [(cell, lifted, paths) for lifted in (0, 1) for cell in range(len(CELLS))]
    with open_executor() as executor:
        done = list((executor.map if executor else map)(simulate, *zip(*work, strict=True)))
    check_against_gbstats([sample for _, samples in done for sample in samples])
    tables = [table for table, _ in done]
    null, lifted = tables[: len(CELLS)], tables[len(CELLS) :]
    names = [", ".join(cell) for cell in CELLS]
    lifts = [(trial := trials(*cell)[1]).effect / trial.design.baseline for cell in CELLS]
    labels = [f"{name}, {lift:+.0%}" for name, lift in zip(names, lifts, strict=True)]
    print_table(
        f"False alarms in {paths:,} A/A tests",
        names,
        null,
        lambda t: f"{np.isfinite(t).mean():.1%}",
    )
    print_table("Median observations to the right decision", labels, lifted, median_when_right)
    print_table(f"Found by {PLANNED_N:,} and by {HORIZON:,} observations", labels, lifted, found)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
