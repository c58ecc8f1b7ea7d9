import numpy as np
import pytest

from tests.server.helpers import Analysis, ok, refused

ARMS = ["zebra", "control", "ant"]
CONFIG = {
    "allocation": dict.fromkeys(ARMS, 1),
    "metrics": [{"name": "visit", "planned_n": 500}, {"name": "spend", "planned_n": 500}],
}


def draw(count):
    rng = np.random.default_rng(2)
    arms = rng.choice(ARMS, count)
    visits, spends = rng.random(count) < 0.3, rng.normal(size=count) + (arms == "ant")
    return [
        {"id": str(n), "arm": str(arms[n]), "visit": bool(visits[n]), "spend": float(spends[n])}
        for n in range(count)
    ]


def test_each_comparison_is_the_stream_of_its_two_arms(api, new_id):
    rows = draw(900)
    experiment = Analysis(api, new_id(), CONFIG, "experiments")
    ok(experiment.post(rows[0]))
    ok(experiment.post(rows[1:400]))
    receipt = ok(experiment.post(rows[300:]))
    assert (receipt["accepted"], receipt["duplicates"]) == (500, 100)
    assert "stream" not in receipt
    assert receipt["experiment"] == experiment.state

    comparisons = experiment.state["comparisons"]
    assert [(c["arm"], c["metric"]) for c in comparisons if c["discovered"]] == [("ant", "spend")]
    for comparison in comparisons:
        config = {"test": {"treatment": comparison["arm"], "planned_n": 500}, "alpha": 0.05 / 4}
        own = [row for row in rows if row["arm"] in ("control", comparison["arm"])]
        alone = ok(Analysis(api, new_id(), config).post(own, value=comparison["metric"]))["stream"]
        assert comparison["running_max"] == pytest.approx(alone["running_max"], rel=1e-9)
        t = alone["threshold_time"]
        assert comparison["discovered_at"] == (t and int(own[t - 1]["id"]) + 1)
        history = ok(experiment.get(f"/comparisons/{comparison['index']}/history", points=10))
        last = history["items"][-1]
        assert (last["t"], last["n"], last["score"]) == (900, len(own), comparison["score"])
    refused(experiment.get("/comparisons/4/history"), 404, "not_found")


def test_a_bad_metric_in_one_row_feeds_no_comparison(api, new_id):
    experiment = Analysis(api, new_id(), CONFIG, "experiments")
    before, rows = experiment.state, draw(3)
    rows[2]["spend"] = "lots"
    error = refused(experiment.post(rows), 422)["errors"][0]
    assert (error["row"], error["field"]) == (3, "spend")
    assert experiment.state == before


def test_an_export_with_gaps_posted_anew_gives_the_same_comparisons(api, new_id):
    rows = draw(60)
    rows[7]["spend"] = None
    original, copy = (Analysis(api, new_id(), CONFIG, "experiments") for _ in range(2))
    ok(original.post(rows, missing="skip", allocation="zebra:1,control:2,ant:1"))
    assert original.rows[7]["spend"] is None
    ok(copy.post(content=original.get("/observations", format="csv").content, missing="skip"))
    assert copy.state["comparisons"] == original.state["comparisons"]
