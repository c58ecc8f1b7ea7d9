import math
import sys

import pytest

from tests.support.kinds import Stream

NAN = math.nan
AS_SCALE = {"e_value": lambda e: e, "log_e_value": math.log, "p_value": lambda e: 1 / e}


def external(scale="e_value", **config):
    return Stream({"kind": "external", "scale": scale}, **config)


@pytest.mark.parametrize("scale", AS_SCALE)
def test_m_counts_the_levels_that_the_best_value_so_far_has_passed(scale):
    stream = external(scale, schedule={"kind": "dyadic"})
    stream.feed(value=[AS_SCALE[scale](e) for e in (1, 3, 1.5, 8, 5, 100)])
    assert [point["e_value"] for point in stream.history()] == [0, 1, 1, 3, 3, 6]
    assert [level["fired_at"] for level in stream.levels(limit=7)] == [2, 4, 4, 6, 6, 6, None]
    assert stream.view["base_p_value"] == pytest.approx(0.01)
    assert stream.view["guarantee"] == {"rejection": "caller", "effect": None}


@pytest.mark.parametrize("scale", AS_SCALE)
def test_exactly_one_over_alpha_rejects_and_a_little_less_does_not(scale):
    for e in [*range(2, 120), 1.25, 1e3, 1e6, 1e30]:
        schedule = {"kind": "custom", "levels": [{"alpha": 1 / e, "weight": e}]}
        stream = external(scale, schedule=schedule, alpha=1 / e)
        stream.feed(value=[AS_SCALE[scale](e * (1 - 1e-12)), AS_SCALE[scale](e)])
        assert stream.view["threshold_time"] == stream.thresholds(1 / e)[0]["base_time"] == 2


@pytest.mark.parametrize("scale", AS_SCALE)
def test_each_power_of_two_fires_its_dyadic_level(scale):
    stream = external(scale, schedule={"kind": "dyadic"})
    stream.feed(value=[AS_SCALE[scale](2.0**k) for k in range(1, 1001)])
    assert [level["fired_at"] for level in stream.levels(limit=1000)] == list(range(1, 1001))


def test_a_log_that_was_written_down_is_kept_as_it_is():
    assert external("log_e_value").feed(value=[-2.5, 0, 3.2, 1650]).scores == [-2.5, 0, 3.2, 1650]


@pytest.mark.parametrize(
    ("scale", "value", "score"),
    [
        ("e_value", 0, -744.44),
        ("e_value", sys.float_info.max, 709.78),
        ("p_value", 0, 744.44),
        ("p_value", 1, 0),
        ("log_e_value", 1e300, 1e300),
        ("log_e_value", -1e300, -1e300),
    ],
)
def test_the_ends_of_each_scale(scale, value, score):
    view = external(scale).feed(value=[value]).view
    assert view["score"] == pytest.approx(score, rel=1e-5)
    assert view["rejected"] == (score > 0)


@pytest.mark.parametrize("batch", [1, 2, None])
def test_a_row_without_t_counts_as_one_more(batch):
    stream = external().feed(batch, value=[1, 2, 3, 30, 4, 5], t=[NAN, 50, NAN, NAN, 52, 90])
    assert [point["t"] for point in stream.history()] == [1, 50, 51, 52, 52, 90]
    assert stream.view["threshold_time"] == 52


def test_t_cannot_fall():
    stream = external().feed(value=[1], t=[10])
    (fault,) = stream.faults(value=[1] * 6, t=[5, 7, NAN, 10, 11, 20])
    assert (fault.positions.tolist(), fault.field, fault.refuses) == ([0, 1, 3], "t", True)
