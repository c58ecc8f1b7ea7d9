"""The mixtures against their defining integrals, taken by mpmath."""

import math
from functools import cache

import mpmath as mp
import numpy as np
import pytest

from waitstream.stats.conjugate import beta_mixture, gamma_mixture

SIDES = ("two_sided", "greater", "less")


def log_integral(log_f, slope, curve, null, top, sign):
    """log ∫ e^log_f over one side of the null, for a concave log_f with its maximum at `top`."""
    peak = top if sign * (top - null) > 0 else null
    width = 1 / (abs(slope(peak)) + mp.sqrt(curve(peak)))
    knots = [peak + width * step for step in (-60, -6, 6, 60)]
    knots = sorted({null, *(knot for knot in knots if sign * (knot - null) > 0)})
    height = log_f(peak)
    area = mp.quad(lambda x: mp.exp(log_f(x) - height), knots, method="gauss-legendre", maxdegree=4)
    return height + mp.log(area)


def on_side(halves, side):
    return mp.log(sum(map(mp.exp, halves))) if side == "two_sided" else halves[side == "less"]


@cache
def beta_halves(a, b, rate):
    def p(x):
        return 1 / (1 + mp.exp(-x))

    shape = (
        lambda x: a * x - (a + b) * mp.log(1 + mp.exp(x)),
        lambda x: a - (a + b) * p(x),
        lambda x: (a + b) * p(x) * p(-x),
    )
    return [log_integral(*shape, mp.log(rate / (1 - rate)), mp.log(a / b), s) for s in (1, -1)]


@cache
def gamma_halves(a, b, rate):
    shape = (lambda x: a * x - b * mp.exp(x), lambda x: a - b * mp.exp(x), lambda x: b * mp.exp(x))
    return [log_integral(*shape, mp.log(rate), mp.log(a / b), s) for s in (1, -1)]


@mp.workdps(26)
def beta_oracle(k, n, rate, weight, side):
    rate = mp.mpf(rate)
    a, b = weight * rate, weight * (1 - rate)
    prior, posterior = beta_halves(a, b, rate), beta_halves(a + k, b + n - k, rate)
    null = k * mp.log(rate) + (n - k) * mp.log(1 - rate)
    return float(on_side(posterior, side) - on_side(prior, side) - null)


@mp.workdps(26)
def gamma_oracle(k, exposure, rate, weight, side):
    rate = mp.mpf(rate)
    prior = gamma_halves(weight * rate, weight, rate)
    posterior = gamma_halves(weight * rate + k, weight + exposure, rate)
    null = k * mp.log(rate) - exposure * rate
    return float(on_side(posterior, side) - on_side(prior, side) - null)


def counts_at(deviations, mean, variance, most=math.inf):
    return np.clip(np.round(mean + math.sqrt(variance) * np.array(deviations)), 0, most)


# Each formula's region, on both sides, and so far out that the tail itself is e^-45000.
DEVIATIONS = [-300, -4.6, 0.5, 3.9, 4.6]


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("n", "rate"), [(300, 0.3), (10**6, 0.98), (10**12, 0.02)])
def test_beta_mixture_is_its_integral(n, rate, side):
    ks = counts_at(DEVIATIONS, n * rate, n * rate * (1 - rate), most=n)
    expected = pytest.approx([beta_oracle(int(k), n, rate, 100, side) for k in ks], 1e-9, 1e-7)
    assert beta_mixture(ks, np.full(len(ks), float(n)), rate, 100, side).tolist() == expected
    assert [beta_mixture(k, float(n), rate, 100, side) for k in ks.tolist()] == expected


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("exposure", "rate"), [(100, 0.5), (10**6, 4), (10**9, 700)])
def test_gamma_mixture_is_its_integral(exposure, rate, side):
    ks = counts_at(DEVIATIONS, exposure * rate, exposure * rate)
    oracle = [gamma_oracle(int(k), exposure, rate, 100, side) for k in ks]
    expected = pytest.approx(oracle, 1e-9, 1e-7)
    assert gamma_mixture(ks, np.full(len(ks), exposure), rate, 100, side).tolist() == expected
    assert [gamma_mixture(k, float(exposure), rate, 100, side) for k in ks.tolist()] == expected


@pytest.mark.parametrize(("k", "n"), [(0, 10), (1, 10), (9, 10), (0, 10**8), (3, 10**8)])
def test_a_prior_with_almost_no_mass_above_a_tiny_rate(k, n):
    """Against mpmath's incomplete Gamma function, since the integrand is too flat to sample."""
    rate, weight = mp.mpf(1e-6), mp.mpf(0.1)
    a = rate * weight
    after = mp.gammainc(a + k, rate * (weight + n)) / (weight + n) ** (a + k)
    ratio = after / (mp.gammainc(a, a) / weight**a) / (rate**k * mp.exp(-rate * n))
    found = gamma_mixture(float(k), float(n), 1e-6, 0.1, "greater")
    assert found == pytest.approx(float(mp.log(ratio)), rel=1e-8, abs=1e-10)
