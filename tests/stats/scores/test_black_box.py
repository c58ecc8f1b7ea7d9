import math
from fractions import Fraction

import numpy as np
import pytest

from tests.support.kinds import Stream, evidence
from waitstream.errors import InvalidConfig
from waitstream.stats.schedules import SCHEDULE_KINDS

KIND = {"kind": "black_box"}


def custom(*weights, **config):
    levels = [{"alpha": 0.02 / k, "weight": weight} for k, weight in enumerate(weights, 1)]
    return Stream(KIND, schedule={"kind": "custom", "levels": levels}, **config)


def test_m_and_its_threshold_times_are_those_of_the_definition():
    """Random reports, late and repeated ones too, against exact sums of 2^k / k²."""
    rng, scale = np.random.default_rng(1), 6 / math.pi**2
    for _ in range(20):
        times, fired = rng.integers(1, 50, 12), [rng.integers(1, 20, 2).tolist() for _ in range(12)]
        stream = Stream(KIND, schedule={"kind": "weighted_dyadic"}).feed(5, t=times, fired=fired)
        first = {}
        for t, levels in zip(times.tolist(), fired, strict=True):
            first = dict.fromkeys(levels, t) | first
        m = [
            scale * sum(Fraction(2**k, k * k) for k, time in first.items() if time <= t)
            for t in range(50)
        ]
        assert (stream.view["t"], stream.view["e_value"]) == (max(times), pytest.approx(m[-1]))
        assert [level["fired_at"] for level in stream.levels(limit=20)] == [
            first.get(k) for k in range(1, 21)
        ]
        for item in stream.thresholds(0.5, 0.1, 0.02, 0.003, 1e-4):
            reached = [t for t in range(50) if m[t] >= 1 / item["alpha"]]
            assert item["threshold_time"] == min(reached, default=None)


@pytest.mark.parametrize("schedule", sorted(set(SCHEDULE_KINDS) - {"custom"}))
def test_nested_reports_give_what_their_score_gives(schedule):
    scores = np.linspace(0.01, 15 if "dyadic" in schedule else 7, 300)
    scored = Stream({"kind": "external", "scale": "log_e_value"}, schedule={"kind": schedule})
    levels = scored.feed(value=scores).levels(limit=500)
    fired = [[level["k"] for level in levels if level["fired_at"] == t] for t in range(1, 301)]
    reported = Stream(KIND, schedule={"kind": schedule}).feed(t=range(1, 301), fired=fired)
    assert reported.levels(limit=500) == levels
    assert reported.view["threshold_time"] == scored.view["threshold_time"] > 0
    expected = [point["e_value"] for point in scored.history()]
    assert [point["e_value"] for point in reported.history()] == pytest.approx(expected)


def test_a_repeated_report_changes_nothing():
    stream = custom(5, 10, 30).feed(t=[10, 20], fired=[[2], [1]])
    before = evidence(stream.view), stream.levels()
    stream.feed(t=[10, 3, 20], fired=[[2], [1, 1], [1, 2]])
    assert (evidence(stream.view), stream.levels()) == before
    assert (stream.view["e_value"], stream.view["status"]) == (15, "running")


@pytest.mark.parametrize("batch", [1, None])
def test_a_late_report_counts_from_its_own_time_but_leaves_the_decision(batch):
    stream = custom(10, 10, 60).feed(batch, t=[90, 40, 50, 5], fired=[[], [1], [2], [3]])
    assert (stream.view["t"], stream.view["decision"]["t"]) == (90, 50)
    assert [item["threshold_time"] for item in stream.thresholds(0.05, 1 / 70)] == [50, 40]
    assert [point["e_value"] for point in stream.history()] == [0, 10, 20, 80]
    assert [item["base_time"] for item in stream.thresholds(0.01, 0.015)] == [50, None]


@pytest.mark.parametrize(("count", "alpha"), [(1, 0.05), (200, 0.05), (10_000, 0.5), (7, 0.1)])
def test_m_rejects_at_exactly_one_over_alpha(count, alpha):
    weights = [1 / alpha / count] * count
    stream = custom(*weights, alpha=alpha).feed(t=[1], fired=[range(2, count + 1)])
    assert not stream.view["rejected"]
    view = stream.feed(t=[2], fired=[[1]]).view
    assert (view["threshold_time"], view["e_value"]) == (2, 1 / alpha)


def test_a_schedule_that_falls_just_short_never_rejects():
    stream = custom(20 - 1e-10, 0).feed(t=[1], fired=[[1, 2]])
    assert (stream.view["rejected"], stream.view["threshold"]) == (False, None)
    assert stream.warnings == ["threshold_unreachable"]


def test_a_level_beyond_the_schedule_is_refused():
    (fault,) = custom(1, 1).faults(t=[1, 2, 3], fired=[[2], [1, 3], []])
    assert (fault.positions.tolist(), fault.refuses) == ([1], True)
    assert "1 to 2" in fault.message


def test_evidence_past_the_floats_stays_on_the_log_scale():
    view = Stream(KIND, schedule={"kind": "weighted_dyadic"}).feed(t=[1], fired=[[10**9]]).view
    assert view["e_value"] is None
    assert view["log_e_value"] == pytest.approx(1e9 * math.log(2) + math.log(6e-18 / math.pi**2))


def test_the_number_of_fired_levels_is_limited():
    stream = Stream(KIND, schedule={"kind": "power"}).feed(t=[1], fired=[range(1, 10_000)])
    (fault,) = stream.faults(t=[2] * 4, fired=[[20_000, 20_001], [1, 30_000], [30_000], [10_000]])
    assert fault.positions.tolist() == [0, 3]
    assert "10,000" in fault.message


def test_an_impossible_alpha_is_refused():
    with pytest.raises(InvalidConfig, match="alpha"):
        Stream(KIND).thresholds(0.0)
