"""Error rates over correlated metrics, read by someone who stops when it looks worst."""

import numpy as np
import pytest

from tests.analysis.helpers import Run

RUNS, ROWS, ALPHA = 100, 2100, 0.2
ARMS = {"control": 1, "b": 1, "c": 1}


def worst_false_share(correction, real_metrics, rng):
    """The largest share of false discoveries at any moment of one experiment."""
    names = [f"m{index}" for index in range(5)]
    metrics = [{"name": name, "planned_n": 500} for name in names]
    arm, common = rng.integers(0, 3, ROWS), rng.normal(size=ROWS)
    columns = {
        name: (-1) ** index * common
        + rng.normal(size=ROWS)
        + 0.4 * (arm > 0) * (index < real_metrics)
        for index, name in enumerate(names)
    }
    config = {"allocation": ARMS, "metrics": metrics, "correction": correction, "alpha": ALPHA}
    found = [
        each
        for each in Run(config).feed(arm=arm, **columns).view["comparisons"]
        if each["discovered"]
    ]
    times = np.array([each["discovered_at"] for each in found])
    false = np.array([each["metric"] not in names[:real_metrics] for each in found])
    return max((false[times <= t].mean() for t in times), default=0.0), len(found)


def simulate(correction, real_metrics):
    rng = np.random.default_rng(1)
    return np.array([worst_false_share(correction, real_metrics, rng) for _ in range(RUNS)]).T


@pytest.mark.slow
def test_the_family_wise_error_holds_where_no_correction_fails():
    assert (simulate("fwer", 0)[0] > 0).mean() <= ALPHA < (simulate("none", 0)[0] > 0).mean()


@pytest.mark.slow
def test_the_false_discovery_rate_holds_with_and_without_real_effects():
    assert simulate("fdr", 0)[0].mean() <= ALPHA
    false_shares, discoveries = simulate("fdr", 3)
    assert false_shares.mean() <= ALPHA
    assert discoveries.mean() > 4
