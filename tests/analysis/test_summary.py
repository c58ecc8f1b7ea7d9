import re

import numpy as np
import pytest

from tests.analysis.helpers import Run, ab

ARM = np.tile([0, 1, 1, 0], 2500)
CONVERTED = np.arange(10_000) // 4 % 10 < 2


def test_rates_are_given_in_points_and_other_means_as_they_are():
    rates, amounts = ab(ARM, CONVERTED).view, ab(ARM, CONVERTED * 2.0).view
    assert (rates["binary"], amounts["binary"]) == (True, False)
    assert "percentage points" in rates["summary"]
    assert "percentage points" not in amounts["summary"]


def test_no_evidence_never_reads_as_no_effect():
    summary = ab(ARM, CONVERTED).view["summary"]
    assert summary.startswith(
        "No evidence yet after 10,000 units. That does not mean there is no effect"
    )
    assert "asymptotic 95% interval" in summary


def test_a_guardrail_claims_its_margin_and_no_winner():
    summary = ab(ARM, CONVERTED, alternative="greater", margin=-0.05).view["summary"]
    assert summary.startswith(
        "treatment minus control is above the margin of -5 percentage points. That was decided at"
    )
    assert "lower bound" in summary


def test_one_sample_and_a_faded_lead():
    run = Run({"test": {"kind": "gaussian", "mean": 10, "planned_n": 10}}).feed(value=[2, 18])
    assert run.view["summary"].startswith(
        "The mean is below the null's; decided at 1 unit. "
        "The difference then was -8 (95% interval -11.7 to -4.3), or -80% relative."
    )
    assert "the lead is less clear: 0 (" in run.view["summary"]


def test_a_one_sided_test_reports_harm():
    harmed = CONVERTED & (ARM == 0)
    for margin, claim in [(0, ";"), (-0.01, " by over the margin of 1 percentage point. That was")]:
        summary = ab(ARM, harmed, alternative="greater", margin=margin).view["summary"]
        assert summary.startswith(f"treatment is worse than control{claim} shown at row ")


def test_harm_that_a_one_sided_test_cannot_report_does_not_read_as_no_effect():
    run = Run({"test": {"kind": "gaussian", "alternative": "greater"}}).feed(value=[-5.0] * 100)
    assert "This one-sided test would not report the opposite" in run.view["summary"]


@pytest.mark.parametrize("seed", range(12))
def test_a_headline_is_short_and_quotes_one_figure_as_its_comparison_does(seed):
    rng = np.random.default_rng(seed)
    metrics = [
        {"name": "orders", "worthwhile": 0.3},
        {"name": "visits", "alternative": "greater", "worthwhile": 0.3},
        {"name": "errors", "role": "guardrail", "margin": 0.1},
        {"name": "returns", "role": "guardrail", "relative_margin": 0.4},
    ]
    arms = ["control", *"abcde"[: 1 + seed % 5]]
    config = {"metrics": metrics, "allocation": dict.fromkeys(arms, 1)}
    codes = rng.integers(len(arms), size=3000 * len(arms))
    run = Run(config | {"deadline": len(codes)} if seed % 2 else config)
    effects = {each["name"]: rng.choice([0, 0, 0, 0.2, -0.1], len(arms)) for each in metrics}
    rates = {name: 0.25 + own[codes] * (codes > 0) for name, own in effects.items()}
    view = run.feed(
        arm=codes, **{name: rng.random(len(codes)) < rates[name] for name in rates}
    ).view
    advice = view["recommendation"]
    for each in (view, advice, *view["comparisons"]):
        assert len(each["headline"].split()) <= 15
        assert len(re.findall(r"\d[\d,.]*", each["headline"])) <= 1
        assert each["summary"].startswith(each["headline"])
    quoted = re.findall(r"\(([+-][^)]*)\)", advice["summary"])
    assert set(quoted) <= {each["figure"]["text"] for each in view["comparisons"]}
    for each in view["comparisons"]:
        assert "95% " in each["summary"]
        assert each["effect"]["level"] == pytest.approx(1 - 0.05 / 4 / (len(arms) - 1))


def test_a_harmed_guardrail_is_shown_past_its_margin_until_the_harm_fades():
    run = ab(ARM[:400], ARM[:400] * (np.arange(400) // 4 % 2), alternative="less", margin=0.05)
    assert (run.view["label"], run.view["figure"]["text"]) == ("harmed", "+50 percentage points")
    assert 0.05 < run.view["figure"]["lower"] < 0.5
    view = run.feed(arm=ARM, value=CONVERTED).view
    assert (view["label"], view["figure"]["text"]) == (
        "harmed, since faded",
        "+1.92 percentage points",
    )
