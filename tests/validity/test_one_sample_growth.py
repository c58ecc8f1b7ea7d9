"""log M_t / t against the best possible rate: KL, or KL_inf found numerically."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from tests.support.kinds import Stream

NATS = 2500
"""Each stream runs until the best e-process would have this much evidence."""


def kl_inf(values, chances, mean):
    """The least KL from this law to one on [0, 1] with that mean, by its dual: the best bet."""

    def slope(bet):
        return chances @ ((values - mean) / (1 + bet * (values - mean)))

    boldest = (1 - 1e-12) / (mean if slope(0) > 0 else mean - 1)
    inside = slope(0) * slope(boldest) < 0
    bet = optimize.brentq(slope, 0, boldest) if inside else boldest
    return chances @ np.log1p(bet * (values - mean))


def share_of_optimum(test, values, chances, rate):
    """The sample has exactly the law's proportions, which leaves no Monte Carlo error."""
    counts = np.round(chances * NATS / rate).astype(int)
    y = np.random.default_rng(1).permutation(np.repeat(values, counts))
    view = Stream(test).feed(value=y).view
    share = view["log_e_value"] / view["t"] / rate
    print(f"\n{test}, true mean {y.mean():.3g}: I = {rate:.2g}, t = {len(y):,}, {share:.3f}")
    return share


@pytest.mark.parametrize(
    ("rate", "true", "side"),
    [
        (0.5, 0.53, "two_sided"),
        (0.1, 0.085, "less"),
        (0.01, 0.02, "greater"),
        (0.5, 0.9, "two_sided"),
    ],
)
def test_bernoulli(rate, true, side):
    chances = np.array([1 - true, true])
    kl = special.rel_entr(chances, [1 - rate, rate]).sum()
    test = {"kind": "bernoulli", "rate": rate, "alternative": side}
    assert 0.95 <= share_of_optimum(test, [0, 1], chances, kl) <= 1


@pytest.mark.parametrize(
    ("rate", "true", "side"),
    [(4, 4.1, "two_sided"), (0.1, 0.08, "less"), (1, 1.5, "greater"), (2, 1, "two_sided")],
)
def test_poisson(rate, true, side):
    values, test = np.arange(40), {"kind": "poisson", "rate": rate, "alternative": side}
    chances, kl = stats.poisson.pmf(values, true), special.kl_div(true, rate)
    assert 0.95 <= share_of_optimum(test, values, chances, kl) <= 1


GRID = np.linspace(0, 1, 11)


@pytest.mark.parametrize(
    ("mean", "chances", "side"),
    [
        (0.5, stats.betabinom.pmf(range(11), 10, 2.1, 1.9), "two_sided"),
        (0.5, stats.binom.pmf(range(11), 10, 0.8), "greater"),
        (0.1, np.array([0.93, *[0] * 9, 0.07]), "less"),
        (0.5, np.eye(11)[4], "two_sided"),
    ],
    ids=["small", "large", "rare", "constant"],
)
def test_bounded(mean, chances, side):
    test = {"kind": "bounded", "mean": mean, "alternative": side}
    assert 0.95 <= share_of_optimum(test, GRID, chances, kl_inf(GRID, chances, mean)) <= 1


def test_the_grid_of_bets_is_near_the_optimum_for_any_law():
    """The limit of S_t / t is the best growth on the grid, so tiny effects need no long stream."""
    rng, shares = np.random.default_rng(2), []
    for null in (0.001, 0.1, 0.5, 0.97):
        sizes = Stream({"kind": "bounded", "mean": null}).engine.test.bets.sizes
        for _ in range(250):
            values = np.append(rng.beta(0.3, 0.3, 3), [0, null, 1])
            chances = rng.dirichlet(np.full(6, 0.3))
            # Mixing with a fair coin shrinks the effect, down to a thousandth.
            fair = np.array([0, 0, 0, 1 - null, 0, null])
            chances = fair + (chances - fair) * 10 ** rng.uniform(-3, 0)
            if (best := kl_inf(values, chances, null)) > 1e-7:
                shares.append((np.log1p(np.outer(sizes, values - null)) @ chances).max() / best)
    assert len(shares) > 700
    assert 0.97 <= min(shares) <= max(shares) <= 1 + 1e-9
