"""Records a database in today's format, with what it answers, for later releases to open.

    python -m tests.store.releases.record NAME

Record a new one whenever a stored format changes, and keep the old ones as they are.
"""

import json
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.api.test_kinds_over_http import CASES, as_body, ok
from tests.support import kinds
from tests.support.servers import app_client
from waitstream.core.fields import take
from waitstream.store.backup import back_up
from waitstream.store.database import Database

ROWS = 150


def post(client, url, body, key):
    return client.post(f"{url}/observations", json=body, headers={"Idempotency-Key": key})


def answers(client, url):
    """What a subject shows, by the page that shows it."""
    pages = ["", "/observations"]
    if "experiments" in url:
        pages += ["/comparisons/1/history?points=9"]
    else:
        pages += ["/history?points=9", "/levels?limit=9", "/thresholds?alpha=0.5&alpha=0.01"]
    return {page: ok(client.get(url + page)) for page in pages}


def subjects():
    """Each subject's address, configuration and two batches."""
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


def record(folder):
    url, recorded = f"sqlite:///{folder / 'live.db'}", {}
    with app_client(url) as client:
        for address, config, bodies in subjects():
            ok(client.put(address, json=config))
            ok(post(client, address, bodies[0], "first"))
            recorded[address] = {"config": config, "bodies": bodies}
            recorded[address]["stored"] = answers(client, address)
        back_up(Database(url), folder / "waitstream.db")
        for address, subject in recorded.items():
            ok(post(client, address, subject["bodies"][1], "second"))
            subject["continued"] = answers(client, address)
    (folder / "answers.json").write_text(json.dumps(recorded))


if __name__ == "__main__":
    target = Path(__file__).with_name(f"{sys.argv[1]}.tar.xz")
    with TemporaryDirectory() as scratch, tarfile.open(target, "x:xz") as archive:
        record(Path(scratch))
        for name in ("waitstream.db", "answers.json"):
            archive.add(Path(scratch, name), name)
