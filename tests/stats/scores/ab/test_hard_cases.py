"""Inputs on which other engines crash, or decide without evidence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.analysis.helpers import Run, ab, assert_alike


def experiment(seed, n, lift=0.0, share=0.5):
    rng = np.random.default_rng(seed)
    z = rng.random(n) < share
    return z, rng.normal(size=n) + lift * z


@pytest.mark.parametrize(
    ("z", "y"),
    [
        ([0, 1], [3.0, 900.0]),
        ([0, 1] * 2000, [7.0] * 4000),
        ([0, 1] * 2000, [0.0] * 4000),
        ([0] * 4000, np.arange(4000.0)),
        ([1] * 4000, np.arange(4000.0)),
        ([0, 1] * 30, [1, 0] + [0] * 58),
    ],
    ids=["one each", "constant", "no events", "only control", "only treatment", "one event"],
)
def test_no_decision_without_evidence(z, y):
    view = ab(z, y).view
    assert (view["status"], view["score"], view["e_value"]) == ("warming_up", None, 0)
    assert view["effect"] is None or view["effect"]["lower"] is None


def test_a_constant_metric_says_why_it_never_starts():
    assert ab([0, 1] * 600, [7.0] * 1200).warnings == ["few_changes"]


def test_an_arm_whose_conversions_stop_is_detected():
    z, noise = experiment(1, 6000)
    view = ab(z, (noise > 1.28) & ~z).view
    assert (view["decision"]["direction"], view["arms"]["treatment"]["mean"]) == ("less", 0)
    assert view["effect"]["relative"]["estimate"] == pytest.approx(-1, abs=0.05)
    assert view["summary"].startswith("treatment is worse than control; decided at")


def test_lower_can_be_better():
    z, y = experiment(1, 3000, lift=-1)
    summary = Run({"better": "lower"}).feed(arm=z, value=y).view["summary"]
    assert summary.startswith("treatment is better than control")


@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1e-90, 0), (1e90, 0), (-2.54, -1e9)])
def test_offset_and_unit_do_not_change_the_score(scale, shift):
    z, y = experiment(2, 50_000, lift=0.05)
    plain, moved = ab(z, y).view, ab(z, scale * y + shift, sizes=[999]).view
    assert moved["score"] == pytest.approx(plain["score"], abs=1e-5)
    assert moved["threshold_time"] == plain["threshold_time"] is not None


@pytest.mark.parametrize("position", [0, 1, 20])
def test_an_early_outlier_does_not_hide_a_lift(position):
    z, y = experiment(3, 200_000, lift=0.2)
    y[position] = 1000
    run = ab(z, y)
    assert run.view["decision"]["direction"] == "greater"
    assert run.state["comparisons"][0]["track"]["test"]["kappa"] < 2 * 0.25 * 2500


def test_an_outlier_that_swamps_the_test_is_pointed_out_and_a_cap_cures_it():
    z, y = experiment(3, 20_000, lift=0.2)
    y[5] = 1e9
    assert ab(z, y).warnings == ["outlier_dominates"]
    assert ab(z, y, cap=10).view["decision"]["direction"] == "greater"


def test_a_negative_baseline_keeps_the_sign_of_the_relative_effect():
    z, y = experiment(4, 40_000, lift=1)
    relative = ab(z, y - 10).view["effect"]["relative"]
    assert 0.09 < relative["lower"] < 0.1 < relative["upper"] < 0.11


@pytest.mark.parametrize(
    "outcome",
    [
        lambda z, y: z * np.abs(y),
        lambda z, y: np.where(z, 1.0, -1.0) + y / 10,
        lambda z, y: np.where(z, 1 + np.abs(y), y - y[~z].mean()),
    ],
    ids=["all zero", "opposite signs", "cancels to zero"],
)
def test_no_relative_effect_without_a_baseline(outcome):
    z, y = experiment(5, 2000)
    effect = ab(z, outcome(z, y)).view["effect"]
    assert (effect["estimate"] > 0, effect["relative"]) == (True, None)


def test_a_relative_end_is_null_where_the_baseline_could_vanish():
    z, y = experiment(6, 300)
    effect = ab(z, y - np.where(z, y[z].mean(), y[~z].mean()) + 0.1).view["effect"]
    assert effect["upper"] > 0.2
    assert effect["relative"]["upper"] is None
    assert effect["relative"]["lower"] < 0


def ramp(seed, lift):
    shares = np.repeat([0.1, 0.5], 30_000)
    rng = np.random.default_rng(seed)
    z = rng.random(len(shares)) < shares
    y = rng.random(len(shares)) < np.repeat([0.3, 0.1], 30_000) + lift * z
    return ab(z, y, columns={"treatment_share": shares}).view


def test_a_ramp_while_the_base_rate_drops_has_no_alarm_and_no_winner():
    view = ramp(7, lift=0)
    assert view["arms"]["treatment"]["mean"] < view["arms"]["control"]["mean"] - 0.05
    assert (view["rejected"], view["split"]["alarm"]) == (False, False)
    assert [warning["code"] for warning in view["warnings"]] == ["means_not_comparable"]


def test_the_effect_stays_right_under_a_ramp():
    effect = ramp(7, lift=0.05)["effect"]
    assert 0.02 < effect["lower"] < 0.05 < effect["upper"] < 0.08


def test_a_start_at_one_percent_does_not_blunt_the_rest():
    def rows_at_even_split(seed, slow_start):
        shares = np.repeat([0.01, 0.5], [slow_start, 30_000])
        z, y = experiment(seed, len(shares), lift=0.1, share=shares)
        return ab(z, y, columns={"treatment_share": shares}).view["threshold_time"] - slow_start

    after_start = np.median([rows_at_even_split(seed, 5000) for seed in range(30)])
    assert after_start < 1.2 * np.median([rows_at_even_split(seed, 0) for seed in range(30)])


@pytest.mark.parametrize(
    "options",
    [{}, {"alternative": "greater", "margin": -0.2}, {"alternative": "less", "margin": 1}],
)
def test_the_interval_first_excludes_the_null_at_the_rejection(options):
    run = ab(*experiment(8, 1000, lift=0.4), planned_n=1000, **options)
    null = options.get("margin", 0)
    excluding = [
        point["t"]
        for point in run.history()
        if (effect := point["effect"])
        and ((effect["lower"] or -np.inf) > null or (effect["upper"] or np.inf) < null)
    ]
    then = run.view["decision"]["effect"]
    assert excluding[0] >= run.view["threshold_time"]
    assert then["upper"] <= null if null > 0 else then["lower"] >= null


def test_a_reversed_effect_is_pointed_out():
    z, y = experiment(9, 20_000)
    assert ab(z, y + z * np.repeat([1, -1], [2000, 18_000])).warnings == ["effect_reversed"]


EXTREME = st.sampled_from([0, 1, -1, 5e-324, 1e-200, 1e-100, 1e100, -1e100])


@pytest.mark.parametrize("variant", [{}, {"covariate": "c"}, {"denominator": "d"}], ids=str)
@given(
    pool=st.lists(EXTREME, min_size=2, max_size=4),
    other=st.lists(EXTREME, min_size=1, max_size=3),
    share=st.sampled_from([0.5, 1e-300]),
    margin=st.sampled_from([0, 1e100]),
)
@pytest.mark.slow
def test_extreme_values_give_finite_numbers_in_any_batching(variant, pool, other, share, margin):
    rng = np.random.default_rng(10)
    z, y, extra = rng.integers(0, 2, 120), rng.choice(pool, 120), rng.choice(other, 120)
    columns = {"covariate": extra, "denominator": np.abs(extra), "treatment_share": share}
    whole, single = (
        ab(z, y, sizes=sizes, columns=columns, margin=margin, **variant) for sizes in ([120], [1])
    )
    assert_alike(whole.view, single.view)
