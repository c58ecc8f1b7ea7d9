"""A revision of a stored log, against a plain polars query that makes the rows from a file.

    python -m benchmarks.revision [sqlite] [postgresql] [MILLIONS]

The query reads Parquet, in a process of its own. The server is started anew before the revision,
so its peak memory is the revision's.
"""

import io
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

from benchmarks._event_log import CONFIG, shop_log
from benchmarks._serving import (
    at_most,
    backends,
    cpu_seconds,
    peak_mebibytes,
    show,
    waitstream_server,
)
from benchmarks.analyze_events import timed

PATH = "/v1/experiments/shop"
UPLOAD_ROWS = 500_000


def measure(backend: str, file: Path) -> list[tuple[str, ...]]:
    with waitstream_server(backend) as server:
        with server.client(timeout=3600) as client:
            for part in pl.read_parquet(file).iter_slices(UPLOAD_ROWS):
                part.write_parquet(body := io.BytesIO())
                client.post("/v1/events", content=body.getvalue()).raise_for_status()
            client.put(PATH, json=CONFIG).raise_for_status()
            through = {"through": str(part["time"].max())}
            client.post(f"{PATH}/complete", json=through).raise_for_status()
        server.stop()
        plain, rows = timed("benchmarks.analyze_events", str(file))
        with server.start().client() as client:
            started, used = time.perf_counter(), cpu_seconds(server)
            state = client.post(f"{PATH}/revisions").raise_for_status().json()
            while state["revising"]:
                time.sleep(0.2)
                state = client.get(PATH).json()
            ours, used = time.perf_counter() - started, cpu_seconds(server) - used
        memory = peak_mebibytes(server)
    if (state["revision"], state["t"]) != (2, rows["units"]):
        sys.exit("The two disagree.")
    return [
        (backend, "seconds", f"{ours:.1f}", f"{plain:.1f}", *at_most(ours / plain, 3)),
        (backend, "CPU", f"{used:.1f}", f"{rows['cpu']:.1f}", *at_most(used / rows["cpu"], 3)),
        (backend, "MiB", "", "", *at_most(memory, 953)),
    ]


if __name__ == "__main__":
    events = next((int(word) for word in sys.argv[1:] if word.isdigit()), 10) * 10**6
    with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=".") as folder:
        file = Path(folder, "events.parquet")
        shop_log(events).with_columns(
            pl.col("time").str.to_datetime(time_zone="UTC")
        ).write_parquet(file)
        results = [row for backend in backends() for row in measure(backend, file)]
    headers = ["database", "what", "revision", "polars", "ratio", "target", ""]
    show(f"A revision of {events:,} events", headers, results)
