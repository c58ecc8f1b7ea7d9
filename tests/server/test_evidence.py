"""Thresholds, levels and history, against the Gaussian score worked out plainly."""

import math

import numpy as np
import pytest

from tests.server.helpers import GAUSSIAN, Analysis, all_items, ok

VALUES = np.random.default_rng(5).normal(1, 1, 6000)
SCORES = np.cumsum(VALUES - 0.5)


def first_time(height):
    return int(np.argmax(height <= SCORES)) + 1 if SCORES.max() >= height else None


def height_for(alpha):
    total, k = 0, 0
    while total < 1 / alpha:
        k += 1
        total += 6 / math.pi**2 * 2.0**k / k**2
    return k * math.log(2)


@pytest.fixture(scope="module")
def stream(api):
    stream = Analysis(api, "evidence", GAUSSIAN)
    for part in np.split(VALUES, [1, 2, 3, 40, 41, 5000]):
        ok(stream.post({"columns": {"value": part.tolist()}}))
    yield stream
    api.delete(stream.path)


def test_threshold_times_are_exact_for_any_alpha(stream):
    alphas = [0.5, 1e-300, 0.05, 0.0123, 1e-9, 0.05]
    items = ok(stream.get("/thresholds", alpha=alphas))["items"]
    assert items == [
        {
            "alpha": alpha,
            "threshold": pytest.approx(height_for(alpha)),
            "rejected": True,
            "threshold_time": first_time(height_for(alpha)),
            "base_time": first_time(-math.log(alpha)),
        }
        for alpha in alphas
    ]
    assert ok(stream.get("/thresholds"))["items"] == [items[2]]


def test_levels_say_when_each_fired(stream):
    fired = int(SCORES.max() / math.log(2))
    for after in (0, fired - 500):
        page = ok(stream.get("/levels", after=after, limit=1000))
        ks = range(after + 1, after + 1001)
        assert [(item["k"], item["fired_at"]) for item in page["items"]] == [
            (k, first_time(k * math.log(2))) for k in ks
        ]
        assert page["next"] == str(ks[-1])


def test_a_finite_schedule_has_a_last_page(api, new_id):
    levels = [{"alpha": 2.0**-k, "weight": 1} for k in range(1, 5)]
    stream = Analysis(api, new_id(), {"schedule": {"kind": "custom", "levels": levels}})
    assert [item["k"] for item in all_items(api, f"{stream.path}/levels", limit=2)] == [1, 2, 3, 4]
    assert ok(stream.get("/levels", after=9)) == {"items": [], "next": None}
    assert ok(stream.get("/thresholds"))["items"][0]["threshold"] is None
    assert ok(stream.get("/history")) == {"items": [], "next": None}


@pytest.mark.parametrize("points", [2, 50, 500])
def test_history_has_true_moments_with_the_decision_and_the_present(stream, points):
    items = ok(stream.get("/history", points=points))["items"]
    times = np.array([item["t"] for item in items])
    assert points - 1 <= len(items) <= points
    assert (np.diff(times) > 0).all()
    assert {first_time(height_for(0.05)), 6000} <= set(times)
    assert [item["score"] for item in items] == pytest.approx(SCORES[times - 1])


def test_evidence_past_the_largest_float_stays_on_the_log_scale(stream):
    state = stream.state
    assert state["e_value"] is None
    assert SCORES.max() - 20 < state["log_e_value"] < SCORES.max()
