"""An experiment of 4 arms and 20 metrics, against one stream, both fed over HTTP.

    python -m benchmarks.http_experiment [sqlite] [postgresql]

Both take batches of 10,000 rows as columns. A control row updates all 60 comparisons, and any
other row the 20 of its arm.
"""

from statistics import median

import numpy as np
import orjson

from benchmarks._serving import (
    BATCH_ROWS,
    at_least,
    backends,
    conversions,
    seconds_to_post,
    show,
    waitstream_server,
)

ROUNDS = 5
CONNECTIONS = 4
TARGET = 0.5
ARMS = ["control", "a", "b", "c"]
METRICS = [f"metric_{number}" for number in range(20)]
rng = np.random.default_rng(1)


def experiment_batch() -> tuple[bytes, int]:
    """A body, and the comparison updates that it causes."""
    arms = rng.integers(len(ARMS), size=BATCH_ROWS)
    rates = 0.1 + 0.005 * (arms > 0)
    columns = {name: (rng.random(BATCH_ROWS) < rates).astype(int).tolist() for name in METRICS}
    body = orjson.dumps({"columns": {"arm": np.take(ARMS, arms).tolist(), **columns}})
    return body, len(METRICS) * int(np.where(arms == 0, len(ARMS) - 1, 1).sum())


def measure(backend: str) -> tuple[str, ...]:
    stream_bodies = [orjson.dumps({"columns": conversions(rng)}) for _ in range(100)]
    bodies, updates = zip(*(experiment_batch() for _ in range(8)), strict=True)
    config = {"allocation": dict.fromkeys(ARMS, 1), "metrics": [{"name": n} for n in METRICS]}
    row_rates, update_rates = [], []
    with waitstream_server(backend) as server, server.client() as client:
        client.put("/v1/streams/one", json={}).raise_for_status()
        client.put("/v1/experiments/many", json=config).raise_for_status()
        for _ in range(ROUNDS):
            took = seconds_to_post(
                server, "/v1/streams/one/observations", stream_bodies, CONNECTIONS
            )
            row_rates.append(len(stream_bodies) * BATCH_ROWS / took)
            took = seconds_to_post(server, "/v1/experiments/many/observations", bodies, CONNECTIONS)
            update_rates.append(sum(updates) / took)
    ratio = median(np.divide(update_rates, row_rates))
    figures = f"{median(update_rates):,.0f}", f"{median(row_rates):,.0f}"
    return backend, *figures, *at_least(ratio, TARGET)


if __name__ == "__main__":
    columns = ["database", "comparison updates/s", "one stream's rows/s", "ratio", "target", ""]
    show("An experiment's ingest", columns, [measure(backend) for backend in backends()])
