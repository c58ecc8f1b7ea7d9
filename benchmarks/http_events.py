"""Events stored and scored, in events a second, against a do-nothing FastAPI POST.

    python -m benchmarks.http_events [sqlite] [postgresql] [MILLIONS]

Four connections post JSON rows with ids. The time runs until `complete` has scored every window
that has ended. It does so for a log of MILLIONS (default 10) and for one a tenth as long, and then
times an idle `complete`, and a release of a hundred new units, on each. Last come Segment batches
of 100, from 4 senders and from 64.
"""

import http.client
import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import httpx
import numpy as np
import orjson
import polars as pl

from benchmarks._event_log import CONFIG, shop_log
from benchmarks._serving import (
    BATCH_ROWS,
    at_least,
    at_most,
    backends,
    floor_server,
    peak_mebibytes,
    requests_a_second,
    show,
    single_bodies,
    waitstream_server,
)
from tests.support.servers import Server

PATH = "/v1/experiments/shop"
CONNECTIONS = 4
SDK_EVENTS, SDK_BATCH = 100_000, 100


def as_rows(log: pl.DataFrame) -> Iterator[bytes]:
    for part in log.iter_slices(BATCH_ROWS):
        text = part.write_json()
        for name in ("experiment", "arm", "revenue"):
            text = text.replace(f',"{name}":null', "")
        yield text.encode()


def as_segment_batches(log: pl.DataFrame) -> Iterator[bytes]:
    def message(id: str, unit: str, event: str, at: str, *properties: Any) -> dict[str, Any]:
        given = zip(("experiment_id", "variation_id", "revenue"), properties, strict=True)
        return {
            "type": "track",
            "messageId": id,
            "userId": unit,
            "anonymousId": None,
            "event": "Experiment Viewed" if event == "exposure" else event,
            "timestamp": at,
            "properties": {name: value for name, value in given if value is not None},
            "context": {"library": {"name": "analytics-python", "version": "2.4.0"}},
        }

    for part in log.iter_slices(SDK_BATCH):
        yield orjson.dumps({"batch": [message(*row) for row in part.iter_rows()]})


def post_all(server: Server, path: str, bodies: list[bytes], connections: int) -> None:
    def post(share: Iterable[bytes]) -> None:
        with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
            for body in share:
                connection.request("POST", path, body, {"Content-Type": "application/json"})
                response = connection.getresponse()
                answer = response.read()
                if response.status != 200:
                    raise RuntimeError(f"A batch was refused: {answer[:300]!r}")

    with ThreadPoolExecutor(connections) as pool:
        list(pool.map(post, [bodies[index::connections] for index in range(connections)]))


def complete(client: httpx.Client, through: str) -> tuple[float, Any]:
    start = time.perf_counter()
    state = client.post(f"{PATH}/complete", json={"through": through}).raise_for_status().json()
    return time.perf_counter() - start, state


def wait_until_idle(server: Server) -> None:
    """Merges go on for a while after the last event."""

    def ticks() -> int:
        fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
        return int(fields[11]) + int(fields[12])

    quiet = 0
    while quiet < 35:  # The longest that the background work rests is 30 s.
        before = ticks()
        time.sleep(1)
        quiet = quiet + 1 if ticks() - before < 20 else 0


def releases(client: httpx.Client, after: str, turn: int) -> tuple[float, float]:
    """Seconds for `complete` with nothing to do, and for storing and scoring a hundred units."""
    at = datetime.fromisoformat(after) + timedelta(days=8 * turn)
    own = {"event": "exposure", "experiment": "shop", "time": at.isoformat()}
    units = [
        {**own, "unit": f"{turn}-{n}", "arm": ("control", "treatment")[n % 2]} for n in range(100)
    ]
    through, start = (at + timedelta(days=7)).isoformat(), time.perf_counter()
    client.post("/v1/events", json=units).raise_for_status()
    complete(client, through)
    small = time.perf_counter() - start
    return complete(client, through)[0], small


class Fed(NamedTuple):
    rate: float
    ratio: float
    last_time: str


def feed(
    server: Server, floor_url: str, events: int, sdk: bool = False, connections: int = CONNECTIONS
) -> Fed:
    def floors() -> list[float]:
        return [requests_a_second(floor_url, ["/"], single_bodies()) for _ in range(3)]

    log = shop_log(events)
    bodies, last = list((as_segment_batches if sdk else as_rows)(log)), log["time"][-1]
    units = log["unit"].n_unique()
    del log
    with server.client(timeout=3600) as client:
        client.put(PATH, json=CONFIG).raise_for_status()
        complete(client, "2000-01-01")  # It loads what events need.
        before, start = floors(), time.perf_counter()
        post_all(server, "/v1/batch" if sdk else "/v1/events", bodies, connections)
        state = complete(client, last)[1]
        rate = events / (time.perf_counter() - start)
        listed = client.get("/v1/events/names").json()["events"]
    if (state["t"], sum(name["count"] for name in listed)) != (units, events):
        raise RuntimeError("Not every event and unit was counted.")
    wait_until_idle(server)
    return Fed(rate, rate / median(before + floors()), last)


def measure_batches(backend: str, floor_url: str, events: int) -> list[tuple[str, ...]]:
    with waitstream_server(backend) as first, waitstream_server(backend) as second:
        short, long = feed(first, floor_url, events // 10), feed(second, floor_url, events)
        with first.client() as one, second.client() as other:
            # By turns, so that a change in the machine's speed touches both alike.
            turns = [
                (releases(one, short.last_time, turn), releases(other, long.last_time, turn))
                for turn in range(1, 16)
            ]
        memory = peak_mebibytes(second)
    on_short, on_long = np.median(turns, axis=0)
    return [
        (f"{events // 10:,} events", f"{short.rate:,.0f}/s", *at_least(short.ratio, 15)),
        (f"{events:,} events", f"{long.rate:,.0f}/s", *at_least(long.ratio, 15)),
        ("cost of each, long to short", "", *at_most(short.ratio / long.ratio, 1.3)),
        ("peak memory, MiB", "", *at_most(memory, 953)),
        *(
            (f"{what} release", f"{1000 * seconds:.0f} ms", *at_most(seconds / base, 1.3))
            for what, seconds, base in zip(("idle", "small"), on_long, on_short, strict=True)
        ),
    ]


def measure_sdk(backend: str, floor_url: str, connections: int) -> tuple[str, ...]:
    with waitstream_server(backend) as server:
        fed = feed(server, floor_url, SDK_EVENTS, sdk=True, connections=connections)
    return f"SDK batches, {connections} senders", f"{fed.rate:,.0f}/s", *at_least(fed.ratio, 3)


def measure(backend: str, floor_url: str, events: int) -> list[tuple[str, ...]]:
    table = measure_batches(backend, floor_url, events)
    table += [measure_sdk(backend, floor_url, senders) for senders in (CONNECTIONS, 64)]
    return [(backend, *row) for row in table]


if __name__ == "__main__":
    millions = next((int(word) for word in sys.argv[1:] if word.isdigit()), 10)
    with floor_server() as url:
        results = [row for backend in backends() for row in measure(backend, url, millions * 10**6)]
    show("Events", ["database", "what", "measured", "ratio", "target", ""], results)
