import numpy as np
import pytest

from tests.analysis.helpers import Run, ab

RNG = np.random.default_rng(1)
ARM, NOISE = RNG.integers(2, size=3000), RNG.normal(size=3000)


@pytest.mark.parametrize(
    ("test", "better", "effect", "role", "verdict"),
    [
        ({}, "higher", 1, "goal", "better"),
        ({}, "higher", -1, "goal", "worse"),
        ({}, "lower", 1, "goal", "worse"),
        ({}, "lower", -1, "goal", "better"),
        ({}, "higher", 0, "goal", "undecided"),
        ({"alternative": "greater"}, "higher", -1, "goal", "worse"),
        ({"alternative": "greater", "margin": 0.5}, "higher", 1, "goal", "better"),
        ({"alternative": "greater", "margin": -0.5}, "higher", 0, "guardrail", "safe"),
        ({"alternative": "less", "margin": 0.5}, "lower", 0, "guardrail", "safe"),
        ({"alternative": "less", "margin": 0.5}, "lower", 1, "guardrail", "harmed"),
        ({"alternative": "less", "margin": 0.5}, "lower", 0.5, "guardrail", "undecided"),
        ({"margin": 0.5}, "higher", 0.1, "goal", "different"),
        ({"margin": 0.5}, "higher", 1, "goal", "better"),
    ],
)
def test_a_stream_and_a_comparison_get_the_same_verdict(test, better, effect, role, verdict):
    value = NOISE + effect * ARM
    stream = Run({"test": test, "better": better}).feed(arm=ARM, value=value).view
    experiment = Run({"metrics": [{"name": "m", "better": better, **test}]}).feed(arm=ARM, m=value)
    for view in (stream, *experiment.view["comparisons"]):
        assert (view["role"], view["verdict"]) == (role, verdict)
        assert view["summary"].startswith(view["headline"] + " ")


def test_verdicts_without_a_finding():
    assert ab(ARM[:20], NOISE[:20]).view["verdict"] == "warming_up"
    assert Run({"test": {"kind": "external"}}).feed(value=[99]).view["verdict"] == "different"
    lopsided = ab(ARM, NOISE + ARM, allocation={"control": 4, "treatment": 1}).view
    assert (lopsided["rejected"], lopsided["verdict"]) == (True, "suspect")
    assert lopsided["headline"].startswith("Do not trust")


def test_a_name_that_reads_like_a_sentence_stays_in_the_headline():
    view = ab(ARM, NOISE + ARM, treatment="5 observations. B").view
    assert view["headline"].startswith("5 observations. B is better than control; decided at")


@pytest.mark.parametrize(
    ("correction", "alphas"),
    [("none", [0.05, 0.05]), ("fwer", [0.0375, 0.0125]), ("fdr", [0.025, 0.05])],
)
def test_each_comparison_says_its_alpha(correction, alphas):
    run = Run({"metrics": [{"name": "a", "weight": 3}, {"name": "b"}], "correction": correction})
    comparisons = run.feed(arm=ARM, a=NOISE + ARM, b=NOISE).view["comparisons"]
    assert [each["alpha"] for each in comparisons] == pytest.approx(alphas)
