"""The largest uploads of events under a cap of 1 GB, each followed by a batch and its scoring.

    python -m benchmarks.http_memory [sqlite] [postgresql] [FORMAT...]

Each upload is at the limit on events, bytes or cells. An experiment scores it meanwhile. `rows` go
to a stream instead, under twice the cap. The cap is a cgroup of the server and its children, made
inside this process's own, so it needs Linux and the right to make one. The cache of its files
counts towards the cap, but not towards the peak shown.
"""

import gzip
import io
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import orjson
import polars as pl

from benchmarks._event_log import CONFIG, shop_log
from benchmarks._serving import backends, show, waitstream_server
from benchmarks.http_events import PATH, as_rows
from waitstream.intake.limits import DEFAULT_LIMITS, MEBIBYTE

CAP = 10**9
LARGEST = DEFAULT_LIMITS.body_bytes
_ARM = (pl.col("id").hash() % 2).replace_strict({0: "control", 1: "treatment"})
SHEET_ROWS = 700_000
"""About as many as 256 MiB of a workbook's XML hold."""


def padded(log: pl.DataFrame, size: int) -> pl.DataFrame:
    """With ids long enough to bring `size` bytes to the limit. They do not compress much."""
    room = (LARGEST - size) // len(log)
    digits = [pl.col("id").hash(seed).cast(pl.String) for seed in range(room // 16 + 1)]
    return log.with_columns(id=pl.col("id") + pl.concat_str(digits).str.head(room))


def written(log: pl.DataFrame, method: str, **options: object) -> bytes:
    getattr(log, method)(file := io.BytesIO(), **options)
    return file.getvalue()


def at_the_limit(log: pl.DataFrame, method: str, **options: object) -> bytes:
    return written(padded(log, len(written(log, method, **options))), method, **options)


def as_columns(log: pl.DataFrame) -> bytes:
    return orjson.dumps({"columns": log.to_dict(as_series=False)})


def as_wide(log: pl.DataFrame) -> bytes:
    """The most cells, each too long for Polars to keep inside its pointer."""
    log = log.head(DEFAULT_LIMITS.unpacked_bytes // 16 // 100)
    cells = {f"p{n}": pl.col("id").hash(n).cast(pl.String).str.head(14) for n in range(92)}
    return written(log.with_columns(**cells), "write_csv")


def as_sparse(log: pl.DataFrame) -> bytes:
    """The most cells again, nearly all empty."""
    rows = log.head(DEFAULT_LIMITS.unpacked_bytes // 16 // 2000).to_dicts()
    return orjson.dumps([row | {f"p{n % 1990}": "x"} for n, row in enumerate(rows)])


def as_binary(log: pl.DataFrame, method: str, **options: object) -> bytes:
    size = len(written(log, "write_csv")) + 4 * len(log)  # An empty number takes room here.
    return written(padded(log, size), method, compression="zstd", **options)


BODIES = {
    "csv": lambda log: at_the_limit(log, "write_csv"),
    "short": lambda log: written(log.drop("id"), "write_csv"),
    "wide": as_wide,
    "sparse": as_sparse,
    "gzip": lambda log: gzip.compress(at_the_limit(log, "write_csv"), 1),
    "json": lambda log: written(log.drop("id"), "write_json").replace(b":null}", b":NaN}"),
    "ndjson": lambda log: written(log.drop("id"), "write_ndjson"),
    "columns": lambda log: as_columns(padded(log, len(as_columns(log)))),
    "parquet": lambda log: as_binary(log, "write_parquet", row_group_size=len(log)),
    "arrow": lambda log: as_binary(log, "write_ipc"),
    "stream": lambda log: as_binary(log, "write_ipc_stream"),
    "rows": lambda log: at_the_limit(log.select("id", arm=_ARM, value=1), "write_csv"),
    "xlsx": lambda log: written(log.head(SHEET_ROWS), "write_excel"),
}


@contextmanager
def capped(cap: int) -> Iterator[Path]:
    """A cgroup of either version, with the cap."""
    own = Path("/proc/self/cgroup").read_text()
    first = re.search(r":memory:(.*)", own)
    parent = f"memory{first[1]}" if first else re.findall(r"0::/(.*)", own)[0]
    group = Path("/sys/fs/cgroup", parent, f"waitstream-{os.getpid()}")
    group.mkdir()
    try:
        (group / ("memory.limit_in_bytes" if first else "memory.max")).write_text(str(cap))
        yield group
    finally:
        while (group / "cgroup.procs").read_text():  # The server's children leave with it.
            time.sleep(0.1)
        group.rmdir()


@contextmanager
def sampling(group: Path) -> Iterator[list[float]]:
    """The MiB that the group's processes hold outside files, every 20 ms."""
    found, done = [], threading.Event()

    def sample() -> None:
        while not done.wait(0.02):
            held = re.findall(r"^(?:rss|anon) (\d+)", (group / "memory.stat").read_text(), re.M)
            found.append(int(held[0]) / MEBIBYTE)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(sample)
        try:
            yield found
        finally:
            done.set()


def measure(backend: str, kind: str, body: bytes, through: str) -> tuple[str, ...]:
    with (
        capped(2 * CAP if kind == "rows" else CAP) as group,
        waitstream_server(backend, group) as server,
        server.client(timeout=3600) as client,
        sampling(group) as held,
    ):
        client.put(PATH, json=CONFIG).raise_for_status()
        client.put("/v1/streams/rows", json={}).raise_for_status()
        path = "/v1/streams/rows/observations" if kind == "rows" else "/v1/events"
        answer = client.post(path, content=body)
        outcome = f"{answer.json()['accepted']:,}" if answer.is_success else answer.json()["detail"]
        stored = max(held)
        batch = next(as_rows(shop_log(10_000, seed=2)))
        client.post("/v1/events", content=batch).raise_for_status()
        state = client.post(f"{PATH}/complete", json={"through": through}).raise_for_status().json()
    peaks = f"{stored:.0f}", f"{max(held):.0f}"
    return backend, f"{kind}, {len(body) // MEBIBYTE} MiB", outcome, f"{state['t']:,}", *peaks


if __name__ == "__main__":
    events, results = shop_log(DEFAULT_LIMITS.rows), []
    for name in [each for each in BODIES if each in sys.argv] or BODIES:
        content = BODIES[name](events)
        for backend in backends():
            results.append(measure(backend, name, content, events["time"][-1]))
            print(*results[-1], sep=" | ", flush=True)
    headers = ["database", "upload", "events", "units", "MiB once stored", "once scored"]
    show("Under a cap", headers, results)
