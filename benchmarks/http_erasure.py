"""Erasing 10,000 ids from a log of a million events, while a sender goes on.

    python -m benchmarks.http_erasure [sqlite] [postgresql]

The log feeds an experiment, some of whose units still wait. The sender posts one event at a time.
"""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from benchmarks._event_log import CONFIG, EVENTS_A_UNIT, shop_log
from benchmarks._serving import at_most, backends, show, waitstream_server

EVENTS, ERASED = 1_000_000, 10_000
LONGEST_WAIT = 2.0


def fill(client: httpx.Client) -> None:
    log = shop_log(EVENTS)
    client.put("/v1/experiments/shop", json=CONFIG).raise_for_status()
    for part in log.iter_slices(100_000):
        client.post("/v1/events", content=part.write_csv()).raise_for_status()
    through = {"through": log["time"][int(0.99 * EVENTS)]}
    client.post("/v1/experiments/shop/complete", json=through).raise_for_status()


def erase(client: httpx.Client) -> int:
    """Gives the number of events that went."""
    numbers = np.random.default_rng(1).choice(EVENTS // EVENTS_A_UNIT, ERASED, replace=False)
    erasure = client.post("/v1/erasures", json={"units": [f"user-{n}" for n in numbers]}).json()
    while erasure["status"] != "done":
        time.sleep(0.1)
        erasure = client.get(f"/v1/erasures/{erasure['id']}").json()
    return erasure["events"]


def keep_sending(client: httpx.Client, done: threading.Event) -> list[float]:
    """Each request's seconds. It raises if any is refused."""
    waits, serials = [], itertools.count()
    while not done.wait(0.02):
        started = time.perf_counter()
        event = {"unit": f"new-{next(serials)}", "event": "visit"}
        client.post("/v1/events", json=event).raise_for_status()
        waits.append(time.perf_counter() - started)
    return waits


def measure(backend: str) -> tuple[str, ...]:
    done = threading.Event()
    with waitstream_server(backend) as server, server.client(timeout=300) as client:
        fill(client)
        with ThreadPoolExecutor(1) as pool:
            sending, started = pool.submit(keep_sending, client, done), time.perf_counter()
            try:
                events = erase(client)
            finally:
                done.set()
            taken, waits = time.perf_counter() - started, sending.result()
    figures = f"{events:,}", f"{taken:.1f}", f"{np.median(waits):.3f}"
    return backend, *figures, *at_most(max(waits), LONGEST_WAIT)


if __name__ == "__main__":
    columns = ["database", "events", "seconds", "median wait", "longest wait", "target", ""]
    show("An erasure", columns, [measure(backend) for backend in backends()])
