import json

import numpy as np
import pytest

from tests.events.helpers import BOUGHT, event, exposure, open_site, simple
from tests.support.databases import new_database_url
from tests.support.jobs import ended, eventually, use_idle_workers
from tests.support.servers import app_client
from waitstream.studies import runner

JOBS = "/v1/simulations"
BUDGET = {"study": "budget"}


@pytest.fixture
def workers(monkeypatch):
    return use_idle_workers(monkeypatch)


@pytest.fixture
def client(database_url, workers):
    """Its jobs never end."""
    with app_client(database_url, max_queued_simulations=3) as client:
        yield client


def add_rows(client, stream, **columns):
    answer = client.post(
        f"/v1/streams/{stream}/observations?shuffle=false", json={"columns": columns}
    )
    assert answer.status_code == 200, answer.text


@pytest.mark.slow
def test_a_streams_calibration_is_served_by_any_replica(request):
    url, rng = new_database_url("sqlite", request), np.random.default_rng(1)
    config, values = {"test": {"planned_n": 500}}, rng.exponential(size=200).tolist()
    params = {"paths": 20, "lifts": []}
    with app_client(url, simulation_workers=1) as client:
        client.put("/v1/streams/s", json=config)
        add_rows(client, "s", arm=["control", "treatment"] * 100, value=values)
        body = {"study": "calibration", "seed": 3, "params": {"stream": "s", **params}}
        answer = client.post(JOBS, json=body)
        assert (answer.status_code, answer.json()["status"]) == (202, "queued")
        client.delete("/v1/streams/s")
        job = ended(client, answer.json()["id"])
    assert (job["status"], job["progress"], job["passed"]) == ("done", 1, True)
    result = job["results"]["calibration"]
    alone = runner.run(
        "calibration", 3, {"config": config, "outcomes": {"value": values}, **params}
    )
    assert result["series"] == alone["calibration"]["series"]
    assert result["summary"].startswith("On 200 outcomes of the stream s, ")
    with app_client(url) as replica:
        assert replica.get(answer.headers["Location"]).json() == job
        (path,) = result["figures"]
        svg, png = replica.get(path), replica.get(path.replace(".svg", ".png"))
        assert (svg.headers["Content-Type"], "<svg" in svg.text) == ("image/svg+xml", True)
        assert (png.headers["Content-Type"], png.content[:4]) == ("image/png", b"\x89PNG")
        assert replica.get(path.replace("false_alarms", "%00")).status_code == 404
        assert replica.delete(answer.headers["Location"]).status_code == 204
        assert replica.get(path).status_code == 404


def test_a_snapshot_has_the_latest_whole_rows(client, workers, monkeypatch):
    monkeypatch.setattr("waitstream.server.simulations.snapshot.MOST_ROWS", 3)
    client.put("/v1/streams/s", json={"test": {"covariate": "before"}})
    add_rows(client, "s", arm=["control", "treatment"], value=[1, 2], before=[10, 20])
    add_rows(client, "s", arm=["control", "treatment"], value=[3, 4], before=[30, 40])
    client.post(JOBS, json={"study": "calibration", "params": {"stream": "s"}})
    params = json.loads(eventually(lambda: workers)[0].order.params)
    assert params["outcomes"] == {"value": [2, 3, 4], "covariate": [20, 30, 40]}
    assert params["config"]["test"]["covariate"] == "before"


@pytest.mark.parametrize("correction", ["fwer", "fdr"])
@pytest.mark.slow
def test_a_metric_is_calibrated_as_its_comparison_is_tested(client, workers, correction):
    config = {
        "allocation": {"control": 2, "b": 1, "c": 1},
        "metrics": [{"name": "clicks"}, {"name": "spend", "covariate": "value", "weight": 3}],
        "deadline": 4000,
        "correction": correction,
    }
    client.put("/v1/experiments/e", json=config).raise_for_status()
    columns = {
        "arm": ["control", "b", "c", "c"],
        "clicks": [None] * 4,
        "spend": [1, 2, None, 4],
        "value": [10, 20, 30, 40],
    }
    posted = client.post(
        "/v1/experiments/e/observations?shuffle=false&missing=skip", json={"columns": columns}
    )
    assert posted.is_success, posted.text

    def submit(**params):
        return client.post(
            JOBS, json={"study": "calibration", "params": {"experiment": "e", **params}}
        )

    for params, words in [
        ({}, "metric: must be one of the experiment's: clicks, spend"),
        ({"metric": "spend", "arm": "control"}, "arm: must be one of the experiment's: b, c"),
        ({"metric": "clicks"}, "no final outcomes"),
        ({"metric": "spend", "stream": "s"}, "not both"),
        ({"experiment": "other"}, "no experiment 'other'"),
    ]:
        assert words in submit(**params).json()["detail"]
    assert submit(metric="spend", arm="c").status_code == 202
    params = json.loads(eventually(lambda: workers)[0].order.params)
    assert params["outcomes"] == {"value": [1, 4], "covariate": [10, 40]}
    stream = client.put("/v1/streams/s", json=params["config"]).json()
    comparison = client.get("/v1/experiments/e").json()["comparisons"][3]
    assert stream["threshold"] == pytest.approx(comparison["threshold"], abs=1e-8)
    assert stream["deadline"]["n"] == comparison["deadline"]["n"] == 3000
    assert stream["config"]["test"]["allocation"] == {"control": 2, "c": 1}


@pytest.mark.slow
def test_a_metric_from_events_is_calibrated_before_slower_ones_are_final(database_url, workers):
    fields = {**BOUGHT, "clicks": {"event": "click", "aggregate": "count", "window": "1h"}}
    with open_site(database_url, hour=1) as site:
        site.create(simple(fields=fields))
        site.send(exposure("a", 0.1), exposure("b", 0.2, "treatment"))
        site.send(event("click", "b", 0.3), event("click", "b", 0.4))
        site.advance_to(5)
        answers = [
            site.client.post(
                JOBS,
                json={"study": "calibration", "params": {"experiment": "test", "metric": name}},
            )
            for name in fields
        ]
        assert [answer.status_code for answer in answers] == [422, 202]
        params = json.loads(eventually(lambda: workers)[0].order.params)
    result = runner.run("calibration", 1, {**params, "paths": 10, "horizon": 200})["calibration"]
    assert params["outcomes"] == {"value": [0, 2]}
    assert result["summary"].startswith("On 2 outcomes of clicks in the experiment test, ")


@pytest.mark.slow
def test_the_queue_is_listed_limited_and_cancelled(client):
    ids = [client.post(JOBS, json=BUDGET).json()["id"] for _ in range(3)]
    full = client.post(JOBS, json=BUDGET)
    assert (full.status_code, full.json()["code"]) == (503, "overloaded")
    first = client.get(JOBS, params={"limit": 2}).json()
    rest = client.get(JOBS, params={"after": first["next"]}).json()
    assert [job["id"] for job in first["items"] + rest["items"]] == ids[::-1]
    assert rest["next"] is None

    path = f"{JOBS}/{ids[2]}"
    assert "is queued" in client.get(f"{path}/figures/budget.svg").json()["detail"]
    assert client.delete(path).status_code == 204
    assert client.get(path).json()["status"] == "cancelled"
    assert client.post(JOBS, json=BUDGET).status_code == 202
    assert [client.delete(path).status_code for _ in range(2)] == [204, 404]

    cancels = [client.post(f"{JOBS}/{ids[1]}/cancel").json() for _ in range(2)]
    assert cancels == [client.get(f"{JOBS}/{ids[1]}").json()] * 2
    assert cancels[0]["status"] == "cancelled"


def test_a_repeat_with_the_same_key_gives_the_same_job(client):
    def post(body):
        return client.post(JOBS, json=body, headers={"Idempotency-Key": "k"})

    assert post(BUDGET).json()["id"] == post(BUDGET).json()["id"]
    assert post({**BUDGET, "seed": 2}).json()["code"] == "idempotency_key_reused"


def calibration_of(stream):
    return {"study": "calibration", "params": {"stream": stream}}


def test_a_job_that_cannot_run_is_refused_at_once(client):
    client.put("/v1/streams/empty", json={})
    client.put("/v1/streams/totals", json={"test": {"kind": "ab_summary"}})
    for body, status, words in [
        ({"study": "nope"}, 422, "e_power"),
        ({**BUDGET, "seed": -1}, 422, "seed"),
        ({**BUDGET, "params": {"pathz": 1}}, 422, "pathz"),
        ([], 422, "must be an object"),
        ({"study": "e_power", "params": {"paths": 10**7, "horizon": 10**5}}, 413, "limit"),
        (calibration_of("missing"), 422, "no stream 'missing'"),
        (calibration_of("\0"), 422, "id of a stream"),
        (calibration_of("empty"), 422, "no rows"),
        (calibration_of("totals"), 422, "no unit's outcome"),
    ]:
        answer = client.post(JOBS, json=body)
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text
    assert client.get(JOBS).json()["items"] == []


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.slow
def test_the_studies_are_listed_and_the_examples_are_accepted(client):
    studies = {item["name"]: item for item in client.get("/v1/studies").json()["items"]}
    assert studies["e_power"]["parameters"]["properties"]["paths"]["default"] == 20_000
    assert client.get("/v1/studies?after=paper&limit=1").json()["next"] == "profiles"
    paths = client.get("/openapi.json").json()["paths"]
    for path in (JOBS, "/v1/plans"):
        content = paths[path]["post"]["requestBody"]["content"]["application/json"]
        for example in content["examples"].values():
            assert client.post(path, json=example["value"]).is_success
