import numpy as np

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
        "No evidence yet after 10,000 observations. That does not mean there is no effect"
    )
    assert "asymptotic 95% interval" in summary


def test_a_guardrail_claims_its_margin_and_no_winner():
    summary = ab(ARM, CONVERTED, alternative="greater", margin=-0.05).view["summary"]
    assert summary.startswith(
        "treatment minus control is above the margin of -5 percentage points;"
    )
    assert "lower bound" in summary


def test_one_sample_and_a_faded_lead():
    run = Run({"test": {"kind": "gaussian", "mean": 10, "planned_n": 10}}).feed(value=[2, 18])
    assert run.view["summary"].startswith(
        "The mean is below the null's; decided at 1 observation. "
        "The difference then was -8 (95% interval -11.7 to -4.3), or -80% relative."
    )
    assert "the lead is less clear: +0" in run.view["summary"]


def test_a_one_sided_test_reports_harm():
    harmed = CONVERTED & (ARM == 0)
    for margin, claim in [(0, ";"), (-0.01, " by more than the margin of 1 percentage point;")]:
        summary = ab(ARM, harmed, alternative="greater", margin=margin).view["summary"]
        assert summary.startswith(f"treatment is worse than control{claim} shown at row ")


def test_harm_that_a_one_sided_test_cannot_report_does_not_read_as_no_effect():
    run = Run({"test": {"kind": "gaussian", "alternative": "greater"}}).feed(value=[-5.0] * 100)
    assert "This one-sided test would not report the opposite" in run.view["summary"]
