"""bernoulli, poisson and bounded: their scores, intervals, limits and refusals."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from tests.support.kinds import Stream
from waitstream.errors import InvalidConfig

SIDES = ("two_sided", "greater", "less")


def test_bernoulli_is_the_product_of_its_predictions():
    y = np.random.default_rng(1).random(300) < 0.4
    before = y.cumsum() - y
    predicted = (50 * 0.3 + before) / (50 + np.arange(300))
    expected = np.log(np.where(y, predicted / 0.3, (1 - predicted) / 0.7)).cumsum()
    stream = Stream({"kind": "bernoulli", "rate": 0.3, "planned_n": 500}).feed(value=y)
    assert stream.scores == pytest.approx(expected)
    assert stream.view["effect"]["estimate"] == pytest.approx(y.mean() - 0.3)
    assert stream.view["effect"]["relative"]["estimate"] == pytest.approx(y.mean() / 0.3 - 1)


def test_poisson_is_the_product_of_its_predictions():
    rng = np.random.default_rng(2)
    exposure = rng.uniform(0.1, 5, 300)
    y = rng.poisson(2.2 * exposure)
    shape, weight = 50 * 2 + y.cumsum() - y, 50 + exposure.cumsum() - exposure
    predicted = stats.nbinom.logpmf(y, shape, weight / (weight + exposure))
    expected = (predicted - stats.poisson.logpmf(y, 2 * exposure)).cumsum()
    test = {"kind": "poisson", "rate": 2, "planned_n": 500}
    stream = Stream(test).feed(value=y, exposure=exposure)
    assert stream.scores == pytest.approx(expected)
    assert stream.view["effect"]["estimate"] == pytest.approx(y.sum() / exposure.sum() - 2)


@pytest.mark.parametrize("effect", [0.2, -0.2])
@pytest.mark.parametrize("kind", ["bernoulli", "poisson"])
def test_a_known_effect_gives_walds_ratio(kind, effect):
    law = getattr(stats, kind)
    y = law.rvs(0.3, size=200, random_state=3)
    expected = (law.logpmf(y, 0.3 + effect) - law.logpmf(y, 0.3)).cumsum()
    stream = Stream({"kind": kind, "rate": 0.3, "effect": effect}).feed(value=y)
    assert stream.scores == pytest.approx(expected)


@pytest.mark.parametrize("side", SIDES)
def test_bounded_is_an_average_of_fair_bets(side):
    stream = Stream({"kind": "bounded", "mean": 12, "low": 10, "high": 20, "alternative": side})
    sizes, log_weights, _ = stream.engine.test.bets
    assert np.exp(log_weights).sum() == pytest.approx(1)
    assert (sizes < (0 if side == "less" else 1 / 0.2)).all()
    assert (sizes > (0 if side == "greater" else -1 / 0.8)).all()
    y = np.random.default_rng(4).beta(1, 3, 60)
    wealth = [
        sum(
            math.exp(log_weight) * math.prod(1 + size * (each - 0.2) for each in y[:t])
            for size, log_weight in zip(sizes, log_weights, strict=True)
        )
        for t in range(1, 61)
    ]
    assert stream.feed(value=10 + 10 * y).scores == pytest.approx(np.log(wealth))
    assert stream.view["effect"]["estimate"] == pytest.approx(10 * y.mean() - 2)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("kind", ["bernoulli", "poisson"])
def test_the_interval_is_the_rates_that_their_own_tests_do_not_reject(kind, side):
    """This also shows that those rates form an interval, which the search relies on."""
    rates = 1 / (1 + np.exp(-np.linspace(-9, 9, 45)))
    for n, ones, planned_n in [(5, 5, 10), (40, 1, 1), (40, 12, 1000), (900, 700, 100)]:
        y, test = np.arange(n) < ones, {"kind": kind, "alternative": side, "planned_n": planned_n}
        view = Stream({**test, "rate": 0.5}).feed(value=y).view
        low, high = (view["effect"][end] for end in ("lower", "upper"))
        low, high = -1 if low is None else 0.5 + low, math.inf if high is None else 0.5 + high
        beside_ends = [end * near for end in (low, high) for near in (1 - 1e-6, 1 + 1e-6)]
        own = type(Stream({**test, "rate": 0.5}).engine.test)
        for rate in [*rates.tolist(), *(rate for rate in beside_ends if 1e-9 < rate < 1)]:
            score = own(**test, rate=rate).score(float(ones), float(n))
            assert (score < view["threshold"]) == (low < rate < high)


@pytest.mark.parametrize(
    "test",
    [
        {"kind": "bernoulli", "rate": 0.5},
        {"kind": "bernoulli", "rate": 0.5, "effect": -0.2},
        {"kind": "poisson", "rate": 0.5, "effect": -0.2},
        {"kind": "bounded", "mean": 0.5},
        {"kind": "bounded", "mean": 0.5, "alternative": "less"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_interval_covers_a_true_mean_far_from_the_null_at_all_times(test):
    rng, misses = np.random.default_rng(5), 0
    for _ in range(60):
        y = rng.poisson(0.2, 1000) if test["kind"] == "poisson" else rng.random(1000) < 0.2
        effects = [point["effect"] for point in Stream(test).feed(value=y).history(12)]
        misses += any(not (e["lower"] or -1) < -0.3 < e["upper"] for e in effects)
    assert misses <= 6
    assert effects[-1]["upper"] < -0.15


def assert_sound(stream, least, most):
    """`view` refuses NaN and infinities, and pytest any warning of an overflow."""
    view = stream.view
    effect, rejecting = view["effect"], view["score"] >= view["threshold"]
    ends = [
        end for end in (effect["lower"], effect["estimate"], effect["upper"]) if end is not None
    ]
    slack = 1e-9 * max(map(abs, [least, *ends]))
    assert all(a <= b + slack for a, b in itertools.pairwise([least, *ends, most]))
    above = effect["lower"] is not None and effect["lower"] >= 0
    assert (above or (effect["upper"] is not None and effect["upper"] <= 0)) == rejecting


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("planned_n", [1, 10**12])
def test_extreme_parameters_and_values_stay_finite(planned_n, side):
    options = {"planned_n": planned_n, "alternative": side}
    for rate, value in itertools.product([1e-12, 0.5, 1 - 2e-12], [0, 1]):
        for test in ({"kind": "bernoulli", "rate": rate}, {"kind": "bounded", "mean": rate}):
            stream = Stream(test | options)
            for size in (1, 3000):
                assert_sound(stream.feed(value=[value] * size), -rate, 1 - rate)
    rows = [(0, 5e-324), (0, 1e15), (1, 1e-15), (1e15, 1e-15), (1e15, 1), (1e15, 1e15)]
    for rate, (value, exposure) in itertools.product([1e-15, 1, 1e15], rows):
        stream = Stream({"kind": "poisson", "rate": rate, **options})
        for size in (1, 100):
            assert_sound(stream.feed(value=[value] * size, exposure=[exposure] * size), -rate, 1e61)
    for low, high in [(-1e100, 1e100), (0, 1e-100), (1e9, 1e9 + 1)]:
        test = {"kind": "bounded", "low": low, "high": high, "mean": (low + high) / 2, **options}
        assert_sound(Stream(test).feed(value=[low, high, high] * 99), low - high, high - low)


@pytest.mark.parametrize(
    ("kind", "rate", "effect"),
    [
        ("bernoulli", 1e-12, 1 - 2e-12),
        ("bernoulli", 0.5, -0.5 + 1e-16),
        ("bernoulli", 0.5, 0.5 - 2e-16),
        ("bernoulli", 0.5, 1e-15),
        ("poisson", 1e-15, 1e14),
        ("poisson", 1e15, -1e15 + 1),
        ("poisson", 1, 1e-100),
    ],
)
@pytest.mark.parametrize("value", [0, 1])
def test_extreme_effects_stay_finite(kind, rate, effect, value):
    stream = Stream({"kind": kind, "rate": rate, "effect": effect})
    assert_sound(stream.feed(value=[value] * 50), -rate, 1e61)


def test_a_one_sided_test_recovers_from_far_on_the_wrong_side():
    stream = Stream({"kind": "bernoulli", "rate": 0.5, "alternative": "greater"})
    assert -20 < stream.feed(value=np.zeros(20_000)).view["score"] < 0
    assert stream.feed(value=np.ones(22_000)).view["decision"]["direction"] == "greater"


def test_a_row_without_exposure_says_nothing_and_can_hold_no_event():
    stream = Stream({"kind": "poisson", "rate": 2}).feed(value=[0], exposure=[0])
    assert (stream.view["score"], stream.view["effect"]) == (0, None)
    (fault,) = stream.faults(value=[0, 1, 1], exposure=[0, 0, 1])
    assert (fault.positions.tolist(), fault.field, fault.refuses) == ([1], "exposure", True)


@pytest.mark.parametrize(
    ("test", "reason"),
    [
        ({"kind": "bernoulli"}, "test.rate"),
        ({"kind": "bernoulli", "rate": 1}, "test.rate"),
        ({"kind": "bernoulli", "rate": 0.9, "effect": 0.1}, "below 1"),
        ({"kind": "bernoulli", "rate": 0.9, "effect": 0}, "different from rate"),
        ({"kind": "bernoulli", "rate": 0.5, "effect": 0.1, "alternative": "less"}, "'greater'"),
        ({"kind": "poisson", "rate": 0}, "test.rate"),
        ({"kind": "poisson", "rate": 2, "effect": -2}, "must be from"),
        ({"kind": "poisson", "rate": 2, "effect": 0}, "different from rate"),
        ({"kind": "bounded", "mean": 1}, "strictly between"),
        ({"kind": "bounded", "mean": 3, "low": 5, "high": 1}, "high must be above low"),
    ],
)
def test_unusable_parameters_are_refused_with_the_reason(test, reason):
    with pytest.raises(InvalidConfig, match=reason):
        Stream(test)
