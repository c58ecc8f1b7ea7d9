import csv
import itertools
from collections import defaultdict

import numpy as np
import pytest

import waitstream
from tests.stats.scores.ab.plain_score import plain_mixture
from tests.support.kinds import Stream
from waitstream.stats.fields import take
from waitstream.stats.split import start_split, update_split

KIND = {"kind": "ab_summary"}
FIELDS = [f"{arm}_{part}" for arm in ("control", "treatment") for part in ("n", "mean", "variance")]


def summaries(*rows):
    return dict(zip(FIELDS, np.array(rows, dtype=float).T, strict=True))


def counts(*pairs):
    return summaries(*((n_0, 1, n_0 > 1, n_1, 1, n_1 > 1) for n_0, n_1 in pairs))


@pytest.mark.parametrize(("side", "margin"), [("two_sided", 0), ("greater", -0.1), ("less", 0.4)])
def test_the_score_is_that_of_the_units_behind_the_totals(side, margin):
    rng = np.random.default_rng(1)
    control, treatment = rng.gamma(2, size=9000), 1.1 * rng.gamma(2, size=3000)
    rows, expected = [], []
    for days in range(1, 11):
        y_0, y_1, n = control[: 900 * days], treatment[: 300 * days], 1200 * days
        rows.append([len(y_0), y_0.mean(), y_0.var(), len(y_1), y_1.mean(), y_1.var()])
        a = n**2 * (y_0.var() / len(y_0) + y_1.var() / len(y_1))
        b = n**2 * np.concatenate((y_0, y_1)).var() * (1 / len(y_0) + 1 / len(y_1))
        s, v = n * (y_1.mean() - y_0.mean() - margin), max(a, (a + 2 * b) / 3)
        expected.append(plain_mixture(s, v, v / n * 2500, side))
    test = {"alternative": side, "margin": margin, "allocation": {"control": 3, "new": 1}}
    stream = Stream(KIND | test).feed(**summaries(*rows))
    view = stream.view
    assert stream.scores == pytest.approx(expected)
    assert (view["t"], view["threshold_time"] % 1200, view["split"]["alarm"]) == (12_000, 0, False)
    assert view["arms"]["new"] == {"n": 3000, "mean": treatment.mean()}
    lift = treatment.mean() / control.mean() - 1
    assert view["effect"]["relative"]["estimate"] == pytest.approx(lift)
    assert view["guarantee"] == {"rejection": "asymptotic", "effect": "asymptotic"}


def test_there_is_no_score_before_a_hundred_units_an_arm_and_some_variance():
    rows = [(99, 0, 1, 100, 9, 1), (100, 5, 0, 100, 5, 0), (101, 0, 1, 101, 0, 1)]
    scores = Stream(KIND).feed(**summaries(*rows)).scores
    assert [score is None for score in scores] == [True, True, False]


def test_constant_arms_that_differ_are_told_apart():
    assert Stream(KIND).feed(**summaries((500, 0, 0, 500, 1, 0))).view["rejected"]


def test_the_split_check_is_that_of_the_single_units():
    arm = (np.random.default_rng(2).random(600) < 0.32).astype(np.int16)
    by_unit = update_split(start_split(), 0, arm, (np.full(600, 0.7), np.full(600, 0.3)))
    totals = [(n - arm[:n].sum(), arm[:n].sum()) for n in (100, 350, 600)]
    stream = Stream(KIND | {"allocation": {"control": 7, "treatment": 3}}).feed(**counts(*totals))
    assert stream.state["split"]["score"] == pytest.approx(by_unit["score"])


def test_a_split_alarm_stands():
    view = Stream(KIND).feed(**counts((500, 500), (1500, 1000), (2000, 2000))).view
    assert view["split"] == {"alarm": True, "alarm_time": 2500, "totals_fit": True}
    assert view["guarantee"]["rejection"] == "suspect"


def test_impossible_summaries_are_refused():
    stream = Stream(KIND)
    (fault,) = stream.faults(**summaries((5, 1, 1, 1, 1, 0), (5, 1, 1, 1, 1, 2)))
    assert (fault.positions.tolist(), fault.field) == ([1], "treatment_variance")
    assert fault.refuses
    n, _, variance = stream.engine.fields[:3]
    assert not any([n.allows(-1.0), n.allows(2.5), variance.allows(-0.1)])


@pytest.mark.parametrize("batch", [1, 3, 8])
def test_falling_counts_and_empty_arms_are_skipped_whatever_the_batching(batch):
    # The fourth rises above the third, but not above the last one that counted.
    pairs = [(0, 9), (20, 20), (10, 99), (15, 99), (30, 19), (30, 30), (99, 0), (30, 30)]
    stream, skipped = Stream(KIND), {}
    for start in range(0, len(pairs), batch):
        rows = counts(*pairs[start : start + batch])
        kept = np.ones(len(rows["control_n"]), dtype=bool)
        for fault in stream.faults(**rows):
            assert not fault.refuses
            kept[fault.positions] = False
            skipped |= {
                start + p: (fault.field, "no units" in fault.message) for p in fault.positions
            }
        if kept.any():
            stream.feed(**take(rows, kept))
    assert skipped == {
        0: ("control_n", True),
        2: ("control_n", False),
        3: ("control_n", False),
        4: ("treatment_n", False),
        6: ("treatment_n", True),
    }
    assert stream.view["t"] == 60


@pytest.mark.parametrize("planned_n", [1, 10**12])
def test_extreme_summaries_stay_finite(planned_n):
    sizes, means, variances = [100, 1e15], [-1e100, 0, 5e-324, 1e100], [0, 5e-324, 1e100]
    arms = list(itertools.product(sizes, means, variances))
    stream = Stream(KIND | {"planned_n": planned_n, "alternative": "less", "margin": 1e100})
    empty = stream.state
    for control, treatment in itertools.product(arms, arms[::5]):
        stream.state = empty
        view = stream.feed(**summaries(control + treatment)).view
        assert view["effect"]["estimate"] == treatment[1] - control[1]


def test_every_series_of_a_real_warehouse_runs(real_data):
    series = defaultdict(list)
    with (real_data / "asos.csv").open() as file:
        for row in csv.DictReader(file):
            series[row["experiment_id"], row["variant_id"], row["metric_id"]].append(row)
    names = [f"{part}_{arm}" for arm in "ct" for part in ("count", "mean", "variance")]
    fell = rejected = 0
    for rows in series.values():
        columns = {
            field: [float(row[name]) if row[name] else None for row in rows]
            for field, name in zip(FIELDS, names, strict=True)
        }
        answer = waitstream.Stream(test=KIND).observe(columns, missing="skip")
        assert answer["accepted"] + answer["skipped"] == len(rows)
        assert bool(answer["warnings"]) == (answer["skipped"] > 0)
        fell += "below that of an earlier summary" in str(answer["warnings"])
        rejected += answer["stream"]["rejected"]
    assert (len(series), fell) == (396, 8)
    assert 0 < rejected < len(series) / 2
