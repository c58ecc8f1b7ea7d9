"""Records a database in today's format, with what it answers, for later releases to open.

    python -m tests.store.releases.record NAME

Its API keys and its webhook's secret open nothing but this made-up data. Record a new one whenever
a stored format changes, and keep the old ones as they are.
"""

import json
import sys
import tarfile
import time
import uuid
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np

from tests.events.helpers import event, exposure, open_site
from tests.events.logs import at
from tests.notices.helpers import receiving
from tests.server.test_kinds_over_http import CASES, as_body, ok
from tests.support import kinds
from tests.support.jobs import eventually
from waitstream.server.access import keys
from waitstream.stats.fields import take
from waitstream.store.backup import back_up
from waitstream.store.database import Database

ROWS = 150
GUARDRAIL_ROWS = 3000
SIMULATION = {"study": "budget", "seed": 3}
UNFINISHED_SIMULATION = {"study": "sprt_size", "seed": 3, "params": {"paths": 400}}
VISITORS = 1200
RAMP_HOUR, STORED_HOUR, LAST_HOUR = 30, 60, 130
"""Visitors come over 96 hours. The database is stored while many of their windows are open."""
ERASED = ["user-3", "user-700"]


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
    yield from shops(rng)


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


def shops(rng):
    """A ratio, a covariate, a cap and segments, both with a deadline and without."""
    size = 2 * GUARDRAIL_ROWS
    treated, before = rng.random(size) < 0.5, rng.lognormal(2, 1, size).round(2)
    rows = {
        "id": [f"user-{number}" for number in range(size)],
        "arm": np.where(treated, "treatment", "control").tolist(),
        "device": rng.choice(["phone", "desk"], size).tolist(),
        "before": before.tolist(),
        "spend": (before * rng.lognormal(0.15 * treated, 0.7)).round(2).tolist(),
        "orders": rng.integers(1, 4, size).tolist(),
        "errors": (1 * (rng.random(size) < 0.02)).tolist(),
    }

    def bodies(**renamed):
        return [
            {"columns": {field: rows[column][half] for field, column in renamed.items()}}
            for half in (slice(GUARDRAIL_ROWS), slice(GUARDRAIL_ROWS, None))
        ]

    metrics = [
        {"name": "spend", "covariate": "before", "cap": 200},
        {"name": "basket", "value": "spend", "denominator": "orders", "cap": 100, "role": "info"},
        {"name": "errors", "better": "lower", "alternative": "less", "margin": 0.02},
    ]
    config = {"metrics": metrics, "segments": {"device": ["phone", "desk"]}}
    whole = bodies(**{name: name for name in rows})
    yield "/v1/experiments/shop", config, whole
    yield "/v1/experiments/shop-by-deadline", {**config, "deadline": 5000}, whole
    ratio = bodies(id="id", arm="arm", value="spend", denominator="orders")
    yield "/v1/streams/ratio-by-deadline", {"test": {"deadline": 5000}}, ratio
    yield "/v1/streams/open-method-2", {"method_version": 2}, bodies(arm="arm", value="spend")


def event_experiments():
    fields = {
        "bought": {"event": "purchase", "aggregate": "any", "window": "1d"},
        "revenue": {"event": "purchase", "aggregate": "sum", "property": "revenue", "window": "1d"},
        "orders": {"event": "purchase", "aggregate": "count", "window": "1d"},
        "before": {"event": "purchase", "aggregate": "count", "lookback": "2d"},
        "crashed": {"event": "error", "aggregate": "any", "window": "1h"},
    }
    metrics = [
        {"name": "bought"},
        {"name": "revenue", "covariate": "before", "cap": 400},
        {"name": "basket", "value": "revenue", "denominator": "orders", "role": "info"},
        {"name": "crashed", "alternative": "less", "margin": 0.05, "better": "lower"},
    ]
    config = {
        "allocation": {"control": 3, "treatment": 1},
        "metrics": metrics,
        "segments": {"device": ["phone", "desk"]},
    }
    events = {"experiment": "checkout", "fields": fields}
    yield "/v1/experiments/by-clock", {**config, "events": events}
    declared = {**events, "lateness": None}
    yield "/v1/experiments/by-declaration", {**config, "events": declared, "deadline": 1000}


def visits():
    """The events before `STORED_HOUR` and those after it. Some purchases count through a link."""
    rng, events = np.random.default_rng(2), []
    for number, hour in enumerate(np.linspace(1, 96, VISITORS).tolist()):
        user, browser = f"user-{number}", f"browser-{number}"
        treated = rng.random() < (0.25 if hour < RAMP_HOUR else 0.5)
        arm, device = "treatment" if treated else "control", str(rng.choice(["phone", "desk"]))
        events.append(exposure(user, hour, arm, "checkout", device=device))
        if rng.random() < 0.2:
            events.append(event("purchase", user, hour - 0.9, revenue=20))
        if rng.random() < 0.02:
            events.append(event("error", user, hour + 0.1))
        if is_linked := number % 3 == 0:
            events.append(event("login", user, hour + 0.2, anonymous_id=browser))
        if rng.random() < 0.15 + 0.25 * treated:
            whose = {"anonymous_id": browser} if is_linked else {"unit": user}
            amount, later = round(rng.lognormal(3, 0.5), 2), at(hour + rng.uniform(0.5, 20))
            events.append({"event": "purchase", "time": later, "revenue": amount, **whose})
    events = [{"id": f"event-{number}", **each} for number, each in enumerate(events)]
    earlier = [each for each in events if each["time"] < at(STORED_HOUR)]
    return earlier, [each for each in events if each["time"] >= at(STORED_HOUR)]


def send_through(site, events, hour):
    """The events arrive by `hour`, and all that is final two hours later is scored."""
    site.clock.hour = hour
    answer = site.send(*events)
    site.work()
    site.clock.hour = hour + 0.5
    site.work()
    site.clock.hour = hour + 2
    with mock.patch("waitstream.server.events.upkeep._OUTAGE", 2**62):
        site.work()
    site.complete(hour, "by-declaration")
    return answer


def event_answers(client, url):
    pages = ["", "/observations?limit=10000", "/units/user-6"]
    return {page: ok(client.get(url + page)) for page in pages}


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


def make_keys(database):
    secrets = {name: keys.create_key(database, name, name).secret for name in keys.SCOPES}
    secrets["revoked"] = keys.create_key(database, "admin", "revoked").secret
    keys.revoke_key(database, "revoked")
    return secrets


def leave_pending(client, receiver):
    """A delivery whose first attempt failed."""
    receiver.answers["/hook"] = [500] * 10_000
    webhook = ok(client.put("/v1/webhooks/team", json={"url": receiver.url()}))
    ok(client.post("/v1/webhooks/team/test"))
    eventually(lambda: ok(client.get("/v1/webhooks/team/deliveries"))["items"][0]["attempts"])
    return webhook


def record(folder):
    url, recorded = f"sqlite:///{folder / 'live.db'}", {}
    database, (earlier, later) = Database(url), visits()
    with open_site(url, webhook_allow="127.0.0.1") as site, receiving() as receiver:
        client, secrets = site.client, make_keys(database)
        client.headers.update(bearer(secrets["admin"]))
        done = finished(client, submit(client, SIMULATION))
        for address, config, bodies in analyses():
            ok(client.put(address, json=config))
            first = ok(post(client, address, bodies[0], "first"))
            recorded[address] = {"config": config, "bodies": bodies, "first": first}
        fed = {address: {"config": config} for address, config in event_experiments()}
        for address, experiment in fed.items():
            ok(client.put(address, json=experiment["config"]))
            ramp = {"from": at(RAMP_HOUR), "allocation": {"control": 1, "treatment": 1}}
            ok(client.post(f"{address}/allocations", json=ramp))
        send_through(site, earlier, STORED_HOUR)
        ok(client.post("/v1/erasures", json={"units": ERASED}))
        site.work()
        for address, analysis in recorded.items():
            analysis["stored"] = answers(client, address)
        for address, experiment in fed.items():
            experiment["stored"] = event_answers(client, address)
        notices = ok(client.get("/v1/notices?limit=1000"))["items"]
        webhook = leave_pending(client, receiver)
        unfinished = submit(client, UNFINISHED_SIMULATION)
        back_up(database, folder / "waitstream.db")
        unfinished = finished(client, unfinished)
        for address, analysis in recorded.items():
            ok(post(client, address, analysis["bodies"][1], "second"))
            analysis["continued"] = answers(client, address)
        sent = send_through(site, later, LAST_HOUR)
        for address, experiment in fed.items():
            experiment["continued"] = event_answers(client, address)
    everything = {
        "analyses": recorded,
        "keys": secrets,
        "done": done,
        "unfinished": unfinished,
        "events": {"experiments": fed, "earlier": earlier, "later": later, "sent": sent},
        "notices": notices,
        "webhook": webhook,
    }
    (folder / "answers.json").write_text(json.dumps(everything))


if __name__ == "__main__":
    target = Path(__file__).with_name(f"{sys.argv[1]}.tar.xz")
    with TemporaryDirectory() as scratch, tarfile.open(target, "x:xz") as archive:
        record(Path(scratch))
        for name in ("waitstream.db", "answers.json"):
            archive.add(Path(scratch, name), name)
