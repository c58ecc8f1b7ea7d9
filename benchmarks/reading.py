"""Reading bodies: CPU time against a bare parse, and refusals at the limits under a memory cap.

python -m benchmarks.reading
"""

import gzip
import io
import resource
import sys
import time

import numpy as np
import orjson
import polars as pl

from waitstream import InvalidInput
from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.build import build_engine
from waitstream.intake import Body, read_body

ENGINE = build_engine(StreamConfig())
MEMORY_CAP = 3 * 2**30
SIZE = 250 * 2**20


def seconds(work, clock=time.process_time, repeats=5):
    times = []
    for _ in range(repeats):
        started = clock()
        work()
        times.append(clock() - started)
    return min(times)


def speed():
    random = np.random.default_rng(1)
    print(f"{'body':<24}{'CPU ms':>9}{'bare parse':>12}{'ratio':>7}")
    for rows in (100, 300_000):
        frame = pl.DataFrame(
            {"arm": random.choice(ENGINE.arms, rows), "value": random.random(rows)}
        )
        bodies = {
            "CSV": (frame.write_csv().encode(), pl.read_csv),
            "JSON rows": (frame.write_json().encode(), orjson.loads),
            "JSON columns": (
                orjson.dumps({"columns": frame.to_dict(as_series=False)}),
                orjson.loads,
            ),
            "NDJSON": (frame.write_ndjson().encode(), pl.read_ndjson),
        }
        for name, (data, parse) in bodies.items():
            ours = seconds(lambda data=data: read_body(Body(data), ENGINE))
            bare = seconds(lambda data=data, parse=parse: parse(data))
            print(
                f"{f'{name}, {rows:,}':<24}{ours * 1e3:>9.2f}{bare * 1e3:>12.2f}{ours / bare:>7.1f}"
            )


def oversized():
    def filled(start, unit, end):
        return start + unit * (SIZE // len(unit)) + end

    yield "JSON of empty rows", filled(b"[", b"{},", b"{}]")
    yield "a JSON column", filled(b'{"columns": {"value": [', b"0,", b"0]}}")
    yield "JSON nesting", filled(b"", b"[", b"")
    yield "NDJSON", filled(b"", b"{}\n", b"")
    yield "CSV", filled(b"arm,value\n", b"control,1\n", b"")
    yield "gzip of 20 GB", gzip.compress(bytes(10**7)) * 2000
    text = pl.Series("id", ["x" * 10**5], pl.Categorical).gather([0] * 10**5)
    text.to_frame().with_columns(arm=0, value=1).write_parquet(file := io.BytesIO())
    yield "Parquet of 10 GB", file.getvalue()


def limits():
    print(f"\n{'past a limit':<24}{'seconds':>9}  answer, with {MEMORY_CAP >> 30} GiB a process")
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    for name, data in oversized():
        started = time.monotonic()
        try:
            read_body(Body(data), ENGINE)
            sys.exit(f"{name} was not refused.")
        except InvalidInput as error:
            print(f"{name:<24}{time.monotonic() - started:>9.1f}  {str(error)[:60]}")
    print(f"Peak of this process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MiB")


if __name__ == "__main__":
    speed()
    limits()
