"""Records a database in today's format, with what it answers, for later releases to open.

    python -m tests.store.releases.record NAME

Its API keys open nothing but this made-up data. Record a new one whenever a stored format changes,
and keep the old ones as they are.
"""

import json
import sys
import tarfile
import time
import uuid
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.server.test_kinds_over_http import CASES, as_body, ok
from tests.support import kinds
from tests.support.servers import app_client
from waitstream.server.access import keys
from waitstream.stats.fields import take
from waitstream.store.backup import back_up
from waitstream.store.database import Database

ROWS = 150
GUARDRAIL_ROWS = 3000
SIMULATION = {"study": "budget", "seed": 3}
UNFINISHED_SIMULATION = {"study": "sprt_size", "seed": 3, "params": {"paths": 400}}


def post(client, url, body, key):
    return client.post(f"{url}/observations", json=body, headers={"Idempotency-Key": key})


def answers(client, url):
    """What an analysis shows, by the page that shows it."""
    pages = ["", "/observations"]
    if "experiments" in url:
        pages += ["/comparisons/1/history?points=9"]
    else:
        pages += ["/history?points=9", "/levels?limit=9", "/thresholds?alpha=0.5&alpha=0.01"]
    return {page: ok(client.get(url + page)) for page in pages}


def analyses():
    """Each analysis's address, configuration and two batches."""
    rng = np.random.default_rng(1)
    halves = (slice(ROWS), slice(ROWS, None))
    for name, case in CASES.items():
        engine, rows = kinds.Stream(case.test).engine, case.draw(rng, 2 * ROWS, True)
        bodies = [as_body(engine, take(rows, half)) for half in halves]
        yield f"/v1/streams/{name}", {"test": case.test, "alpha": 0.3}, bodies
    arm = rng.choice(["z", "control", "a"], 2 * ROWS)
    rows = {"arm": arm, "spend": rng.normal(3.0 * (arm == "z")), "id": np.arange(2 * ROWS)}
    bodies = [{"columns": {k: v[half].tolist() for k, v in rows.items()}} for half in halves]
    for correction in ("fwer", "fdr"):
        config = {
            "allocation": {"z": 1, "control": 1, "a": 1},
            "metrics": [{"name": "spend", "planned_n": 200}],
            "correction": correction,
        }
        yield f"/v1/experiments/{correction}", config, bodies
    yield from guardrails(rng)


def guardrails(rng):
    """Treatment sells more, and raises the error rate from 1% to 10%."""
    size = 2 * GUARDRAIL_ROWS
    treated = rng.random(size) < 0.5
    rows = {
        "id": [str(uuid.UUID(bytes=rng.bytes(16))) for _ in range(size)],
        "arm": np.where(treated, "treatment", "control").tolist(),
        "bought": (1 * (rng.random(size) < 0.1 + 0.1 * treated)).tolist(),
        "errors": (1 * (rng.random(size) < 0.01 + 0.09 * treated)).tolist(),
    }

    def bodies(**fields):
        fields |= {"id": "id", "arm": "arm"}
        return [
            {"columns": {field: rows[column][half] for field, column in fields.items()}}
            for half in (slice(GUARDRAIL_ROWS), slice(GUARDRAIL_ROWS, None))
        ]

    guardrail = {"alternative": "less", "margin": 0.005}
    metrics = [{"name": "bought"}, {"name": "errors", "better": "lower", **guardrail}]
    yield (
        "/v1/experiments/guardrail",
        {"metrics": metrics},
        bodies(bought="bought", errors="errors"),
    )
    yield "/v1/streams/guardrail", {"test": guardrail, "better": "lower"}, bodies(value="errors")


def submit(client, simulation):
    key = {"Idempotency-Key": simulation["study"]}
    return ok(client.post("/v1/simulations", json=simulation, headers=key))


def finished(client, job):
    deadline = time.monotonic() + 120
    while job["status"] in ("queued", "running") and time.monotonic() < deadline:
        time.sleep(0.1)
        job = ok(client.get(f"/v1/simulations/{job['id']}"))
    return job


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


def record(folder):
    url, recorded = f"sqlite:///{folder / 'live.db'}", {}
    database = Database(url)
    with app_client(url) as client:
        secrets = {name: keys.create_key(database, name, name).secret for name in keys.SCOPES}
        secrets["revoked"] = keys.create_key(database, "admin", "revoked").secret
        keys.revoke_key(database, "revoked")
        client.headers.update(bearer(secrets["admin"]))
        done = finished(client, submit(client, SIMULATION))
        for address, config, bodies in analyses():
            ok(client.put(address, json=config))
            first = ok(post(client, address, bodies[0], "first"))
            recorded[address] = {"config": config, "bodies": bodies, "first": first}
            recorded[address]["stored"] = answers(client, address)
        unfinished = submit(client, UNFINISHED_SIMULATION)
        back_up(database, folder / "waitstream.db")
        unfinished = finished(client, unfinished)
        for address, analysis in recorded.items():
            ok(post(client, address, analysis["bodies"][1], "second"))
            analysis["continued"] = answers(client, address)
    everything = {"analyses": recorded, "keys": secrets, "done": done, "unfinished": unfinished}
    (folder / "answers.json").write_text(json.dumps(everything))


if __name__ == "__main__":
    target = Path(__file__).with_name(f"{sys.argv[1]}.tar.xz")
    with TemporaryDirectory() as scratch, tarfile.open(target, "x:xz") as archive:
        record(Path(scratch))
        for name in ("waitstream.db", "answers.json"):
            archive.add(Path(scratch, name), name)
