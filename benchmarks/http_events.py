"""Events stored and scored, in events a second, against a do-nothing FastAPI POST.

    python -m benchmarks.http_events [sqlite] [postgresql] [MILLIONS]

Four connections post JSON rows with ids. The time runs until `complete` has scored every window
that has ended. It does so for a log of MILLIONS (default 10) and for one a tenth as long, and then
times an idle `complete`, and a release of a hundred new units, on each. Last come Segment batches.
"""

import http.client
import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime, timedelta
from statistics import median
from typing import Any

import httpx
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


def post_all(server: Server, path: str, bodies: list[bytes]) -> None:
    def post(share: Iterable[bytes]) -> None:
        with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
            for body in share:
                connection.request("POST", path, body, {"Content-Type": "application/json"})
                response = connection.getresponse()
                answer = response.read()
                if response.status != 200:
                    raise RuntimeError(f"A batch was refused: {answer[:300]!r}")

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        list(pool.map(post, [bodies[index::CONNECTIONS] for index in range(CONNECTIONS)]))


def complete(client: httpx.Client, through: str) -> tuple[float, Any]:
    start = time.perf_counter()
    state = client.post(f"{PATH}/complete", json={"through": through}).raise_for_status().json()
    return time.perf_counter() - start, state


def small_releases(client: httpx.Client, after: str) -> tuple[float, float]:
    """Seconds for `complete` with nothing to do, and for storing and scoring a hundred units."""
    idle, small = [], []
    for turn in range(1, 16):
        at = datetime.fromisoformat(after) + timedelta(days=8 * turn)
        own = {"event": "exposure", "experiment": "shop", "time": at.isoformat()}
        units = [
            {**own, "unit": f"{turn}-{n}", "arm": ("control", "treatment")[n % 2]}
            for n in range(100)
        ]
        through, start = (at + timedelta(days=7)).isoformat(), time.perf_counter()
        client.post("/v1/events", json=units).raise_for_status()
        complete(client, through)
        small.append(time.perf_counter() - start)
        idle.append(complete(client, through)[0])
    return median(idle), median(small)


def feed(backend: str, floor_url: str, events: int, path: str, encode: Any) -> dict[str, float]:
    log = shop_log(events)
    bodies, last = list(encode(log)), log["time"][-1]
    units = log["unit"].n_unique()
    del log
    with waitstream_server(backend) as server, server.client(timeout=3600) as client:
        client.put(PATH, json=CONFIG).raise_for_status()
        complete(client, "2000-01-01")  # It loads what events need.
        floors = [requests_a_second(floor_url, ["/"], single_bodies())]
        start = time.perf_counter()
        post_all(server, path, bodies)
        state = complete(client, last)[1]
        rate = events / (time.perf_counter() - start)
        listed = client.get("/v1/events/names").json()["events"]
        if (state["t"], sum(name["count"] for name in listed)) != (units, events):
            raise RuntimeError("Not every event and unit was counted.")
        idle, small = small_releases(client, last)
        floors.append(requests_a_second(floor_url, ["/"], single_bodies()))
        memory = peak_mebibytes(server)
    return {
        "rate": rate,
        "ratio": rate / median(floors),
        "idle": idle,
        "small": small,
        "MiB": memory,
    }


def measure(backend: str, floor_url: str, events: int) -> list[tuple[str, ...]]:
    short, long = (
        feed(backend, floor_url, n, "/v1/events", as_rows) for n in (events // 10, events)
    )
    sdk = feed(backend, floor_url, SDK_EVENTS, "/v1/batch", as_segment_batches)
    table = [
        (f"{events // 10:,} events", f"{short['rate']:,.0f}/s", *at_least(short["ratio"], 15)),
        (f"{events:,} events", f"{long['rate']:,.0f}/s", *at_least(long["ratio"], 15)),
        ("cost of each, long to short", "", *at_most(short["rate"] / long["rate"], 1.3)),
        ("peak memory, MiB", "", *at_most(long["MiB"], 953)),
        *(
            (
                f"{what} release",
                f"{1000 * long[what]:.0f} ms",
                *at_most(long[what] / short[what], 1.3),
            )
            for what in ("idle", "small")
        ),
        ("SDK batches of 100", f"{sdk['rate']:,.0f}/s", *at_least(sdk["ratio"], 3)),
    ]
    return [(backend, *row) for row in table]


if __name__ == "__main__":
    millions = next((int(word) for word in sys.argv[1:] if word.isdigit()), 10)
    with floor_server() as url:
        results = [row for backend in backends() for row in measure(backend, url, millions * 10**6)]
    show("Events", ["database", "what", "measured", "ratio", "target", ""], results)
