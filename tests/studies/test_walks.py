"""The simulated paths are the ones that the service would score."""

import math

import numpy as np
import pytest

from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.stream import StreamEngine
from waitstream.stats.scores.one_sample import Gaussian
from waitstream.studies.paper import walks
from waitstream.studies.results import by_name
from waitstream.studies.runner import block_generator, run


class Replay:
    """Stands for a generator, and deals out fixed noise to the paths that are still running."""

    def __init__(self, noise):
        self.noise = noise

    def standard_normal(self, shape):
        dealt, self.noise = self.noise[: shape[0]], self.noise[shape[0] :]
        return dealt.copy()


class ReplayedWalk(walks.Walk):
    def drop_fallen(self):
        left = super().drop_fallen()
        self.rng.noise = self.rng.noise[:, left]
        return left


def walk_on(noise, mu, mean):
    return ReplayedWalk(Gaussian(effect=mu), mean, Replay(noise), noise.shape[1])


def plain_running_max(values, mu):
    return np.maximum.accumulate(np.maximum((mu * values - mu**2 / 2).cumsum(axis=0), 0))


def through_a_stream(values, mu, schedule):
    config = StreamConfig.parse({"test": {"kind": "gaussian", "effect": mu}, "schedule": schedule})
    engine = StreamEngine(config)
    state = engine.start()
    for row in range(len(values)):
        state = engine.advance(state, {"value": values[row : row + 1]}).state
        yield engine.describe(state)


def test_a_path_has_the_same_bits_as_a_stream():
    noise = np.random.default_rng(1).standard_normal((100, 2))
    heights = walks.running_max(walk_on(noise, 0.7, 0.7), np.arange(1, 101))
    views = through_a_stream(noise[:, 1] + 0.7, 0.7, {})
    assert [view["running_max"] for view in views] == heights[:, 1].tolist()


@pytest.mark.parametrize("kind", ["weighted_dyadic", "anchored", "iterated_log"])
def test_a_study_reports_the_m_of_its_paths_fed_through_streams(kind):
    params = {"paths": 10, "horizon": 70, "points": 1000, "schedule": kind, "mu": 1.5}
    reported = by_name(run("e_power", 5, params)["e_power"])[f"{kind}/log_m"]
    values = block_generator(5, "e_power", 0).standard_normal((70, 10)) + 1.5
    m = np.array(
        [
            [view["e_value"] for view in through_a_stream(path, 1.5, {"kind": kind})]
            for path in values.T
        ]
    )
    log_m = np.log(1e-12 + (1 - 1e-12) * m)
    assert reported["x"] == list(range(1, 71))
    assert reported["y"] == pytest.approx(log_m.mean(axis=0), abs=1e-12)
    assert reported["standard_error"] == pytest.approx(log_m.std(axis=0, ddof=1) / math.sqrt(10))


@pytest.mark.parametrize("mu", [0.3, 1.0, 6.0])
def test_stopping_fallen_null_paths_changes_nothing(mu):
    noise, times = np.random.default_rng(2).standard_normal((1000, 300)), walks.time_grid(1000, 60)
    walk = walk_on(noise, mu, 0.0)
    heights = walks.null_running_max(walk, times)
    np.testing.assert_allclose(heights, plain_running_max(noise, mu)[times - 1], atol=1e-10)
    assert len(walk.peak) < 300


def test_passage_times_are_the_first_times_at_each_threshold():
    noise, b = np.random.default_rng(3).standard_normal((150, 200)), np.geomspace(0.1, 80, 50)
    expected = 1 + (plain_running_max(noise + 1, 1) < b[:, None, None]).sum(axis=1)
    assert (expected == 151).any()
    np.testing.assert_array_equal(walks.passage_times(walk_on(noise, 1, 1), b, 150), expected)


def test_null_means_match_a_plain_computation():
    params = {"paths": 900, "horizon": 30, "points": 12, "schedule": "dyadic", "stops": [1.5, 3]}
    found = by_name(run("null_validity", 4, params)["null_validity"])
    heights = plain_running_max(
        block_generator(4, "null_validity", 0).standard_normal((30, 900)), 1
    )
    m = np.floor(heights[np.array(found["dyadic"]["x"]) - 1] / math.log(2))
    stopped = [
        np.mean([next((v for v in path if v > c), path[-1]) for path in m.T]) for c in (1.5, 3)
    ]
    assert found["dyadic"]["y"] == pytest.approx(m.mean(axis=1))
    assert found["dyadic"]["standard_error"] == pytest.approx(m.std(axis=1, ddof=1) / 30)
    assert found["dyadic/stopped"]["y"] == pytest.approx(stopped)


@pytest.mark.parametrize(("horizon", "points"), [(1, 2), (10, 2), (10, 1000), (2500, 290)])
def test_the_time_grid_rises_from_one_to_the_horizon(horizon, points):
    t = walks.time_grid(horizon, points)
    assert (t[0], t[-1], len(t)) == (1, horizon, min(points, horizon))
    assert (np.diff(t) > 0).all()
