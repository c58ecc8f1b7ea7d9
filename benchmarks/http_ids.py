"""Batches of 10,000 rows with UUID ids, to streams that have 1 million and 10 million ids.

    python -m benchmarks.http_ids [sqlite] [postgresql]

Each stream has a server and a database of its own, and was filled by such batches. They take turns
with a do-nothing FastAPI POST. The rounds add up to one whole cycle of the index's merges, so the
rates are over all of them and include every merge.
"""

from collections.abc import Callable
from statistics import mean

import numpy as np
import orjson

from benchmarks._serving import (
    BATCH_ROWS,
    as_rows,
    at_least,
    at_most,
    backends,
    conversions,
    floor_server,
    peak_mebibytes,
    requests_a_second,
    seconds_to_post,
    show,
    single_bodies,
    uuids,
    waitstream_server,
)
from tests.support.servers import Server

SIZES = (1_000_000, 10_000_000)
ROUNDS, BATCHES, CONNECTIONS = 3, 20, 4
STREAM = "/v1/streams/ids"
rng = np.random.default_rng(1)

Layout = Callable[[dict[str, list[object]]], object]
LAYOUTS: dict[str, Layout] = {"columns": lambda columns: {"columns": columns}, "rows": as_rows}


def seconds_for(server: Server, batches: int, layout: Layout = LAYOUTS["columns"]) -> float:
    bodies = [orjson.dumps(layout({**conversions(rng), "id": uuids(rng)})) for _ in range(batches)]
    return seconds_to_post(server, f"{STREAM}/observations", bodies, CONNECTIONS)


def measure(backend: str, floor_url: str) -> list[tuple[str, ...]]:
    table = []
    with waitstream_server(backend) as short, waitstream_server(backend) as long:
        for server, size in zip((short, long), SIZES, strict=True):
            with server.client() as client:
                client.put(STREAM, json={}).raise_for_status()
            for _ in range(size // (100 * BATCH_ROWS)):
                seconds_for(server, 100)
        for name, layout in LAYOUTS.items():
            rounds = [
                (
                    requests_a_second(floor_url, ["/"], single_bodies(), seconds=1),
                    seconds_for(short, BATCHES, layout),
                    seconds_for(long, BATCHES, layout),
                )
                for _ in range(ROUNDS)
            ]
            floor, at_short, at_long = map(mean, zip(*rounds, strict=True))
            rate = BATCHES * BATCH_ROWS / at_short
            figures = f"{rate:,.0f} rows/s, {floor:,.0f} do-nothing"
            table.append((backend, f"as {name}", figures, *at_least(rate / floor, 40)))
            figures = f"{BATCHES * BATCH_ROWS / at_long:,.0f} rows/s"
            table.append(
                (backend, "cost at 10 million", figures, *at_most(at_long / at_short, 1.3))
            )
        memory = f"{peak_mebibytes(short):.0f} and {peak_mebibytes(long):.0f} MiB"
        table.append((backend, "peak memory", memory))
    return table


if __name__ == "__main__":
    with floor_server() as url:
        results = [row for backend in backends() for row in measure(backend, url)]
    show("Ids", ["database", "what", "figures", "ratio", "target", ""], results)
