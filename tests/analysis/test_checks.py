"""Checks on posted rows, and the rule by which a failed one holds the advice."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.analysis.helpers import Run, ab, assert_alike
from tests.analysis.test_recommendation import GOAL, GUARD, actions, advice, codes, normal_rows
from waitstream.stats.span import update_span

DAY = 86_400e6


def failed(run):
    return [(c["code"], c["metric"]) for c in run.view["checks"] if c["status"] == "failed"]


def with_feed(run, **feed):
    run.state = run.engine.refresh({**run.state, "feed": feed})
    return run


def purchases(size, lift=0.0, seed=0):
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=size)
    return arm, (rng.random(size) < 0.2 + lift * arm) * rng.lognormal(3, 1, size)


def test_checks_wait_for_data_and_then_pass():
    assert {check["status"] for check in Run({"metrics": [GOAL]}).view["checks"]} == {"not_yet"}
    run = advice([GOAL], goal=1)
    assert {check["status"] for check in run.view["checks"]} == {"passed"}
    assert actions(run) == ["ship"]


@pytest.mark.parametrize(
    ("feed", "code", "action"),
    [
        ({"restated_ids": 21}, "id_conflicts", "broken"),
        ({"restated_ids": 20}, None, "ship"),
        ({"ids_in_two_arms": 201}, "units_in_two_arms", "broken"),
        ({"ids_in_two_arms": 200}, None, "ship"),
        ({"skipped": 21, "invalid": 21}, "skipped_rows", "review"),
        ({"skipped": 900, "invalid": 20}, None, "ship"),
    ],
)
def test_trouble_in_the_feed_counts_from_its_share(feed, code, action):
    for run in (advice([GOAL], goal=1), ab(**normal_rows(2000, value=1))):
        assert with_feed(run, **feed).view["recommendation"]["action"] == action
        assert failed(run) == ([(code, None)] if code else [])


@pytest.mark.parametrize("factor", [0, 100, 0.01], ids=["stops", "cents", "hundreds"])
def test_a_metric_that_shifts_in_both_arms_is_held(factor):
    arm, value = purchases(6000, lift=0.2)
    value[4000:5000] *= factor
    run = ab(arm, value, above=0.001)
    assert (actions(run), codes(run)[0]) == (["ship", "review"], "metric_shifted")
    assert 4000 < run.view["recommendation"]["since"]["t"] < 4500
    assert_alike(ab(arm, value, above=0.001, sizes=[1, 126, 1, 1, 900]).state, run.state)


def test_a_metric_that_stops_in_one_arm_is_harm():
    arm, value = purchases(9000)
    value[2000:] *= arm[2000:] == 0
    assert actions(ab(arm, value)) == ["roll_back"]


def test_a_margin_in_points_is_no_limit():
    rng = np.random.default_rng(0)
    arm = rng.integers(2, size=4000)
    failures = (rng.random(4000) < 0.01 + 0.09 * arm) * 1.0
    run = ab(arm, failures, alternative="less", margin=0.5)
    assert (actions(run), failed(run)) == (["review"], [("margin_too_wide", None)])
    failures[3000] = 2
    for sizes in ([4000], [3000, 1]):
        counts = ab(arm, failures, alternative="less", margin=0.5, sizes=sizes)
        assert (actions(counts), counts.view["recommendation"]["since"]["t"]) == (
            ["review", "ship"],
            3001,
        )


@pytest.mark.parametrize("ramp", [False, True])
def test_a_metric_that_is_empty_more_in_one_arm_is_held(ramp):
    rng = np.random.default_rng(0)
    share = np.where(ramp & (np.arange(4000) < 500), 0.2, 0.5)
    arm = 1 * (rng.random(4000) < share)
    goal = rng.normal(5, 1, 4000)
    goal[(arm == 1) & (goal < 4.5)] = np.nan
    rows = {"arm": arm, "goal": goal, "share_treatment": share, "share_control": 1 - share}
    run = Run({"metrics": [GOAL]}).feed(**rows)
    assert (actions(run), failed(run)) == (["review"], [("rows_depend_on_arm", "goal")])
    assert_alike(Run({"metrics": [GOAL]}).feed([1, 1, 1, 50], **rows).state, run.state)


@pytest.mark.parametrize(
    ("effects", "held", "action"),
    [
        ({"goal": 1, "guard": 0}, "guard", "review"),
        ({"goal": 1, "guard": 0}, "other", "ship"),
        ({"goal": 0, "guard": -1}, "guard", "review"),
        ({"goal": 0, "guard": -1}, "goal", "roll_back"),
        ({"goal": -1, "guard": -1}, "guard", "roll_back"),
        ({"goal": 0, "guard": 0}, "goal", "review"),
        ({"goal": 0, "guard": 0}, "guard", "no_gain"),
    ],
)
def test_a_failed_check_holds_only_what_rests_on_its_metric(effects, held, action):
    metrics = [GOAL | {"worthwhile": 0.1}, GUARD, {"name": "other", "role": "info"}]
    run = advice(metrics, **effects, other=0)
    run.state = run.engine.refresh({**run.state, "holds": [["carried_over", held, "Copy it."]]})
    recommendation = run.view["recommendation"]
    assert recommendation["action"] == run.state["recommendation"]["action"] == action
    assert (codes(run)[0] == "carried_over") == (action == "review")
    assert ("Copy it." in recommendation["summary"]) == (action == "review")


OPTIONS = st.sampled_from(
    [
        {"value": "b", "denominator": "a"},
        {"value": "a", "denominator": "b"},
        {"value": "a", "relative_margin": -0.1},
        {"value": "a", "cap": 1},
        {"value": "b", "covariate": "a"},
    ]
)


@given(OPTIONS, st.integers(0, 9))
def test_an_info_metric_changes_no_other_comparison(options, seed):
    rng = np.random.default_rng(seed)
    rows = {"arm": rng.integers(2, size=300), "a": rng.normal(size=300), "b": rng.random(300)}
    alone = Run({"metrics": [{"name": "a"}]})
    beside = Run({"metrics": [{"name": "a"}, {"name": "extra", "role": "info", **options}]})
    assert {field.name: field for field in beside.engine.fields}["a"] in alone.engine.fields
    assert beside.feed(**rows).view["comparisons"][0] == alone.feed(**rows).view["comparisons"][0]


@pytest.mark.parametrize("strays", [0, 1, 30])
def test_a_span_starts_where_the_rows_become_dense(strays):
    dense = 100 * DAY + np.random.default_rng(0).exponential(60e6, 1000).cumsum().round()
    times = np.concatenate([np.linspace(0, 50 * DAY, strays).round(), dense])
    whole, state = update_span(None, 0, times), None
    assert dense[0] <= whole.state["start"] <= dense[strays]
    for t, time in enumerate(times.tolist()):
        state, start, _ = update_span(state, t, time)
        assert start == whole.starts[t]
    assert state == whole.state
