import math
from collections import Counter
from itertools import pairwise, permutations

import numpy as np
import pytest

from tests.intake.helpers import AB, ONE_SAMPLE, codes, experiment, stream, values
from waitstream.intake import ReadOptions, order, read_python


def batch_of(z, y, options=None, engine=AB, **more):
    data = {"arm": np.array(engine.arms)[np.asarray(z, int)], "value": y, **more}
    return read_python(data, engine, ReadOptions.of(**options or {}))


@pytest.mark.parametrize("items", ["0000111", "0000001", "0011223", "012345"])
def test_the_bound_holds_over_every_order(items):
    descents = Counter(sum(a > b for a, b in pairwise(each)) for each in permutations(items))
    counts = np.array(list(Counter(items).values()))
    for most in range(4):
        exact = sum(descents[d] for d in range(most + 1)) / descents.total()
        bound = math.exp(order.log_chance_of_descents(counts, most))
        assert bound == pytest.approx(exact) if most == 0 else bound >= exact


@pytest.mark.parametrize(("share", "rate"), [(0.5, 0.5), (0.1, 0.1), (0.5, 0.03)])
def test_false_alarms_stay_within_their_budget(share, rate, monkeypatch):
    """At one in a million none could be seen, so the budget is widened."""
    monkeypatch.setattr(order, "FALSE_ALARMS", 0.2)
    random, alarms = np.random.default_rng(1), 0
    for _ in range(2000):
        columns = {
            "arm": (random.random(14) < share).astype(np.int16),
            "value": (random.random(14) < rate).astype(float),
            "treatment_share": np.full(14, share),
        }
        alarms += order.ordering_field(AB, columns) is not None
    assert 0 < alarms < 0.2 * 2000


def test_the_smallest_grouped_batch_that_chance_cannot_explain():
    # Either arm may come first, so 12 and 12 rows have a chance of 2 / C(24, 12) = 7.4e-7.
    assert codes(batch_of([0] * 11 + [1] * 11, np.zeros(22))) == []
    assert codes(batch_of([0] * 13 + [1] * 13, np.zeros(26))) == ["shuffled"]


N = 4000
RANDOM = np.random.default_rng(2)
COIN, NOISE, UNIFORM = RANDOM.integers(2, size=N), RANDOM.normal(size=N), RANDOM.random(N)
LATE = np.arange(N) >= N / 2


@pytest.mark.parametrize(
    ("z", "y"),
    [
        (LATE, NOISE),
        (np.arange(N) < 20, NOISE),
        (np.arange(N) // 50 % 2, NOISE),
        (np.where(UNIFORM < 0.02, COIN, LATE), NOISE),
        (COIN, np.sort(NOISE)),
        (COIN, -np.sort(NOISE.round())),
        (COIN, np.arange(N) < 10),
    ],
    ids=["halves", "small arm", "day by day", "nearly", "rising", "falling with ties", "rare"],
)
def test_plain_order_is_shuffled_with_a_warning(z, y):
    batch = batch_of(z, y, id=np.arange(N))
    assert codes(batch) == ["shuffled"]
    origins = np.array(batch.ids, int)
    assert sorted(origins) == list(range(N))
    assert abs(np.corrcoef(origins, np.arange(N))[0, 1]) < 0.06
    assert (batch.columns["arm"] == z[origins]).all()
    assert (batch.columns["value"] == y[origins]).all()
    assert batch.ids == batch_of(z, y, id=np.arange(N)).ids
    assert values(batch_of(z, y, {"shuffle": False})) == y.tolist()


@pytest.mark.parametrize(
    ("z", "y"),
    [
        (COIN, NOISE),
        (np.arange(N) % 2, NOISE),
        (np.where(LATE, 0.5, 0.01) > UNIFORM, NOISE),
        (COIN, NOISE + np.linspace(0, 50, N)),
        (COIN, np.where(LATE, 0.9, 0.05) > UNIFORM),
        (COIN, np.where(np.arange(N) > 0.95 * N, NOISE, 0)),
        (COIN, np.ones(N)),
        (np.zeros(N), NOISE),
    ],
    ids=["random", "in turn", "ramp", "trend", "jump", "outage", "constant", "one arm"],
)
def test_drift_and_ramps_keep_their_order(z, y):
    batch = batch_of(z, y)
    assert (codes(batch), values(batch)) == ([], y.tolist())


def test_a_declared_ramp_explains_few_changes_but_not_a_sorted_file():
    share = np.where(LATE, 0.99, 0.01)
    z = share > UNIFORM
    assert codes(batch_of(z, NOISE, treatment_share=share)) == []
    by_arm = np.argsort(z, kind="stable")
    assert codes(batch_of(z[by_arm], NOISE, treatment_share=share[by_arm])) == ["shuffled"]


def test_one_arm_apart_from_the_others():
    engine = experiment(["a", "b", "c"], "value")
    assert codes(batch_of(np.where(LATE, 2, COIN), NOISE, engine=engine)) == ["shuffled"]


def test_with_a_time_only_ties_are_shuffled():
    days = np.arange(N) % (N // 2) // 2
    batch = batch_of(LATE, days + UNIFORM / 2, {"time": "day"}, day=days)
    assert codes(batch) == ["shuffled"]
    assert (np.floor(batch.columns["value"]) == np.sort(days)).all()
    assert 0.45 < batch.columns["arm"][::4].mean() < 0.55
    assert codes(batch_of(LATE, NOISE, {"time": "at"}, at=UNIFORM)) == []


def test_a_shuffle_keeps_the_first_row_of_an_id_first():
    batch = batch_of(LATE, NOISE, id=np.arange(N) % (N // 2))
    assert values(batch, "arm") == LATE.tolist()
    assert batch.ids[:5] != list("01234")


def test_batches_of_one_shape_do_not_share_a_pattern():
    """With one pattern, a trend within each grouped batch would add up to an effect."""
    random, z = np.random.default_rng(3), np.repeat([0, 1], 20)
    arms = [batch_of(z, random.normal(size=40)).columns["arm"] for _ in range(400)]
    assert np.abs(np.mean(arms, axis=0) - 0.5).max() < 0.1


def test_rows_whose_order_is_data_are_never_shuffled():
    engine, rising = stream(kind="external"), np.arange(1.0, 101)
    for shuffle in ("auto", True):
        batch = read_python({"value": rising}, engine, ReadOptions(shuffle=shuffle))
        assert values(batch) == rising.tolist()
    assert codes(read_python({"value": rising}, ONE_SAMPLE)) == ["shuffled"]
