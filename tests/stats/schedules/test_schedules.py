import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.stats.schedules.reference_profiles import LOG_W, X
from waitstream.errors import InvalidConfig
from waitstream.stats.schedules import SCHEDULE_KINDS, CountingSchedule

PARAMETER = {
    "power": "epsilon",
    "fractional_dyadic": "rho",
    "anchored": "family_size",
    "log_corrected": "p",
}
EXTREMES = ["power:1e-6", "power:20", "log_corrected:1.001", "log_corrected:20"]
EXTREMES += ["fractional_dyadic:0.01", "fractional_dyadic:1", "anchored:500"]
NAMES = [*LOG_W, *EXTREMES]


def schedule(name, alpha=0.05):
    kind, _, value = name.partition(":")
    return SCHEDULE_KINDS[kind].parse({PARAMETER[kind]: float(value)} if value else {}).build(alpha)


def custom(*levels):
    listed = [{"alpha": alpha, "weight": weight} for alpha, weight in levels]
    return SCHEDULE_KINDS["custom"].parse({"levels": listed}).build()


def test_every_registered_family_has_reference_values():
    assert {name.partition(":")[0] for name in LOG_W} | {"custom"} == set(SCHEDULE_KINDS)


@pytest.mark.parametrize("name", LOG_W)
def test_profile_matches_the_reference(name):
    assert schedule(name).log_w(X) == pytest.approx(LOG_W[name], abs=1e-9, rel=0)


@pytest.mark.parametrize("name", NAMES)
def test_profile_is_the_sum_of_the_fired_weights(name):
    built, k = schedule(name), np.arange(1, 80_001)
    thresholds, totals = built.thresholds(k), np.logaddexp.accumulate(built.log_weights(k))
    assert (np.diff(thresholds) > 0).all()
    np.testing.assert_allclose(built.log_w(thresholds), totals, rtol=1e-11, atol=1e-10)
    just_before = built.log_w(np.nextafter(thresholds, 0))
    np.testing.assert_allclose(just_before, [-np.inf, *totals[:-1]], rtol=1e-11, atol=1e-10)
    assert math.fsum(np.exp(built.log_weights(k) - thresholds)) <= 1


@pytest.mark.parametrize("name", NAMES)
def test_profile_rises_stays_below_x_and_has_its_exponent(name):
    built = schedule(name)
    x = np.concatenate(([0.0], np.geomspace(1e-3, 1e300, 3000)))
    log_w = built.log_w(x)
    assert (log_w[1:] >= log_w[:-1]).all()
    assert (log_w <= x).all()
    assert built.log_w([1e6, 1e12, 1e300]) / [1e6, 1e12, 1e300] == pytest.approx(
        built.rho, abs=3e-4
    )


@pytest.mark.parametrize("x", [3000.0, 1e6])
def test_profiles_far_out_match_high_precision_sums(x):
    with mpmath.workdps(40):
        n = int(x / mpmath.log(2))
        last = range(n - 200, n + 1)
        dyadic = mpmath.log(6 / mpmath.pi**2 * sum(mpmath.mpf(2) ** k / k**2 for k in last))
        c = 1 / mpmath.mpf("0.444018133274131")
        counted = mpmath.findroot(lambda u: u + 2 * mpmath.log(u) - mpmath.log(c) - x, x)
    assert schedule("weighted_dyadic").log_w(x) == pytest.approx(float(dyadic), abs=1e-9, rel=0)
    assert schedule("log_corrected").log_w(x) == pytest.approx(float(counted), abs=1e-9, rel=0)


@pytest.mark.parametrize("x", [17.0, 25.5, 33.0, 40.0])
def test_levels_are_counted_whole(x):
    with mpmath.workdps(40):
        count = int((mpmath.exp(x) / mpmath.zeta(1.5)) ** (1 / mpmath.mpf(1.5)))
    assert round(math.exp(schedule("power:0.5").log_w(x))) == count


@pytest.mark.parametrize(
    ("name", "first_level_without_c", "inverse_c"),
    [
        ("log_corrected", 1 / (10 * math.log(10) ** 2), 0.444018133274131),
        ("iterated_log", 1 / (16 * math.log(16) * math.log(math.log(16)) ** 2), 0.9916735401195),
        ("power:0.1", 1, float(mpmath.zeta("1.1"))),
    ],
)
def test_the_constant_spends_the_whole_budget(name, first_level_without_c, inverse_c):
    first_level = math.exp(-schedule(name).thresholds(1))
    assert first_level_without_c / first_level == pytest.approx(inverse_c, rel=1e-13)


@pytest.mark.parametrize("name", ["dyadic", "power:0.5", "log_corrected", "iterated_log"])
@pytest.mark.parametrize("count", [2, 3, 7, 20, 49, 100, 1000, 10**6])
def test_a_whole_count_rejects_at_its_own_level(name, count):
    built = schedule(name)
    assert built.threshold(1 / count) == built.thresholds(count)


@given(st.floats(1e-100, 0.999), st.integers(1, 40))
def test_anchored_rejects_at_its_anchors(alpha, size):
    built, harmonic = schedule(f"anchored:{size}", alpha), sum(1 / i for i in range(1, size + 1))
    for i in {1, size // 2 + 1, size}:
        expected = math.log(size * harmonic / (0.9 * alpha * i))
        assert built.threshold(alpha * i / size) == pytest.approx(expected, rel=1e-12)


def test_the_default_is_early_at_its_alpha_and_late_far_below_it():
    anchored, corrected = schedule("anchored"), schedule("log_corrected")
    assert anchored.threshold(0.05) < corrected.threshold(0.05)
    assert anchored.threshold(1e-4) > corrected.threshold(1e-4)


def test_custom_levels():
    assert custom((0.05, 20)).threshold(0.05) == -math.log(0.05)
    assert custom((0.03, 1 / 0.03)).threshold(0.03) == -math.log(0.03)
    assert custom((0.05, 19.999)).threshold(0.05) == math.inf
    tenths = custom(*((0.04 - k * 1e-5, 0.1) for k in range(200)))
    assert tenths.threshold(0.05) == tenths.thresholds(200)
    assert custom((0.1, 0), (0.01, 50)).log_w([3, 5]) == pytest.approx([-np.inf, math.log(50)])
    assert custom((0.1, 2), (0.01, 50)).budget == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("levels", "words"),
    [
        ([(0.05, 20), (0.01, 25)], "1.25"),
        ([(0.05, 20.000000001)], "1.00000000005"),
        ([(0.01, 1), (0.05, 1)], "level 2"),
        ([(0.05, -1)], "weight"),
        ([(0.05, math.nan)], "weight"),
        ([], "at least 1"),
    ],
)
def test_a_bad_custom_schedule_is_refused(levels, words):
    with pytest.raises(InvalidConfig, match=words):
        custom(*levels)


def test_any_penalty_makes_a_schedule_even_one_with_steps():
    def steps(log_k):
        return 2 * np.log(np.ceil(log_k))

    built = CountingSchedule(steps, lambda n: 1 / math.log(n), first=2)
    thresholds = built.thresholds(np.arange(1, 500_001))
    x = np.linspace(thresholds[0], thresholds[-1], 5000)
    counts = thresholds.searchsorted(x, side="right")
    assert (np.exp(built.log_w(x)).round() == counts).all()
    assert np.exp(-thresholds).sum() < 1


def test_a_penalty_that_would_overspend_is_refused():
    with pytest.raises(InvalidConfig, match="over budget"):
        CountingSchedule(lambda u: 2 * np.log(u), lambda n: 0.0, first=2)
    with pytest.raises(InvalidConfig, match="over budget"):
        CountingSchedule(np.log, lambda n: 1.0, first=2)
    with pytest.raises(InvalidConfig, match="must not decrease"):
        CountingSchedule(lambda u: -u, lambda n: 1.0)
