"""The server's peak memory over the largest uploads of events, and an ordinary batch after each.

    python -m benchmarks.http_memory [sqlite] [postgresql] [short] [long] [parquet]

Each has two million events, which is the limit. `short` is a CSV file of five columns, and `long`
one of seven that also reaches the limit of 256 MiB. An experiment scores them meanwhile.
"""

import io
import sys

import polars as pl

from benchmarks._event_log import CONFIG, shop_log
from benchmarks._serving import at_most, backends, peak_mebibytes, show, waitstream_server
from benchmarks.http_events import PATH, as_rows
from waitstream.intake.limits import DEFAULT_LIMITS, MEBIBYTE

KINDS = ("short", "long", "parquet")


def body_of(log: pl.DataFrame, kind: str) -> bytes:
    file = io.BytesIO()
    if kind == "parquet":
        log.write_parquet(file)
    elif kind == "short":
        time = pl.col("time").str.to_datetime(time_zone="UTC").dt.epoch("s")
        log.select("unit", "event", "experiment", "arm", time).write_csv(file)
    else:
        padding = (DEFAULT_LIMITS.body_bytes - len(log.write_csv())) // len(log)
        log.with_columns(id=pl.col("id") + "x" * padding).write_csv(file)
    return file.getvalue()


def measure(backend: str, log: pl.DataFrame, kind: str) -> tuple[str, ...]:
    body = body_of(log, kind)
    with waitstream_server(backend) as server, server.client(timeout=3600) as client:
        client.put(PATH, json=CONFIG).raise_for_status()
        for content in (body, next(as_rows(shop_log(10_000, seed=2)))):
            client.post("/v1/events", content=content).raise_for_status()
        uploaded = peak_mebibytes(server)
        client.post(f"{PATH}/complete", json={"through": log["time"][-1]}).raise_for_status()
        peak = peak_mebibytes(server)
    return (
        backend,
        f"{kind}, {len(body) // MEBIBYTE} MiB",
        f"{uploaded:.0f}",
        f"{peak:.0f}",
        *at_most(peak, 953)[1:],
    )


if __name__ == "__main__":
    events, kinds = shop_log(DEFAULT_LIMITS.rows), [k for k in KINDS if k in sys.argv] or KINDS
    results = [measure(backend, events, kind) for backend in backends() for kind in kinds]
    show("Peak MiB", ["database", "upload", "once stored", "once scored", "target", ""], results)
