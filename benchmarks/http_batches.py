"""Batches of 10,000 `ab` rows, in rows a second, against a do-nothing FastAPI POST.

    python -m benchmarks.http_batches [sqlite] [postgresql]

Four connections post the batches, and each answer is checked. The rows have no ids.
"""

from statistics import median

import numpy as np
import orjson

from benchmarks._serving import (
    BATCH_ROWS,
    as_rows,
    at_least,
    backends,
    conversions,
    floor_server,
    requests_a_second,
    seconds_to_post,
    show,
    single_bodies,
    waitstream_server,
)

ROUNDS = 3
CONNECTIONS = 4
rng = np.random.default_rng(1)


# For each: the target, the batches of a round, and how to make one.
CASES = {
    "columns": (150, 120, lambda: {"columns": conversions(rng)}),
    "rows": (60, 40, lambda: as_rows(conversions(rng))),
}


def measure(backend: str, floor_url: str) -> list[tuple[str, ...]]:
    table = []
    path = "/v1/streams/batches/observations"
    with waitstream_server(backend) as server, server.client(timeout=600) as client:
        client.put("/v1/streams/batches", json={}).raise_for_status()
        for name, (target, count, make) in CASES.items():
            rates, floors = [], []
            for _ in range(ROUNDS):
                bodies = [orjson.dumps(make()) for _ in range(count)]
                floors.append(requests_a_second(floor_url, ["/"], single_bodies(), seconds=1))
                rates.append(
                    count * BATCH_ROWS / seconds_to_post(server, path, bodies, CONNECTIONS)
                )
            ratio = median(rate / floor for rate, floor in zip(rates, floors, strict=True))
            figures = f"{median(rates):,.0f}", f"{median(floors):,.0f}"
            table.append((backend, name, *figures, *at_least(ratio, target)))
    return table


if __name__ == "__main__":
    with floor_server() as url:
        results = [row for backend in backends() for row in measure(backend, url)]
    show("Batches", ["database", "what", "rows/s", "do-nothing", "ratio", "target", ""], results)
