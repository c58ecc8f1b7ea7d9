"""Every kind of test, from a request's body to the database and back."""

import numpy as np
import pytest

from tests.analysis.helpers import assert_alike, without_clock
from tests.support import kinds
from tests.support.databases import new_database_url
from tests.support.servers import app_client
from waitstream.stats.fields import take

ROWS = 1000
# Another alternative changes nothing in what is read or stored.
CASES = {
    name: case
    for name, case in kinds.CASES.items()
    if not {"alternative", "effect"} & case.test.keys()
}


def as_body(engine, given):
    columns = {}
    for field in engine.fields:
        if field.name in given:
            values = given[field.name]
            values = values.tolist() if isinstance(values, np.ndarray) else values
            named = [engine.arms[code] for code in values] if field.type == "arm" else values
            columns[field.source] = named
    return {"columns": columns}


def ok(response):
    assert response.is_success, response.text
    return response.json()


def evidence(client, name):
    """All that a stream shows, but for its name and the clock."""
    url = f"/v1/streams/{name}"
    state = ok(client.get(url))
    pages = ("history?points=9", "levels?limit=20", "thresholds?alpha=0.2&alpha=0.001")
    view = without_clock(state)
    return view, [ok(client.get(f"{url}/{page}"))["items"] for page in pages]


def assert_shows(client, name, stream):
    view, pages = evidence(client, name)
    view["feed"]["first_file"] = None  # Only a server reads files.
    assert_alike({key: view[key] for key in stream.view}, stream.view)
    assert_alike(pages, [stream.history(9), stream.levels(limit=20), stream.thresholds(0.2, 0.001)])


@pytest.mark.slow
def test_each_kind_survives_a_restart_and_its_export_gives_the_same_stream(request):
    database = new_database_url("sqlite", request)
    data = {name: case.draw(np.random.default_rng(1), ROWS, True) for name, case in CASES.items()}
    streams = {name: kinds.Stream(case.test).feed(**data[name]) for name, case in CASES.items()}

    def post(client, name, rows):
        body = as_body(streams[name].engine, take(data[name], rows))
        ok(client.post(f"/v1/streams/{name}/observations", json=body))

    with app_client(database) as client:
        for name, case in CASES.items():
            ok(client.put(f"/v1/streams/{name}", json={"test": case.test}))
            post(client, name, slice(1))
            post(client, name, slice(1, 60))
    with app_client(database) as client:
        for name, stream in streams.items():
            post(client, name, slice(60, None))
            assert_shows(client, name, stream)
            for format in ("csv", "json"):
                export = client.get(f"/v1/streams/{name}/observations", params={"format": format})
                body = (
                    {"json": ok(export)["items"]} if format == "json" else {"content": export.text}
                )
                copy = f"/v1/streams/{name}.{format}"
                ok(client.put(copy, json=stream.view["config"]))
                ok(client.post(f"{copy}/observations", params={"format": format}, **body))
                assert_shows(client, f"{name}.{format}", stream)


@pytest.mark.parametrize(
    ("test", "good", "bad", "reason"),
    [
        ({"kind": "bernoulli", "rate": 0.5}, {"value": True}, {"value": 0.5}, "0 to 1"),
        ({"kind": "poisson", "rate": 1}, {"value": 2}, {"value": 2, "exposure": 0}, "exposure"),
        ({"kind": "bounded", "mean": 0.5}, {"value": 1}, {"value": 1.01}, "0 to 1"),
        ({"kind": "external"}, {"value": 1e308, "t": 9}, {"value": 1, "t": 8}, "earlier row"),
        ({"kind": "black_box"}, {"t": 1, "fired": []}, {"t": 2, "fired": [0]}, "fired"),
    ],
)
def test_a_bad_row_refuses_its_request(api, new_id, test, good, bad, reason):
    url = f"/v1/streams/{new_id()}"
    ok(api.put(url, json={"test": test}))
    refusal = api.post(f"{url}/observations", json=[good, bad])
    assert refusal.status_code == 422
    assert reason in refusal.text
    assert ok(api.get(url))["t"] == 0
    answer = ok(api.post(f"{url}/observations?skip_invalid=true", json=[good, bad]))
    assert (answer["accepted"], answer["skipped"]) == (1, 1)
