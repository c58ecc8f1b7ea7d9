"""Clients that keep writing, and retry until they are answered, as real ones should."""

import csv
import itertools
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx

from tests.support.commands import run

ARMS = ("control", "treatment")
CONFIGS = {
    "streams": {},
    "experiments": {
        "allocation": dict.fromkeys(ARMS, 1),
        "metrics": [{"name": "value"}, {"name": "bought"}],
    },
}
ANALYSES = {
    f"/v1/{kind}/{name}": config for kind, config in CONFIGS.items() for name in ("load", "keyed")
}
"""A test with ids takes no rows without, so those with idempotency keys have tests of their own."""
SIZES = (1, 1, 1, 1, 3, 20, 20, 60, 200)


def wait_until(condition, seconds=120, pause=0.01):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)


class Load:
    """Eight clients: two for each analysis, with row ids or with idempotency keys.

    No two rows have the same value, so an export shows exactly which were counted and how often.
    On leaving the block, each client finishes the request that it is at.
    """

    def __init__(self, server, pause=0.0):
        self.server, self.pause = server, pause
        self.acknowledged = {path: [] for path in ANALYSES}
        self.events = Counter()
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._give_up = False

    def __enter__(self):
        with self.server.client() as client:
            for path, config in ANALYSES.items():
                client.put(path, json=config).raise_for_status()
        plans = [(path, "key" if path.endswith("keyed") else "ids") for path in ANALYSES] * 2
        self._pool = ThreadPoolExecutor(len(plans))
        self._clients = [self._pool.submit(self._run, n, *p) for n, p in enumerate(plans)]
        return self

    def __exit__(self, failure, *_):
        self._give_up = failure is not None
        self._stopping.set()
        self._pool.shutdown()
        for client in self._clients:
            client.result()

    def wait_for(self, event, more=1):
        """Until `event` has happened `more` times from now, or a client has failed."""
        goal = self.events[event] + more
        wait_until(lambda: self.events[event] >= goal or any(c.done() for c in self._clients))
        for client in self._clients:
            if client.done():
                client.result()

    def snapshot(self):
        with self._lock:
            return {path: list(rows) for path, rows in self.acknowledged.items()}

    def _note(self, event):
        with self._lock:
            self.events[event] += 1

    def _run(self, number, path, mode):
        rng, serials, sent = random.Random(number), itertools.count(), []
        with self.server.client(verify=False) as client:
            while not self._stopping.wait(self.pause):
                if sent and rng.random() < 0.1:
                    self._repeat(client, *rng.choice(sent))
                    continue
                rows = []
                for serial in itertools.islice(serials, rng.choice(SIZES)):
                    arm = rng.randrange(2)
                    tail = (serial * 8 + number) / 2**32  # Exact in a float, and this row's alone.
                    value = rng.randrange(20) + arm + tail
                    rows.append({"arm": ARMS[arm], "value": value, "bought": rng.randrange(2)})
                    if mode == "ids":
                        rows[-1]["id"] = f"{number}-{serial}"
                request = {
                    "url": f"{path}/observations",
                    "json": rows[0] if len(rows) == 1 else rows,
                }
                if mode == "key":
                    request["headers"] = {"Idempotency-Key": f"{number}-{serial}"}
                if (response := self._send(client, request)) is None:
                    return
                receipt = response.json()
                counts = receipt["accepted"], receipt["duplicates"], receipt["conflicts"]
                assert counts in ((len(rows), 0, 0), (0, len(rows), 0)), "it was half applied"
                if receipt["duplicates"] or "idempotent-replayed" in response.headers:
                    self._note("stored before its answer was lost")
                with self._lock:
                    self.acknowledged[path] += [(row["arm"], row["value"]) for row in rows]
                    self.events["acknowledged"] += 1
                sent.append((request, response.content))

    def _repeat(self, client, request, first_answer):
        """A request that was acknowledged, perhaps many restarts ago."""
        if (response := self._send(client, request)) is None:
            return
        if "headers" in request:
            assert response.content == first_answer
        else:
            assert (response.json()["accepted"], response.json()["conflicts"]) == (0, 0)
        self._note("repeated")

    def _send(self, client, request):
        pause = 0.02
        while not self._give_up:
            try:
                response = client.post(**request)
            except httpx.ConnectError:
                self._note("no connection")
            except httpx.TransportError:
                self._note("cut off")
            else:
                if response.status_code == 200:
                    return response
                assert response.status_code == 503, response.text
                assert "retry-after" in response.headers
                self._note("503")
            time.sleep(pause := min(2 * pause, 0.2))
        return None


def stored_rows(client, path):
    export = client.get(f"{path}/observations", params={"format": "csv"}).raise_for_status()
    rows = [(row["arm"], float(row["value"])) for row in csv.DictReader(export.text.splitlines())]
    assert client.get(path).json()["t"] == len(rows)
    return rows


def assert_sound(database_url):
    result = run("verify", database=database_url)
    assert result.exit_code == 0, result.output


def assert_exactly_once(load):
    """The server holds the acknowledged rows and no others, and its states equal a replay."""
    with load.server.client() as client:
        for path, acknowledged in load.acknowledged.items():
            assert sorted(stored_rows(client, path)) == sorted(acknowledged)
    assert_sound(load.server.database_url)
