"""Inputs whose right numbers could still be read wrongly."""

import re

import numpy as np
import pytest

import waitstream
from tests.analysis.helpers import Run, ab
from tests.support import commands


def codes(state):
    return {warning["code"]: warning["message"] for warning in state["warnings"]}


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def analyze(tmp_path):
    def run(flags="", **columns):
        columns["arm"] = np.take(["control", "treatment"], columns["arm"])
        rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
        (tmp_path / "rows.csv").write_text("\n".join([",".join(columns), *rows]))
        result = commands.run("analyze", str(tmp_path / "rows.csv"), *flags.split())
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


def test_a_cap_does_not_bend_a_ratio(analyze, rng):
    arm = rng.integers(2, size=3000)
    orders = 1 + rng.poisson(1 + arm)
    rows, flags = {"arm": arm, "value": 20 * orders, "orders": orders}, "--denominator orders"
    assert analyze(f"{flags} --cap 60", **rows).startswith("Keep testing")


def test_the_difference_that_leads_is_that_of_the_means(rng):
    arm, value = rng.integers(2, size=2000), rng.normal(5, size=2000)
    arm[:8], value[0] = 0, 1500
    view, plain = ab(arm, value).view, value[arm == 1].mean() - value[arm == 0].mean()
    assert view["effect"]["estimate"] > 0 > plain
    expected = {"estimate": plain, "relative": plain / value[arm == 0].mean()}
    assert view["effect"]["observed"] == pytest.approx(expected)
    assert f"so far is {plain:.3g} (" in view["summary"]


def test_an_adjusted_difference_leads_where_it_is_the_right_one(rng):
    share = np.repeat([0.1, 0.9], 1000)
    arm, before = rng.random(2000) < share, rng.normal(size=2000)
    ramp = ab(arm, before + 10 * share, columns={"treatment_share": share}).view
    cuped = ab(
        rng.integers(2, size=2000), before, covariate="c", columns={"covariate": before}
    ).view
    for view, name, words in (ramp, "ramp", "changing split"), (cuped, "covariate", "covariate"):
        assert view["effect"]["adjusted_for"] == name
        assert f"is {view['effect']['estimate']:+.3g} (" in view["summary"]
        assert f"adjusted for the {words}" in view["summary"]


def test_a_reversed_lead_is_said_first(analyze, rng):
    arm = rng.integers(2, size=5000)
    value = rng.random(5000) < 0.3 + arm * np.where(np.arange(5000) < 1000, 0.25, -0.1)
    control, treatment = (f"{value[arm == code].mean():.1%}" for code in (0, 1))
    lead = f"control is now ahead of treatment. It has {control} against {treatment}."
    assert ab(arm, value).view["summary"].startswith(lead)
    first, second = analyze(arm=arm, value=1 * value).splitlines()[:2]
    assert first.startswith("Review treatment: ")
    assert "effect on the outcome (now -" in first
    assert second.startswith(lead)


def test_a_small_test_is_told_of_deadlines_whatever_its_result(analyze, rng):
    arm = rng.integers(2, size=400)
    rows = {"arm": arm, "value": 1 * (rng.random(400) < 0.13 + 0.17 * arm)}
    for own in (rows, {"arm": arm, "value": arm}):
        assert re.search("tuned for 25,000 units and has 400.*as the deadline", analyze(**own))
    followed = analyze("--deadline 400", **rows)
    assert followed.startswith("Ship treatment")
    assert "tuned" not in followed
    stream = waitstream.Stream()
    assert not stream.observe(arm="control", value=1)["stream"]["warnings"]
    assert "tuned_for_more" in codes(stream.close())
    with pytest.raises(waitstream.InvalidObservations, match="closed"):
        stream.observe(arm="control", value=1)


def test_an_alarm_with_even_totals_blames_the_order(rng):
    arm = rng.random(3000) < np.repeat([0.35, 0.65], 1500)
    for run in (ab(arm, 0), Run({"metrics": [{"name": "m"}]}).feed(arm=arm, m=0)):
        assert "totals fit" in codes(run.view)["split_alarm"]
        assert "do not match" not in run.view["summary"]
    assert "do not match" in ab(arm[:1500], 0).view["summary"]


def test_daily_totals_are_named(analyze, rng):
    rows = {"arm": np.resize([0, 1], 28), "value": rng.binomial(5000, 0.1, 28), "n": [5000] * 28}
    assert re.search("look like totals.*ab_summary", analyze("--denominator n", **rows))
    assert "totals" not in analyze("--denominator n", **rows | {"n": [3] * 28})


def test_a_ratio_over_nothing_is_undefined(rng):
    arm = rng.integers(2, size=300)
    view = ab(arm, rng.poisson(3, 300), denominator="d", columns={"denominator": 3 - 3 * arm}).view
    assert codes(view)["ratio_undefined"].startswith("The ratio of treatment is undefined")
    assert "rejected" not in view["summary"]


def test_a_large_refund_is_met_by_a_floor(analyze, rng):
    rows = {"arm": rng.integers(2, size=300), "value": rng.normal(10, 5, 300)}
    rows["value"][150] = -5000
    assert "choose a floor" in analyze("--cap 30", **rows)
    assert "of the variance" not in analyze("--cap 30 --floor -10", **rows)


def test_a_metric_that_skipped_rows_counts_its_own(rng):
    arm, noise = rng.integers(2, size=4200), rng.normal(size=4200)
    noise[np.arange(4200) % 3 > 0] = np.nan
    run = Run({"metrics": [{"name": "a"}, {"name": "b"}]}).feed(arm=arm, a=noise, b=noise + arm)
    flat, rising = run.view["comparisons"]
    assert flat["headline"] == "No evidence yet after 1,400 units."
    row = rising["discovered_at"]
    assert f"{(row + 2) // 3:,} units (row {row:,} of the experiment)" in rising["summary"]


def test_a_metric_that_one_arm_lacks_more_often_puts_the_advice_in_doubt(rng):
    arm, value = rng.integers(2, size=4000), rng.normal(size=4000)
    for missing, is_biased in ((arm * value < 0, True), (rng.random(4000) < 0.4, False)):
        rows = {"arm": arm, "a": value + arm, "b": np.where(missing, np.nan, value)}
        view = Run({"metrics": [{"name": "a"}, {"name": "b"}]}).feed(**rows).view
        whole, gappy = map(codes, view["comparisons"])
        assert (whole, "rows_depend_on_arm" in gappy) == ({}, is_biased)
        assert (view["recommendation"]["action"] == "review") == is_biased
        if is_biased:
            assert "lack a value for b at different rates" in gappy["rows_depend_on_arm"]


def test_a_metric_that_starts_with_a_new_split_is_not_blamed(rng):
    share = np.repeat([0.1, 0.5], 2000)
    rows = {"arm": rng.random(4000) < share, "share_control": 1 - share, "share_treatment": share}
    run = Run({"metrics": [{"name": "a"}, {"name": "b"}]})
    run.feed(**rows, a=1, b=np.where(share == 0.5, rng.normal(size=4000), np.nan))
    assert codes(run.view["comparisons"][1]) == {}


def test_segments_that_treatment_moves_or_that_never_occur(analyze, rng):
    arm = rng.integers(2, size=3000)
    plan = np.where(rng.random(3000) < 0.2 + 0.2 * arm, "paid", "free")
    rows = {"arm": arm, "value": rng.normal(size=3000), "plan": plan}
    text = analyze("--segment plan=paid,fre", **rows)
    assert re.search(r"\(plan paid\).*plan must be fixed before assignment", text)
    assert 'has had "fre" as its plan' in text
    assert "Warning" not in analyze(
        "--segment plan=paid --planned-n 1000", **rows | {"plan": rng.permutation(plan)}
    )


def test_a_margin_or_a_side_that_was_meant_otherwise(analyze, rng):
    arm = rng.integers(2, size=3000)
    rows = {"arm": arm, "value": 1 * (rng.random(3000) < 0.3 - 0.1 * arm)}
    points = analyze("--alternative greater --margin -1", **rows)
    assert points.startswith("Review")
    assert analyze("--alternative less", **rows).startswith("Ship")
    assert "outcome (under 500%) is too small" in analyze(
        "--worthwhile 5", arm=arm, value=rng.normal(9, size=3000)
    )


def test_a_closed_experiment_says_so_and_warns_once_of_its_size(analyze, rng):
    rows = {"arm": rng.integers(2, size=300), "a": rng.normal(size=300), "b": [0] * 300}
    text = analyze("--value a --value b --close", **rows)
    assert (text.count("  no decision"), text.count("is tuned for"), "yet" in text) == (2, 1, False)


def test_a_key_that_a_configuration_repeats():
    result = commands.run("analyze", __file__, "--config", '{"alpha":0.1,"alpha":0.2}')
    assert '"alpha" is given twice' in str(result.exception)


def test_a_report_leads_with_the_recommendation(analyze, rng):
    arm, phone = rng.integers(2, size=4000), rng.random(4000) < 0.5
    rows = {"arm": arm, "value": rng.normal(50, 5, 4000), "os": np.where(phone, "iOS", "web")}
    assert analyze("--close", **rows).startswith("Inconclusive for treatment")
    assert analyze("--worthwhile 0.05", **rows).startswith("Give up on treatment")
    rows["value"] += 3 * arm * phone
    text = analyze("--segment os=ios,web --above 50", **rows)
    assert text.startswith("Ship treatment: it is better on value (+")
    assert re.search(r"\(os ios\) +treatment +better", text)
    assert re.search(r"\(os web\) +treatment +no evidence yet", text)
