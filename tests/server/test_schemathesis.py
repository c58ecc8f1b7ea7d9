"""Generated requests to every route. WAITSTREAM_TEST_FUZZ_EXAMPLES asks for a thorough run."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.events.helpers import simple
from tests.notices.helpers import receiving
from tests.sources import logs
from tests.sources.warehouses import Engine
from tests.support.databases import new_database_url
from tests.support.load import wait_until
from tests.support.servers import Server
from waitstream.server.http import examples

THOROUGH = os.environ.get("WAITSTREAM_TEST_FUZZ_EXAMPLES")
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)
# A random id would only ever meet a 404, so the routes that read or add get one that exists.
CONFIG = """
[checks.not_a_server_error]
expected-statuses = ["2xx", "3xx", "4xx", "503"]

[[operations]]
include-name-regex = "^GET /v1/(streams|experiments)/[^/]*(/[^u].*)?$|/observations$"
parameters = {{ "path.id" = "filled" }}

[[operations]]
include-name-regex = "^GET /v1/simulations/"
parameters = {{ "path.id" = "{job}", "path.name" = "budget" }}

[[operations]]
include-name-regex = "^[A-Z]+ /v1/experiments/.*/(complete|allocations)$"
parameters = {{ "path.id" = "fed" }}

[[operations]]
include-name-regex = "^GET /v1/experiments/.*/units"
parameters = {{ "path.id" = "ended", "path.unit" = "kept", "query.unit" = "kept" }}

[[operations]]
include-name-regex = "^GET /v1/erasures/"
parameters = {{ "path.id" = "{erasure}" }}

[[operations]]
include-name-regex = "^(GET|POST) /v1/webhooks/"
parameters = {{ "path.id" = "filled" }}

[[operations]]
include-name-regex = "^(GET|POST) /v1/sources/"
parameters = {{ "path.name" = "shop" }}

# A generated URL would be looked up, and might be sent to.
[[operations]]
include-name-regex = "^(PUT|DELETE) /v1/webhooks/"
enabled = false
"""


def fill(client, receiver):
    client.put("/v1/webhooks/filled", json={"url": receiver.url()}).raise_for_status()
    client.put("/v1/experiments/fed", json=simple(events={"experiment": "checkout"}))
    # The examples' own unit is erased by another example.
    events = [event | {"id": None, "unit": "kept"} for event in examples.EVENTS]
    client.post("/v1/events", json=events).raise_for_status()
    # Other examples delete events and start revisions. A closed experiment keeps its unit.
    ended = "/v1/experiments/ended"
    client.put(ended, json=simple(events={"experiment": "checkout"})).raise_for_status()
    wait_until(lambda: client.get(ended).json()["events"]["last_event_at"], pause=0.2)
    client.post(f"{ended}/close").raise_for_status()
    for kind, configs in examples.CONFIGS.items():
        path = f"/v1/{kind}s/filled"
        client.put(path, json=next(iter(configs.values()))["value"]).raise_for_status()
        client.post(f"{path}/observations", json=examples.ROWS[kind] * 100).raise_for_status()
    job = client.post("/v1/simulations", json={"study": "budget"}).json()["id"]
    wait_until(lambda: client.get(f"/v1/simulations/{job}").json()["status"] == "done", pause=0.2)
    erasure = client.post("/v1/erasures", json={"units": ["nobody"]}).json()["id"]
    return {"job": job, "erasure": erasure}


@pytest.mark.timeout(0 if THOROUGH else 300)
@pytest.mark.parametrize("backend", ["postgresql", "sqlite"] if THOROUGH else ["postgresql"])
def test_no_request_gets_a_500_and_every_answer_fits_its_schema(backend, request, tmp_path):
    url = new_database_url(backend, request)
    settings = {"max_queued_simulations": 1, "simulation_workers": 1, "webhook_allow": "127.0.0.1"}
    shop = Engine(f"duckdb://{tmp_path}/shop.duckdb")
    shop.load(**logs.shop(people=5))
    with receiving() as receiver, Server(url, sources=f"shop={shop.url}", **settings) as server:
        with server.client() as client:
            (tmp_path / "schemathesis.toml").write_text(CONFIG.format(**fill(client, receiver)))
        phases = "examples,coverage,fuzzing,stateful" if THOROUGH else "examples,fuzzing"
        done = subprocess.run(
            [
                Path(sys.executable).with_name("schemathesis"),
                *("run", f"{server.url}/openapi.json", "--checks", CHECKS, "--phases", phases),
                *("--max-examples", THOROUGH or "3", "--seed", "1", "--request-timeout", "120"),
                *("--generation-database", "none", "--suppress-health-check", "all"),
                *("--warnings", "off", "--no-color"),
            ],
            cwd=tmp_path,
            env=os.environ | {"NO_PROXY": "*"},
            capture_output=True,
            text=True,
        )
        print(done.stdout, done.stderr)
        errors = [line for line in server.output.splitlines() if '"level": "error"' in line]
        assert (done.returncode, errors) == (0, [])
        assert "database_unavailable" not in server.output  # A 503 is only for a full queue.
        with server.client() as client:
            counted, paths = (
                client.get("/metrics").text,
                client.get("/openapi.json").json()["paths"],
            )
    readers = [path for path, operations in paths.items() if "get" in operations]
    assert [p for p in readers if f'method="GET",route="{p}",status="200"' not in counted] == []
