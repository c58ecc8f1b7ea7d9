"""Notices and their deliveries, on two replicas that are killed while they write and send."""

import itertools
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest
import standardwebhooks

from tests.crash.small_server import SmallServer
from tests.notices.helpers import GUARDED, harmful_rows, ok, receiving
from tests.support.load import wait_until

TESTS = [f"test{number}" for number in range(6)]
SETTINGS = {"webhook_allow": "127.0.0.1", "simulation_lease": 0.5}


def feed(servers, name, rows):
    """Each batch goes to the replicas in turn until one has answered it."""
    for start in range(0, len(rows), 100):
        request = {"json": rows[start : start + 100], "headers": {"Idempotency-Key": str(start)}}
        for server in itertools.cycle(random.Random(start).sample(servers, 2)):
            with suppress(httpx.TransportError), server.client(verify=False) as client:
                if client.post(f"/v1/experiments/{name}/observations", **request).is_success:
                    break
            time.sleep(0.02)


def follow(servers, seen):
    for server in servers:
        with suppress(httpx.TransportError), server.client(verify=False) as client:
            seen += ok(client.get("/v1/notices", params={"after": seen[-1]["id"] if seen else 0}))[
                "items"
            ]


@pytest.mark.slow
def test_each_is_written_once_and_delivered_at_least_once(database_url):
    with (
        receiving() as receiver,
        SmallServer(database_url, **SETTINGS) as one,
        SmallServer(database_url, **SETTINGS) as other,
        ThreadPoolExecutor(len(TESTS)) as pool,
    ):
        servers, seen = [one, other], []
        receiver.answers["/hook"] = ["hang", 500, (302, {"Location": receiver.url("/other")})]
        with one.client() as client:
            secret = ok(client.put("/v1/webhooks/hook", json={"url": receiver.url()}))["secret"]
            for name in TESTS:
                ok(client.put(f"/v1/experiments/{name}", json=GUARDED))
        feeding = [pool.submit(feed, servers, name, harmful_rows(1500)) for name in TESTS]
        wait_until(lambda: follow(servers, seen) or receiver.received)
        for server in servers:  # One of them is waiting on the receiver.
            server.kill()
            server.start()
        wait_until(
            lambda: follow(servers, seen) or all(each.done() for each in feeding), pause=0.05
        )
        follow(servers, seen)
        with one.client() as client:

            def statuses():
                return {
                    d["status"] for d in ok(client.get("/v1/webhooks/hook/deliveries"))["items"]
                }

            wait_until(lambda: statuses() == {"delivered"}, pause=0.2)
            assert seen == ok(client.get("/v1/notices"))["items"]

    kinds = ("comparison.decided", "recommendation.changed")
    assert sorted((n["data"]["id"], n["type"]) for n in seen) == list(
        itertools.product(TESTS, kinds)
    )
    verify = standardwebhooks.Webhook(secret).verify
    delivered = {r.headers["webhook-id"]: verify(r.body, r.headers) for r in receiver.received[3:]}
    assert sorted(delivered.values(), key=str) == sorted(
        ({part: n[part] for part in ("type", "timestamp", "data")} for n in seen), key=str
    )
    assert {request.path for request in receiver.received} == {"/hook"}
