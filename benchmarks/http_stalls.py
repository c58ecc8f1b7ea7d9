"""The longest wait of another stream's requests during a large job, as a share of the job's time.

    python -m benchmarks.http_stalls [sqlite] [postgresql]

One client keeps posting single rows with ids, and another keeps polling. The jobs are to upload a
million rows with UUID ids, to export a stream of three million, and to delete it. A deletion lasts
until the last of its data is purged.
"""

import http.client
import itertools
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import orjson

from benchmarks._serving import at_most, backends, conversions, show, uuids, waitstream_server
from tests.support.servers import Server
from waitstream.store import analyses, tasks
from waitstream.store.database import Database

ROWS = 1_000_000
LARGE, OTHER = "/v1/streams/large", "/v1/streams/other"
rng = np.random.default_rng(1)
serials = itertools.count()


def as_json(columns: dict[str, list[object]]) -> bytes:
    return orjson.dumps({"columns": columns})


def as_csv(columns: dict[str, list[object]]) -> bytes:
    lines = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return "\n".join([",".join(columns), *lines]).encode()


def call(server: Server, method: str, path: str, body: bytes | None = None) -> None:
    with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
        connection.request(method, path, body)
        response = connection.getresponse()
        if response.status >= 300:
            raise RuntimeError(f"{method} {path} failed: {response.read()[:300]!r}")
        while response.read(1 << 20):
            pass


def delete(server: Server) -> None:
    call(server, "DELETE", LARGE)
    with closing(Database(server.database_url)) as database:
        while True:
            with database.read() as connection:
                if not tasks.keys_of(connection, analyses.PURGE):
                    return
            time.sleep(0.02)


def waits_during(server: Server, job: Callable[[], None]) -> tuple[float, float, float]:
    """The job's seconds, and those of the slowest write and of the slowest read."""
    done = threading.Event()

    def write() -> None:
        row = {"id": next(serials), "arm": "control", "value": 1}
        call(server, "POST", f"{OTHER}/observations", orjson.dumps(row))

    def longest(request: Callable[[], None]) -> float:
        slowest = 0.0
        while not done.wait(0.01):
            slowest = max(slowest, seconds(request))
        return slowest

    with ThreadPoolExecutor(2) as pool:
        waits = [pool.submit(longest, r) for r in (write, partial(call, server, "GET", OTHER))]
        try:
            taken = seconds(job)
            time.sleep(0.5)  # What a job leaves for later counts too.
        finally:
            done.set()
    return taken, waits[0].result(), waits[1].result()


def seconds(work: Callable[[], None]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(backend: str) -> list[tuple[str, ...]]:
    table = []
    with waitstream_server(backend) as server:
        for path in (LARGE, OTHER):
            call(server, "PUT", path, b"{}")
        call(server, "POST", f"{OTHER}/observations", as_json(conversions(rng)))
        upload = partial(call, server, "POST", f"{LARGE}/observations")
        jobs = {
            name: partial(upload, write({**conversions(rng, ROWS), "id": uuids(rng, ROWS)}))
            for name, write in (
                ("upload CSV", as_csv),
                ("upload JSON", as_json),
                ("a third", as_csv),
            )
        }
        jobs["upload repeats"] = jobs["upload CSV"]
        for format in ("csv", "ndjson"):
            path = f"{LARGE}/observations?format={format}"
            jobs[f"export {format}"] = partial(call, server, "GET", path)
        jobs["delete"] = partial(delete, server)
        for name, job in jobs.items():
            taken, write, read = waits_during(server, job)
            figures = (f"{figure:.3f}" for figure in (taken, write, read))
            table.append((backend, name, *figures, *at_most(max(write, read) / taken, 0.2)))
    return table


if __name__ == "__main__":
    results = [row for backend in backends() for row in measure(backend)]
    columns = ["database", "job", "seconds", "slowest write", "slowest read", "share", "target", ""]
    show("Stalls", columns, results)
