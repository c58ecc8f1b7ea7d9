import csv
import math

import numpy as np
import pytest

from tests.analysis.helpers import Run, assert_alike

ARMS = {"b": 1, "control": 2, "c": 1}
SHARED = ("t", "score", "running_max", "e_value", "log_e_value", "effect", "arms", "guarantee")


def data(seed=1, n=3000):
    rng = np.random.default_rng(seed)
    arm = rng.choice(3, n, p=[0.5, 0.25, 0.25])
    before = rng.normal(size=n)
    return {
        "arm": arm,
        "before": before,
        "spend": before + rng.normal(size=n) + 0.45 * (arm == 1) - 0.3 * (arm == 2),
        "clicks": rng.poisson(2 + 0.6 * (arm > 0)),
        "views": rng.poisson(5, n),
        "errors": np.where(rng.random(n) < 0.2, np.nan, rng.random(n) < 0.3),
    }


METRICS = [
    {"name": "spend", "covariate": "before", "weight": 2, "planned_n": 2000},
    {"name": "rate", "value": "clicks", "denominator": "views", "planned_n": 2000},
    {"name": "errors", "alternative": "less", "margin": 0.15, "planned_n": 2000},
]


def separate_stream(columns, arm, metric, test, **config):
    """The stream of one comparison, and the experiment's row for each of its own."""
    y = np.asarray(columns[metric.get("value", metric["name"])], dtype=float)
    rows = np.flatnonzero(np.isin(columns["arm"], (0, arm)) & ~np.isnan(y))
    options = {key: metric[key] for key in metric.keys() - {"name", "value", "weight"}}
    extra = {
        key: columns[metric[key]][rows] for key in metric.keys() & {"covariate", "denominator"}
    }
    run = Run({"test": test | options, **config})
    return run.feed(arm=columns["arm"][rows] == arm, value=y[rows], **extra), rows + 1


def assert_matches_streams(config, columns, alpha_of):
    experiment = Run(config).feed([1000], **columns)
    arms, metrics = experiment.engine.arms, {m["name"]: m for m in config["metrics"]}
    for comparison in experiment.view["comparisons"]:
        metric, pair = metrics[comparison["metric"]], (arms[0], comparison["arm"])
        test = {"control": pair[0], "allocation": {arm: config["allocation"][arm] for arm in pair}}
        alpha = alpha_of(metric)
        stream, rows = separate_stream(columns, arms.index(pair[1]), metric, test, alpha=alpha)
        view = stream.view
        assert_alike({k: comparison[k] for k in SHARED}, {k: view[k] for k in SHARED})
        decided = rows[view["threshold_time"] - 1] if view["rejected"] else None
        assert comparison["discovered_at"] == decided
        assert comparison["effect"]["level"] == pytest.approx(1 - alpha)
    return experiment.view


@pytest.mark.parametrize(
    ("correction", "alpha_of"),
    [("fwer", lambda metric: 0.05 * metric.get("weight", 1) / 8), ("none", lambda metric: 0.05)],
)
def test_comparisons_are_separate_streams_at_their_corrected_levels(correction, alpha_of):
    config = {"allocation": ARMS, "metrics": METRICS, "correction": correction}
    view = assert_matches_streams(config, data(), alpha_of)
    assert all(comparison["discovered"] for comparison in view["comparisons"])


@pytest.mark.slow
def test_hillstrom_gives_the_table_of_its_six_streams(real_data):
    arms, names = ["No E-Mail", "Mens E-Mail", "Womens E-Mail"], ["visit", "conversion", "spend"]
    with (real_data / "hillstrom.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    columns = {name: np.array([float(row[name]) for row in rows]) for name in names}
    columns["arm"] = np.array([arms.index(row["segment"]) for row in rows])
    metrics = [{"name": name} for name in names]
    config = {"allocation": dict.fromkeys(arms, 1), "control": arms[0], "metrics": metrics}
    view = assert_matches_streams(config, columns, lambda metric: 0.05 / 6)
    assert len(view["comparisons"]) == 6


def test_fdr_is_e_bh_applied_after_every_row():
    run = Run({"allocation": ARMS, "metrics": METRICS, "correction": "fdr"})
    run.feed([300], **data(n=1000))
    m = np.array([[point["e_value"] for point in run.history(comparison=j)] for j in range(6)])
    expected = [None] * 6
    for t, values in enumerate(m.T, 1):
        ranked = np.argsort(-values)
        passing = [k for k in range(1, 7) if values[ranked[k - 1]] >= 6 / (0.05 * k) - 1e-9]
        for j in ranked[: max(passing, default=0)]:
            expected[j] = expected[j] or t
    comparisons = run.view["comparisons"]
    assert [comparison["discovered_at"] for comparison in comparisons] == expected
    assert len(set(expected) - {None}) >= 3
    assert [each["progress"] == 1 for each in comparisons] == [t is not None for t in expected]
    assert comparisons[0]["effect"]["level"] == pytest.approx(1 - 0.05 / 6)
    assert run.warnings == ["weights_ignored"]


@pytest.mark.parametrize("correction", ["fwer", "fdr"])
@pytest.mark.parametrize("sizes", [[1], [2, 500, 1, 77]])
@pytest.mark.slow
def test_nothing_depends_on_the_batching(correction, sizes):
    config = {"allocation": ARMS, "metrics": METRICS, "correction": correction}
    whole, parts = (Run(config).feed(each, **data(n=1100)) for each in (None, sizes))
    assert any(comparison["discovered"] for comparison in whole.view["comparisons"])
    assert_alike(whole.view, parts.view)
    assert_alike(whole.history(30, comparison=4), parts.history(30, comparison=4))


def test_a_discovery_is_never_withdrawn():
    run = Run({"allocation": ARMS, "metrics": METRICS, "correction": "fdr"}).feed(**data())
    found = [comparison["discovery"] for comparison in run.view["comparisons"]]
    shuffled = data(2, 100_000) | {"arm": data(3, 100_000)["arm"]}
    assert [each["discovery"] for each in run.feed(**shuffled).view["comparisons"]] == found
    assert "interval_covers_null" in str(run.view["comparisons"])


def test_one_split_alarm_stands_beside_every_result():
    columns = data()
    kept = (columns["arm"] != 2) | (np.arange(3000) % 2 == 0)
    run = Run({"allocation": ARMS, "metrics": METRICS})
    view = run.feed(**{name: values[kept] for name, values in columns.items()}).view
    assert view["split"]["alarm"]
    for comparison in view["comparisons"]:
        assert comparison["guarantee"]["rejection"] == "suspect"
        assert comparison["warnings"][0]["code"] == "split_alarm"


def test_an_arm_can_be_paused():
    rng = np.random.default_rng(4)
    run = Run({"allocation": ARMS, "metrics": [{"name": "y"}]})
    run.feed(arm=data()["arm"], y=rng.normal(size=3000))
    paused = run.view["comparisons"][1]["score"]
    assert "latest" not in run.view["split"]
    shares = run.engine.allocation_defaults({"control": 1, "b": 1, "c": 0})
    run.feed(arm=rng.integers(0, 2, 5000), y=rng.normal(5, 1, 5000), **shares)
    assert not run.view["split"]["alarm"]
    assert run.view["split"]["latest"] == {"control": 0.5, "b": 0.5, "c": 0}
    assert math.isclose(run.view["comparisons"][1]["score"], paused)


@pytest.mark.parametrize("sizes", [None, [1], [70]])
def test_a_late_fdr_discovery_keeps_the_direction_of_its_evidence(sizes):
    """`early` peaks between the thresholds and drifts below 0; then `late` discovers them both."""
    rows, arm = np.arange(900), np.tile([0, 1, 1, 0], 225)
    noise = np.tile([1.0, 1.0, -1.0, -1.0], 225)
    early = noise + arm * np.select([rows < 92, rows < 240], [0.8, -0.8])
    late = noise + arm * (rows >= 400)
    metrics = [{"name": name, "planned_n": 200} for name in ("early", "late")]
    run = Run({"metrics": metrics, "correction": "fdr"})
    first, second = run.feed(sizes, arm=arm, early=early, late=late).view["comparisons"]
    assert math.log(3 / 0.09) < first["running_max"] < math.log(3 / 0.045)
    assert first["discovered_at"] == second["discovered_at"] > 400
    assert first["discovery"]["effect"]["estimate"] < 0
    assert first["discovery"]["direction"] == "greater"
    assert [warning["code"] for warning in first["warnings"]] == ["interval_covers_null"]


def test_a_fresh_fdr_discovery_is_not_said_to_have_faded():
    arm = np.tile([0, 1, 1, 0], 23)
    y = np.tile([1.0, 1.0, -1.0, -1.0], 23) + 0.8 * arm
    metrics = [{"name": name, "value": "y", "planned_n": 200} for name in ("one", "two")]
    found = Run({"metrics": metrics, "correction": "fdr"}).feed(arm=arm, y=y).view["comparisons"][0]
    assert found["discovered"]
    assert found["effect"]["lower"] < 0
    assert [warning["code"] for warning in found["warnings"]] == ["interval_stricter"]
    assert "less clear" not in found["summary"]
