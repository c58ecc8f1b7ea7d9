"""Events stored and scored, in events a second, against a do-nothing FastAPI POST.

    python -m benchmarks.http_events [sqlite] [postgresql] [json] [parquet] [sdk] [MILLIONS]

Four connections post events with ids. The time runs until `complete` has scored every window that
has ended. JSON rows go in batches of 10,000, for a log of MILLIONS (default 10) and for one a tenth
as long. The short log also goes as Parquet, in files of 100,000, and its start as Segment batches
of 100. Each ratio is given by the clock, and by the CPU time of each server's own processes.
"""

import http.client
import io
import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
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
    cpu_seconds,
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
SDK_EVENTS, SDK_BATCH, PARQUET_ROWS = 100_000, 100, 100_000
FLOOR_SECONDS = 2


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


def as_parquet(log: pl.DataFrame) -> Iterator[bytes]:
    for part in log.with_columns(pl.col("time").str.to_datetime(time_zone="UTC")).iter_slices(
        PARQUET_ROWS
    ):
        part.write_parquet(file := io.BytesIO())
        yield file.getvalue()


def complete(client: httpx.Client, through: str) -> Any:
    return client.post(f"{PATH}/complete", json={"through": through}).raise_for_status().json()


def floor_rates(url: str) -> tuple[float, float]:
    """Requests a second, by the clock and of CPU time."""
    with httpx.Client(trust_env=False) as client:
        before = client.get(f"{url}/cpu").json()
        rate = requests_a_second(url, ["/"], single_bodies(), FLOOR_SECONDS)
        return rate, rate * FLOOR_SECONDS / (client.get(f"{url}/cpu").json() - before)


class Fed(NamedTuple):
    rate: float
    ratio: float
    cpu_ratio: float
    memory: float

    def row(self, what: str, target: float) -> tuple[str, ...]:
        figures = f"{self.rate:,.0f}/s", f"{self.memory:.0f}", f"{self.cpu_ratio:.3g}"
        return what, *figures, *at_least(self.ratio, target)


def feed(backend: str, floor_url: str, events: int, kind: str) -> Fed:
    log = shop_log(events)
    bodies, last, units = list(BODIES[kind](log)), log["time"][-1], log["unit"].n_unique()
    first = next(BODIES[kind](shop_log(100).filter(event="visit").with_columns(event=pl.lit("x"))))
    path = "/v1/batch" if kind == "sdk" else "/v1/events"
    del log
    with waitstream_server(backend) as server, server.client(timeout=3600) as client:
        client.put(PATH, json=CONFIG).raise_for_status()
        post_all(server, path, [first] * CONNECTIONS, CONNECTIONS)  # It loads what events need.
        complete(client, "2000-01-01")
        floors = [floor_rates(floor_url) for _ in range(2)]
        start, used = time.perf_counter(), cpu_seconds(server)
        post_all(server, path, bodies, CONNECTIONS)
        state = complete(client, last)
        rates = events / np.array([time.perf_counter() - start, cpu_seconds(server) - used])
        listed, memory = client.get("/v1/events/names").json()["events"], peak_mebibytes(server)
    if (state["t"], sum(each["count"] for each in listed if each["name"] != "x")) != (
        units,
        events,
    ):
        raise RuntimeError("Not every event and unit was counted.")
    floor = np.median([*floors, floor_rates(floor_url)], axis=0)
    return Fed(rates[0], *(rates / floor), memory)


def measure(backend: str, floor_url: str, kind: str, events: int) -> list[tuple[str, ...]]:
    if kind == "sdk":
        return [feed(backend, floor_url, SDK_EVENTS, kind).row("SDK batches", 3)]
    short = feed(backend, floor_url, events // 10, kind)
    if kind == "parquet":
        return [short.row("Parquet", 60)]
    long = feed(backend, floor_url, events, kind)
    growth = f"{short.cpu_ratio / long.cpu_ratio:.3g}", *at_most(short.ratio / long.ratio, 1.3)
    return [
        short.row(f"JSON, {events // 10:,}", 20),
        long.row(f"JSON, {events:,}", 20),
        ("cost of each, long to short", "", "", *growth),
    ]


BODIES = {"json": as_rows, "parquet": as_parquet, "sdk": as_segment_batches}

if __name__ == "__main__":
    millions = next((int(word) for word in sys.argv[1:] if word.isdigit()), 10)
    with floor_server() as url:
        results = [
            (backend, *row)
            for backend in backends()
            for kind in [each for each in BODIES if each in sys.argv] or BODIES
            for row in measure(backend, url, kind, millions * 10**6)
        ]
    show("Events", ["database", "what", "rate", "MiB", "by CPU", "ratio", "target", ""], results)
