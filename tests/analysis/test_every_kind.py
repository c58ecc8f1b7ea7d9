"""What every registered kind of test must do. A new kind needs only its entry in `CASES`."""

import copy
import json

import numpy as np
import pytest

from tests.analysis.helpers import assert_alike
from tests.support.kinds import CASES, Stream
from waitstream.analysis.config import StreamConfig
from waitstream.stats.fields import take
from waitstream.stats.scores import TEST_KINDS

ROWS = 1100
"""Enough for every case to find its effect, and for history to have thinned once."""

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def real_effect(case, seed=1):
    return case.draw(np.random.default_rng(seed), ROWS, True)


@pytest.mark.parametrize("kind", TEST_KINDS)
def test_it_has_a_sampler_and_states_its_null(kind):
    assert any(case.test["kind"] == kind for case in CASES.values()), "add this kind to CASES"
    assert TEST_KINDS[kind].__doc__.startswith("Null: ")


@every_case
@pytest.mark.slow
def test_false_alarms_stay_within_alpha(case):
    run, rng, paths = Stream(case.test), np.random.default_rng(2), 600
    states = (
        run.engine.advance(run.state, run.columns(**case.draw(rng, ROWS, False))).state
        for _ in range(paths)
    )
    alarms = sum(state["comparisons"][0]["decided"] is not None for state in states)
    assert alarms <= 0.05 * paths


@every_case
def test_a_real_effect_is_found(case):
    run = Stream(case.test).feed(**real_effect(case))
    view = run.view
    assert (view["status"], view["progress"]) == ("rejected", 1.0)
    assert view["e_value"] >= 20
    assert view["threshold_time"] == view["decision"]["t"]
    assert view["threshold_time"] == run.thresholds(0.05)[0]["threshold_time"]
    assert view["warnings"] == []


@every_case
@pytest.mark.slow
def test_any_batching_gives_the_same_result(case):
    def result(run):
        return [run.state, run.view, run.history(20), run.thresholds(0.3, 1e-3), run.levels()]

    rows = real_effect(case)
    whole = result(Stream(case.test).feed(**rows))
    assert_alike(result(Stream(case.test).feed(37, **rows)), whole)
    singly = Stream(case.test).feed(1, **take(rows, slice(350)))
    assert_alike(result(singly.feed(**take(rows, slice(350, None)))), whole)


@every_case
@pytest.mark.slow
def test_storage_changes_nothing(case):
    """`Stream` passes its state through JSON, and the engine here never sees any."""
    stored = Stream(case.test).feed(100, **real_effect(case))
    config = stored.view["config"]
    assert StreamConfig.parse(config) == stored.engine.config
    engine, columns = Stream(**config).engine, stored.columns(**real_effect(case))
    state = {**engine.start(), "feed": {"of": "another layer"}}
    for start in range(0, ROWS, 100):
        earlier, kept = state, copy.deepcopy(state)
        state = engine.advance(state, take(columns, slice(start, start + 100))).state
        assert earlier == kept
    assert state == {**stored.state, "feed": {"of": "another layer"}}
    assert engine.describe(state) == stored.view


@every_case
@pytest.mark.slow
def test_views_are_plain_json_from_the_start(case):
    """`Stream` refuses NaN and infinities in a state or a view."""
    run, rows = Stream(case.test), real_effect(case)
    assert (run.view["t"], run.view["e_value"], run.history()) == (0, 0, [])
    assert not run.thresholds(0.05)[0]["rejected"]
    for row in range(45):
        view, point = run.feed(**take(rows, slice(row, row + 1))).view, run.history(2)[-1]
        assert point == {key: view[key] for key in point}
    json.dumps([run.history(), run.thresholds(0.5, 1e-300), run.levels()], allow_nan=False)


@every_case
def test_the_decision_and_its_interval_come_when_m_reaches_twenty(case):
    run = Stream(case.test).feed(**take(real_effect(case), slice(1000)))
    decision, null = run.view["decision"], case.test.get("margin", 0)
    rows = range(1, run.state["comparisons"][0]["decided"]["row"])[-20:]
    points = run.engine.history(run.state, [run.checkpoints[row] for row in rows])[: len(rows) + 1]
    assert points[-1]["t"] == decision["t"]
    assert [point["e_value"] >= 20 for point in points] == [False] * len(rows) + [True]
    if run.view["guarantee"]["effect"] is None:
        assert decision["effect"] is None
        return
    assert points[-1]["effect"] == decision["effect"]
    # An end that has passed the null too soon is held at it.
    earlier = [
        p["effect"] for p in points[:-1] if null not in map(p["effect"].get, ("lower", "upper"))
    ]
    assert [excluded(effect, null) for effect in earlier] == [None] * len(earlier)
    assert excluded(decision["effect"], null) == decision["direction"]


def excluded(effect, null):
    if effect["lower"] is not None and effect["lower"] >= null:
        return "greater"
    return "less" if effect["upper"] is not None and effect["upper"] <= null else None
