"""Seeded simulations of tests with a deadline, looking after every row."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.validity.test_ab import OUTCOMES, track
from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.build import build_engine

pytestmark = pytest.mark.slow

PATHS = 1000


def rejections(draw, share, paths=PATHS, **options):
    """The share of paths that reject. `draw` gives the rows as `track` takes them."""
    test = {"allocation": {"control": 1 - share, "treatment": share}, **options}
    engine = build_engine(StreamConfig.parse({"test": test}))
    rng = np.random.default_rng(1)
    tracks = [track(engine.test, **draw(rng)).track for _ in range(paths)]
    assert np.mean([each["score"] is not None for each in tracks]) > 0.99
    rate = np.mean([each["running_max"] >= engine.reader.threshold for each in tracks])
    print(f"\n{test}: {rate:.1%}")
    return rate


def assert_within_alpha(rate):
    """A deadline spends nearly all of alpha, so two errors above it pass: up to 6.4%."""
    assert rate <= 0.05 + 2 * math.sqrt(0.05 * 0.95 / PATHS)


def test_false_alarms_stay_within_alpha():
    rates = []
    for outcome, share, n in [
        ("ordinary", 0.5, 100),
        ("ordinary", 0.1, 150),
        ("rare", 0.1, 8000),
        ("heavy", 0.1, 700),
        ("drifting", 0.5, 200),
        ("random walk", 0.1, 100),
    ]:

        def draw(rng, outcome=outcome, share=share, n=n):
            return {"z": rng.random(n + 200) < share, "y": OUTCOMES[outcome](rng, n + 200)}

        rates.append(rejections(draw, share, deadline=n))
        assert_within_alpha(rates[-1])
    assert 0 < np.mean(rates) <= 0.05


@pytest.mark.parametrize(("rate", "share"), [(0.005, 0.1), (0.001, 0.5)])
def test_a_rare_harm_exactly_at_its_margin_is_seldom_called_safe(rate, share):
    def draw(rng):
        z = rng.random(12_000) < share
        return {"z": z, "y": rng.random(12_000) < rate + 0.005 * z}

    options = {"alternative": "less", "margin": 0.005, "deadline": 12_000}
    assert_within_alpha(rejections(draw, share, **options))


def test_a_ratio_at_its_margin_whose_denominators_differ_by_arm():
    def draw(rng):
        z = rng.random(1500) < 0.3
        d = rng.poisson(np.where(z, 6, 2))
        return {"z": z, "y": rng.binomial(d, 0.3 - 0.05 * z), "denominator": d * 1.0}

    options = {"denominator": "d", "margin": -0.05, "deadline": 1500}
    for alternative in ("greater", "less"):
        assert_within_alpha(rejections(draw, 0.3, alternative=alternative, **options))


@pytest.mark.parametrize(
    ("outcome", "share"),
    [
        (lambda rng, mean: rng.random(len(mean)) < 0.2 * mean, 0.1),
        (lambda rng, mean: mean * rng.lognormal(size=len(mean)), 0.5),
    ],
    ids=["a rate", "an amount"],
)
def test_an_arm_exactly_at_its_relative_margin_is_seldom_called_safe(outcome, share):
    def draw(rng):
        z = rng.random(500) < share
        return {"z": z, "y": outcome(rng, 1 - 0.2 * z)}

    options = {"alternative": "greater", "relative_margin": -0.2, "deadline": 500}
    assert_within_alpha(rejections(draw, share, **options))


@pytest.mark.parametrize(("ramp", "kept"), [([0.5], 0.9), ([0.05, 0.25, 0.5, 0.5], 0.83)])
def test_power_is_near_that_of_a_fixed_horizon_also_through_a_ramp(ramp, kept):
    """A test with no deadline keeps about 0.63 of it."""
    shares = np.repeat(ramp, 1000 // len(ramp))
    effect = 2.8 / math.sqrt((shares * (1 - shares)).sum())
    fixed = []

    def draw(rng):
        z = rng.random(1000) < shares
        y = rng.normal(size=1000) + effect * z
        fixed.append(abs((z - shares) @ y) * effect / 2.8 > norm.isf(0.025))
        return {"z": z, "y": y, "treatment_share": shares}

    power = rejections(draw, ramp[0], paths=500, deadline=1000)
    assert np.mean(fixed) == pytest.approx(0.8, abs=0.04)
    assert power >= kept * np.mean(fixed)
