"""The checks' allowances hold, and are not much wider than they need be."""

import math

import numpy as np
import pytest
from scipy import stats

from waitstream.studies import tallies
from waitstream.studies.paper import theory
from waitstream.studies.tallies import RISK, Moments, quantiles


@pytest.mark.parametrize("paths", [10, 300, 80_000])
@pytest.mark.parametrize("chance", [1e-9, 0.002, 0.5, 0.999])
def test_a_share_range_holds_the_binomial_quantiles(paths, chance):
    lower, upper = tallies.share_range(chance, chance, paths)
    law = stats.binom(paths, chance)
    assert law.sf(math.floor(upper * paths)) <= RISK
    assert law.cdf(math.ceil(lower * paths) - 1) <= RISK
    assert upper * paths <= law.isf(RISK / 1000) + 1


def test_chernoffs_bound_for_a_normal_mean_is_its_closed_form():
    x = np.linspace(-9, 9, 2001)
    chances = stats.norm.pdf(x) / stats.norm.pdf(x).sum()
    expected = math.sqrt(-2 * math.log(RISK) / 400)
    assert tallies.highest_mean(x, chances, 400) == pytest.approx(expected, rel=1e-4)


def test_the_e_value_bound_holds_for_a_mean_of_one_without_a_variance():
    values = np.random.default_rng(1).uniform(size=(4000, 200)) ** -0.8 / 5
    fair, excessive = Moments.of(values), Moments.of(np.minimum(5 * values, 5))
    assert (fair.mean > tallies.highest_e_value_mean(fair, 0.01)).mean() <= 0.01
    assert (excessive.mean > tallies.highest_e_value_mean(excessive, 0.01)).all()


@pytest.mark.parametrize(("mu", "t"), [(1, 1), (0.3, 50), (1, 2500), (3, 40)])
def test_the_heights_bracket_holds_spitzers_exact_mean(mu, t):
    n = np.arange(1, t + 1)
    mean, deviation = n * mu**2 / 2, mu * np.sqrt(n)
    z = mean / deviation
    exact = ((mean * stats.norm.cdf(z) + deviation * stats.norm.pdf(z)) / n).sum()
    bracket = theory.height_bracket(mu, t)
    assert bracket.values @ bracket.small <= exact <= bracket.values @ bracket.large
    assert bracket.values @ (bracket.large - bracket.small) < 1.5


def test_the_passage_bracket_holds_the_renewal_mean():
    """The mean overshoot of a high threshold is E[X²] / (2 E[X]) − Σ E[max(−S_n, 0)] / n."""
    n = np.arange(1, 2000)
    z = np.sqrt(n) / 2
    overshoot = 1.25 - (stats.norm.pdf(z) / np.sqrt(n) - stats.norm.sf(z) / 2).sum()
    bracket = theory.passage_bracket(1, 50, 2000)
    assert bracket.values @ bracket.small < 2 * (50 + overshoot) < bracket.values @ bracket.large
    assert bracket.values @ (bracket.large - bracket.small) < 2.1


def test_merged_moments_keep_their_digits_far_from_zero():
    values = 1e9 + np.random.default_rng(2).standard_normal((3, 1000))
    merged = Moments.of(values[:, :1]) + Moments.of(values[:, 1:300]) + Moments.of(values[:, 300:])
    assert merged.variance == pytest.approx(values.var(axis=1, ddof=1), rel=1e-6)


def test_a_quantiles_error_is_near_its_asymptotic_value():
    median, error = quantiles(np.random.default_rng(3).standard_normal(100_000), 0.5)
    assert error == pytest.approx(math.sqrt(math.pi / 2 / 100_000), rel=0.15)
    assert abs(median) < 4 * error
