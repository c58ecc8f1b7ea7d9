"""A deadline in a configuration, and in an experiment."""

import math

import numpy as np
import pytest

from tests.analysis.helpers import Run, assert_alike
from waitstream.analysis.config import ExperimentConfig, StreamConfig
from waitstream.errors import InvalidConfig

METRICS = [{"name": "m"}]


def test_a_deadline_sets_other_defaults_and_yields_to_what_is_given():
    def settings(**config):
        dumped = StreamConfig.parse(config).model_dump(mode="json")
        assert StreamConfig.parse(dumped).model_dump(mode="json") == dumped
        return (
            dumped["method_version"],
            dumped["test"]["planned_n"],
            dumped["schedule"].get("share"),
        )

    assert settings(test={"deadline": 9e3}) == (2, 9000, 0.98)
    assert settings(test={"deadline": 9000, "planned_n": 25_000}, schedule={"share": 0.9}) == (
        2,
        25_000,
        0.9,
    )
    assert settings(test={"deadline": 9000}, schedule={"kind": "dyadic"}) == (2, 9000, None)
    assert settings(method_version=2) == settings() == (2, 25_000, 0.9)


@pytest.mark.parametrize(
    "deadline", [0, -5, 2.5, "0d", "7 days", "20270201", "2027-13-01", "", True, math.inf, [1]]
)
def test_a_deadline_is_rows_a_date_or_a_duration(deadline):
    words = "deadline: must be a positive whole number of rows"
    with pytest.raises(InvalidConfig, match=words):
        StreamConfig.parse({"test": {"deadline": deadline}})
    for config in ({"deadline": deadline}, {"metrics": [{"name": "m", "deadline": deadline}]}):
        with pytest.raises(InvalidConfig, match=words):
            ExperimentConfig.parse({"metrics": METRICS, **config})


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"method_version": 1}, "leave out `method_version`"),
        ({"metrics": METRICS, "method_version": 1}, "leave out `method_version`"),
        ({"test": {"margin": 1, "relative_margin": 0.1}}, "not both"),
        ({"test": {"relative_margin": -1}}, "greater than -1"),
        ({"test": {"planned_n": None}}, "cannot be null"),
        ({"test": {"kind": "ab_summary", "deadline": 9}}, "belongs in a `test` of kind `ab`"),
        ({"deadline": 9}, "belongs in a `test` of kind `ab`"),
        ({"metrics": [{"name": "m", "planned_n": None}]}, "cannot be null"),
    ],
)
def test_options_that_do_not_go_together_are_refused(config, words):
    with pytest.raises(InvalidConfig, match=words):
        Run(config)


def test_a_comparisons_deadline_is_its_arms_share_rounded_up():
    metrics = [{"name": "m"}, {"name": "own", "deadline": 101}]
    allocation = {"control": 0.1, "a": 0.2, "b": 0.7}
    view = Run({"allocation": allocation, "metrics": metrics, "deadline": 1000}).view
    assert [each["deadline"]["n"] for each in view["comparisons"]] == [300, 31, 800, 81]
    assert (view["deadline"]["n"], view["deadline"]["reached"]) == (1000, False)
    assert Run(view["config"]).view == view


@pytest.mark.parametrize(
    ("correction", "stream"),
    [
        ("none", {"alpha": 0.05}),
        ("fwer", {"alpha": 0.05 / 4}),
        # The first of e-BH's four thresholds, with 1 + 1/2 + 1/3 + 1/4 = 25/12.
        ("fdr", {"alpha": 0.05 / 4, "schedule": {"share": 0.98 * 12 / 25}}),
    ],
)
def test_each_comparison_is_a_stream_of_its_own_rows(correction, stream):
    rng = np.random.default_rng(1)
    arm = rng.choice(3, 2400, p=[0.5, 0.25, 0.25])
    values = {"m": rng.normal(size=2400) + 0.3 * (arm == 1), "sparse": rng.normal(size=2400)}
    values["sparse"][rng.random(2400) < 0.5] = math.nan
    config = {
        "allocation": {"control": 2, "a": 1, "b": 1},
        "metrics": [{"name": "m"}, {"name": "sparse", "deadline": 1000}],
        "deadline": 2000,
        "correction": correction,
    }
    run = Run(config).feed([1, 250], arm=arm, **values)
    assert_alike(run.state, Run(config).feed(arm=arm, **values).state)
    assert run.view["deadline"]["reached"]
    assert [each["discovered"] for each in run.view["comparisons"]] == [True, False, False, False]
    for index, comparison in enumerate(run.view["comparisons"]):
        y, code = values[comparison["metric"]], 1 + index // 2
        own = ((arm == 0) | (arm == code)) & ~np.isnan(y)
        test = {"allocation": {"control": 2, "treatment": 1}, "deadline": [1500, 750][index % 2]}
        alone = Run({"test": test, **stream}).feed(arm=arm[own] == code, value=y[own]).view
        for key in ("t", "score", "running_max", "base_e_value", "effect", "verdict"):
            assert_alike(comparison[key], alone[key])
        for key, value in comparison["deadline"].items():
            assert_alike(value, alone["deadline"][key])


@pytest.mark.parametrize(
    ("test", "value", "expected"),
    [
        ({"kind": "gaussian", "effect": 1}, 0.0, math.exp(-0.5)),
        ({"kind": "gaussian", "effect": 1}, 1e4, None),
        ({"kind": "external"}, 3.0, 3.0),
        ({"kind": "external", "scale": "p_value"}, 0.5, None),
    ],
)
def test_the_base_e_value_is_that_of_an_e_process(test, value, expected):
    run = Run({"test": test})
    assert run.view["base_e_value"] is None
    assert_alike(run.feed(value=[value]).view["base_e_value"], expected)
