"""Seeded simulations of the `ab` test, looking after every row."""

import math

import numpy as np
import pytest

from waitstream.analysis.engines.aggregator import start_track, step
from waitstream.stats.scores import AB

pytestmark = pytest.mark.slow

THRESHOLD = -math.log(0.045)


def track(test, z, y, **extra):
    share = np.full(len(z), test.treatment_share)
    rows = {"arm": z * 1.0, "value": y * 1.0, "treatment_share": share, **extra}
    return step(test, start_track(test), rows)


def two_arms(share, **options):
    return AB.parse({"allocation": {"control": 1 - share, "treatment": share}, **options})


OUTCOMES = {
    "rare": lambda rng, n: rng.random(n) < 0.005,
    "heavy": lambda rng, n: rng.pareto(1.1, n) * (rng.random(n) < 0.05),
    "drifting": lambda rng, n: rng.random(n) < np.linspace(0.4, 0.02, n),
    "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "ordinary": lambda rng, n: rng.normal(size=n),
}


@pytest.mark.parametrize("share", [0.5, 0.1])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_false_alarms_stay_within_alpha(outcome, share):
    rng, test, n = np.random.default_rng(1), two_arms(share, planned_n=500), 3000
    n *= 4 if outcome == "rare" else 1
    tracks = [track(test, rng.random(n) < share, OUTCOMES[outcome](rng, n)) for _ in range(300)]
    assert all(each.track["score"] is not None for each in tracks)
    maxima = np.array([each.track["running_max"] for each in tracks])
    assert (maxima >= THRESHOLD).mean() <= 0.05
    assert (maxima >= math.log(5)).mean() <= 0.2


@pytest.mark.parametrize("variant", ["covariate", "denominator"])
def test_variants_keep_the_rate_under_drift(variant):
    rng, test, n, alarms = np.random.default_rng(2), two_arms(0.1, **{variant: "x"}), 10_000, 0
    for _ in range(200):
        x = rng.poisson(rng.lognormal(size=n)) * 1.0
        y = rng.poisson(x * np.linspace(2, 0.2, n))
        alarms += (
            track(test, rng.random(n) < 0.1, y, **{variant: x}).crossing(THRESHOLD) is not None
        )
    assert alarms <= 0.05 * 200


def test_the_score_grows_at_nearly_the_optimal_rate():
    def kl(p, q):
        return p * math.log(p / q) + (1 - p) * math.log((1 - p) / (1 - q))

    rng, n = np.random.default_rng(3), 400_000
    z = rng.random(n) < 0.5
    score = track(two_arms(0.5), z, rng.random(n) < 0.1 + 0.1 * z).track["score"]
    assert 0.9 < score / n / (kl(0.2, 0.15) / 2 + kl(0.1, 0.15) / 2) < 1.05


def test_a_covariate_shortens_the_test_and_an_outlier_in_it_costs_no_more_than_that():
    rng, n, sizes = np.random.default_rng(4), 20_000, []
    plain, adjusted = (two_arms(0.5, planned_n=4000, covariate=name) for name in (None, "c"))
    for _ in range(100):
        z, c = rng.random(n) < 0.5, rng.normal(size=n)
        y = 0.7 * c + math.sqrt(0.51) * rng.normal(size=n) + 0.0886 * z  # 80% power at 4,000.
        stray = c + 1e6 * (np.arange(n) == 80)
        runs = [track(plain, z, y), *(track(adjusted, z, y, covariate=own) for own in (c, stray))]
        sizes.append([each.crossing(THRESHOLD) or n for each in runs])
    without, with_covariate, with_outlier = np.mean(sizes, axis=0)
    print(f"\nwith a covariate: {with_covariate / without:.2f} of the rows")
    assert with_covariate <= 0.6 * without
    assert with_outlier <= 1.02 * without


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_a_ratios_interval_covers_when_treatment_moves_the_denominator(share):
    rng, test, n = np.random.default_rng(5), two_arms(share, denominator="d"), 40_000
    estimates = []
    for _ in range(60):
        z = rng.random(n) < share
        d = rng.poisson(np.where(z, 6, 3))
        y = rng.binomial(d, np.where(z, 0.25, 0.2))
        state = track(test, z, y, denominator=d * 1.0).track["test"]
        estimates.append(test.estimate(state, THRESHOLD))
    for part, truth in (("absolute", 0.05), ("relative", 0.25)):
        intervals = [getattr(estimate, part) for estimate in estimates]
        assert np.mean([each["lower"] < truth < each["upper"] for each in intervals]) >= 0.95
        assert np.mean([each["estimate"] for each in intervals]) == pytest.approx(truth, rel=0.03)


def test_a_guardrail_at_its_margin_keeps_the_rate():
    rng, test, n = (
        np.random.default_rng(6),
        two_arms(0.5, alternative="greater", margin=-0.02),
        15_000,
    )
    arms = [rng.random(n) < 0.5 for _ in range(300)]
    tracks = [track(test, z, rng.random(n) < 0.2 - 0.02 * z) for z in arms]
    assert np.mean([each.track["running_max"] >= THRESHOLD for each in tracks]) <= 0.05


def test_a_covariate_keeps_a_ratio_exact_and_narrows_its_interval_around_the_truth():
    rng, n, alarms, found = np.random.default_rng(7), 2000, 0, []
    tests = [two_arms(0.2, planned_n=n, denominator="d", covariate=c) for c in (None, "c")]
    for _ in range(300):
        z, d, habit = rng.random(n) < 0.2, 1.0 + rng.poisson(3, n), rng.uniform(0.1, 2, n)
        y, extra = rng.poisson(d * habit), {"denominator": d, "covariate": habit}
        alarms += track(tests[1], z, y, **extra).crossing(THRESHOLD) is not None
        lifted = [track(test, z, y + 0.1 * z * d, **extra).track["test"] for test in tests]
        found.append([tests[0].estimate(each, None).absolute["estimate"] for each in lifted])
    (_, mean), (plain, adjusted) = np.mean(found, axis=0), np.std(found, axis=0)
    assert alarms <= 0.05 * 300
    assert mean == pytest.approx(0.1, abs=3 * adjusted / math.sqrt(300))
    assert adjusted < 0.8 * plain
