import math

import pytest

from waitstream.analysis.config import ExperimentConfig, StreamConfig
from waitstream.errors import InvalidConfig

METRIC = [{"name": "m"}]


def test_defaults_are_filled_in_and_equal_their_spelt_out_form():
    dumped = StreamConfig.parse({}).model_dump(mode="json")
    assert dumped["test"]["allocation"] == {"control": 1, "treatment": 1}
    assert (dumped["test"]["planned_n"], dumped["schedule"]["share"]) == (25_000, 0.9)
    assert StreamConfig.parse(dumped) == StreamConfig.parse({})
    assert StreamConfig.parse({"test": {"planned_n": 25e3}}) == StreamConfig.parse({})
    assert StreamConfig.parse({"alpha": 0.01}) != StreamConfig.parse({})


def test_the_treatment_follows_from_the_allocation():
    config = StreamConfig.parse({"test": {"control": "old", "allocation": {"new": 1, "old": 9}}})
    assert (config.test.arms, config.test.treatment_share) == (("old", "new"), 0.1)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ([], "must be an object"),
        ({"alhpa": 0.05}, "alhpa: unknown field"),
        ({"alpha": 0}, "alpha"),
        ({"alpha": math.nan}, "alpha"),
        ({"alpha": "0.05"}, "alpha"),
        ({"method_version": 3}, "method_version"),
        ({"test": 5}, "test: must be an object"),
        ({"test": {"kind": "t"}}, "test: unknown kind 't'; use one of 'ab'"),
        ({"test": {"planed_n": 5}}, "test.planed_n: unknown field"),
        ({"test": {"planned_n": True}}, "test.planned_n"),
        ({"test": {"control": "x", "treatment": "x"}}, "test: control and treatment"),
        ({"test": {"control": "a\0"}}, "control characters"),
        ({"test": {"control": "\ud800"}}, "test.control"),
        ({"test": {"control": []}}, "test.control"),
        ({"test": {"allocation": {"a": 1, "b": 1}}}, "each of the arms"),
        ({"test": {"allocation": {}}}, "each of the arms"),
        ({"test": {"allocation": {"control": 1, "treatment": 0}}}, "test.allocation.treatment"),
        ({"test": {"covariate": "x", "denominator": "x"}}, "not the denominator"),
        ({"test": {"covariate": "value"}}, "another name"),
        ({"test": {"cap": 1e200}}, "test.cap"),
        ({"test": {"kind": "gaussian", "effect": 0}}, "effect"),
        ({"test": {"kind": "gaussian", "effect": 10**400}}, "effect"),
        ({"test": {"kind": "gaussian", "effect": 1, "alternative": "less"}}, "'greater'"),
        ({"schedule": {"kind": "custom"}}, "schedule.levels: Field required"),
        ({"schedule": {"kind": "log_corrected", "p": 1}}, "schedule.p"),
    ],
)
def test_a_bad_stream_names_its_fault(config, words):
    with pytest.raises(InvalidConfig, match=words) as refusal:
        StreamConfig.parse(config)
    assert str(refusal.value).encode()


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({}, "metrics"),
        ({"metrics": METRIC * 2}, "two metrics are named 'm'"),
        ({"metrics": [{"name": "arm"}]}, "another name"),
        ({"metrics": [{"name": "m", "covariate": "m"}]}, "its own field"),
        ({"metrics": [{"name": "m", "weight": 0}]}, "metrics.0.weight"),
        ({"metrics": METRIC, "allocation": {"a": 1, "b": 1}}, "one of the allocation's arms"),
        (
            {
                "metrics": [{"name": f"m{i}"} for i in range(300)],
                "allocation": {"control": 1, "a": 1, "b": 1},
            },
            "600 comparisons",
        ),
    ],
)
def test_a_bad_experiment_names_its_fault(config, words):
    with pytest.raises(InvalidConfig, match=words):
        ExperimentConfig.parse(config)
