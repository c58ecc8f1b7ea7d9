"""What the skew guard prevents and what it costs, beside gbstats and the t-test.

    python -m benchmarks.skew [PATHS]

It is seeded, and prints the tables on long tails in docs/comparison.md. Every method sees the same
rows. Without the guard, the score is held only below that of the ordinary z-test.
"""

import math
import sys
from functools import partial
from itertools import product

import numpy as np
from scipy import special, stats

from benchmarks.comparison import (
    ALPHA,
    LOOK_EVERY,
    PLANNED_N,
    check_against_gbstats,
    gbstats_p_values,
)
from waitstream.analysis.config import StreamConfig
from waitstream.stats.scores import AB
from waitstream.studies.executors import open_executor

SPLITS = {"50/50": 0.5, "90/10": 0.1}
CHANGES = ((0.38, "50/50"), (0.8, "90/10"), (-0.31, "50/50"), (-0.48, "90/10"))
"""Of revenue. The t-test finds these gains in about 80% of runs, and these losses in 90%."""
METHODS = ("fixed-horizon t-test", "gbstats", "deadline", "no deadline")


def lognormal(rng, size, sigma, rate=1.0, mean=1.0):
    amounts = rng.lognormal(-(sigma**2) / 2, sigma, size)
    return amounts * (rng.random(size) < rate) * mean / rate


def pareto(rng, size, index):
    return (1 + rng.pareto(index, size)) * (index - 1) / index


def buyers(sigma, rate=0.1, mean=1.0):
    return partial(lognormal, sigma=sigma, rate=rate, mean=mean)


EQUAL_MEANS = {
    "lognormal, σ 0.5 against 2": (buyers(0.5, rate=1), buyers(2, rate=1)),
    "10% buy, σ 1 against 2": (buyers(1), buyers(2)),
    "10% buy, σ 1 against 1.5": (buyers(1), buyers(1.5)),
    "Pareto, 4 against 1.7": (partial(pareto, index=4), partial(pareto, index=1.7)),
    "12% buy against 10%, smaller baskets": (buyers(1.5), buyers(1.5, rate=0.12)),
}


class Unguarded(AB):
    def _skew_ceiling(self, trace, kappa, ops):
        return -math.log(2) - special.log_ndtr(-abs(ops.ratio(trace["s"], trace["v"] ** 0.5)))


def tests_for(share):
    """With a deadline and with none, each without the guard and with it, and their thresholds."""
    for size in ("deadline", "planned_n"):
        allocation = {"control": 1 - share, "treatment": share}
        config = StreamConfig.parse({"test": {"allocation": allocation, size: PLANNED_N}})
        threshold = config.schedule.build(ALPHA).threshold(ALPHA)
        for kind in (Unguarded, AB):
            yield kind(**dict(config.test)).aimed_at(threshold), threshold


def totals_at_looks(z, y):
    """For each look and arm, the count, the sum and the sum of squares."""
    terms = np.stack([np.ones(len(y)), y, y * y], axis=1)
    by_arm = np.stack([terms * ~z[:, None], terms * z[:, None]], axis=1)
    return by_arm.reshape(-1, LOOK_EVERY, 2, 3).sum(axis=1).cumsum(axis=0)


def simulate(seed, control, treatment, share, paths):
    """Each method's share of runs that reject, and some of gbstats' looks to check."""
    rng, tests = np.random.default_rng(seed), list(tests_for(share))
    rejections, samples = [], []
    for _ in range(paths):
        z, y = rng.random(PLANNED_N) < share, control(rng, PLANNED_N)
        y[z] = treatment(rng, z.sum())
        totals = totals_at_looks(z, y)
        n, sums, squares = totals.transpose(2, 0, 1)
        with np.errstate(all="ignore"):
            p = gbstats_p_values(n, sums / n, np.nan_to_num((squares - sums**2 / n) / (n - 1)))
        samples.append((totals[-1].tolist(), p[:, -1]))
        rows = {"arm": z * 1.0, "value": y, "treatment_share": np.full(PLANNED_N, share)}
        ours = [(test.update(test.start(), rows).scores >= b).any() for test, b in tests]
        fixed = stats.ttest_ind(y[z], y[~z], equal_var=False).pvalue <= ALPHA
        rejections.append([fixed, (p[0] < ALPHA).any(), *ours])
    return 100 * np.mean(rejections, axis=0), samples[:20]


def print_table(title, rows):
    print(f"\n| {title} | split | {' | '.join(METHODS)} |\n|---|---|{'--:|' * len(METHODS)}")
    for (name, split), (fixed, gbstats, *ours) in rows.items():
        pairs = " | ".join("{:.0f} → {:.0f}".format(*ours[i : i + 2]) for i in (0, 2))
        print(f"| {name} | {split} | {fixed:.0f} | {gbstats:.0f} | {pairs} |")


def main(paths=600):
    equal = {cell: EQUAL_MEANS[cell[0]] for cell in product(EQUAL_MEANS, SPLITS)}
    changed = {
        (f"{by:+.0%}", split): (buyers(1.5), buyers(1.5, mean=1 + by)) for by, split in CHANGES
    }
    cells = equal | changed
    work = [
        (seed, *arms, SPLITS[cell[1]], paths) for seed, (cell, arms) in enumerate(cells.items())
    ]
    with open_executor() as executor:
        done = list((executor.map if executor else map)(simulate, *zip(*work, strict=True)))
    check_against_gbstats([sample for _, samples in done for sample in samples])
    shares = dict(zip(cells, (own for own, _ in done), strict=True))
    print(f"{paths:,} tests to a cell, in percent: without the guard → with it.")
    print_table("equal means, called different", {cell: shares[cell] for cell in equal})
    print_table("power on revenue, σ 1.5", {cell: shares[cell] for cell in changed})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
