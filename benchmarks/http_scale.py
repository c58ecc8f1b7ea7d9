"""A stream of 10 million rows against one of 1 million.

    python -m benchmarks.http_scale [sqlite] [postgresql]

Each has a server and a database of its own, and they are asked in turn. The rows have no ids.
Memory is the server's peak resident size, which only Linux reports here.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import httpx
import numpy as np
import orjson

from benchmarks._serving import (
    BATCH_ROWS,
    at_most,
    backends,
    conversions,
    peak_mebibytes,
    seconds_to_post,
    show,
    waitstream_server,
)

SIZES = (1_000_000, 10_000_000)
TARGET = 1.3
STREAM = "/v1/streams/long"
rng = np.random.default_rng(1)
BODIES = [orjson.dumps({"columns": conversions(rng)}) for _ in range(SIZES[0] // BATCH_ROWS)]

Question = Callable[[httpx.Client], httpx.Response]
# For each: how often it is asked, and how. Ingest is last, since it lengthens the streams.
QUESTIONS: dict[str, tuple[int, Question]] = {
    "poll": (300, partial(httpx.Client.get, url=STREAM)),
    "history": (40, partial(httpx.Client.get, url=f"{STREAM}/history?points=500")),
    "thresholds": (
        150,
        partial(httpx.Client.get, url=f"{STREAM}/thresholds?alpha=0.05&alpha=0.01&alpha=1e-6"),
    ),
    "ingest 10,000 rows": (
        30,
        lambda client: client.post(f"{STREAM}/observations", content=BODIES[rng.integers(100)]),
    ),
}


def milliseconds(question: Question, client: httpx.Client) -> float:
    start = time.perf_counter()
    question(client).raise_for_status()
    return 1000 * (time.perf_counter() - start)


def measure(backend: str) -> dict[str, tuple[float, float]]:
    figures = {}
    with (
        waitstream_server(backend) as short,
        waitstream_server(backend) as long,
        short.client() as of_short,
        long.client() as of_long,
    ):
        for server, client, size in zip((short, long), (of_short, of_long), SIZES, strict=True):
            client.put(STREAM, json={}).raise_for_status()
            seconds_to_post(server, f"{STREAM}/observations", BODIES * (size // SIZES[0]), 4)
        for name, (count, ask) in QUESTIONS.items():
            pairs = [
                (milliseconds(ask, of_short), milliseconds(ask, of_long)) for _ in range(count)
            ]
            figures[f"{name}, ms"] = median(a for a, _ in pairs), median(b for _, b in pairs)
        if Path("/proc/self/status").exists():
            figures["memory, MiB"] = peak_mebibytes(short), peak_mebibytes(long)
    return figures


if __name__ == "__main__":
    results = [
        (backend, name, f"{short:.3g}", f"{long:.3g}", *at_most(long / short, TARGET))
        for backend in backends()
        for name, (short, long) in measure(backend).items()
    ]
    show("Scale", ["database", "what", "1 million", "10 million", "ratio", "target", ""], results)
