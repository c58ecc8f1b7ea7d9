"""How long other requests wait, and how much memory it takes, while a large upload is read.

    python -m benchmarks.http_uploads

Each upload's last row is bad, so it is read whole and nothing of it is written. Linux only.
"""

import gzip
import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks._serving import show, waitstream_server

ROWS = 1_000_000


def uploads() -> Iterator[tuple[str, bytes]]:
    def rows(layout: bytes) -> bytes:
        return b"".join(layout % number for number in range(ROWS - 1))

    yield "CSV with ids", b"id,arm,value\n" + rows(b"%032x,control,1\n") + b"last,control,bad\n"
    for name, encoding in (("ASCII", "ascii"), ("Windows-1252", "cp1252")):
        note = ("é" * 20).encode(encoding, "replace")
        text = rows(b"%d" + note + b",control,1\n")
        yield f"CSV, notes in {name}", b"note,arm,value\n" + text + b"last,control,bad\n"
    yield "CSV, open quotations", b"id,arm,value\n" + rows(b'u%d","control","1\n')
    row = b'{"id":"%032x","arm":"control","value":1}'
    yield "JSON rows with ids", b"[" + rows(row + b",") + b"{}]"
    yield "NDJSON with ids", rows(row + b"\n") + b"{}\n"
    cells = b'"ab",' * (2 * ROWS - 1) + b'"ab"'
    columns = b",".join(b'"c%d":[%b]' % (number, cells) for number in range(22))
    ones = b"1," * (2 * ROWS - 1)
    arms = b'"control",' * (2 * ROWS - 1)
    wide = b'{"columns":{%b,"arm":[%b""],"value":[%b1]}}' % (columns, arms, ones)
    yield "JSON, 24 columns of 2,000,000", gzip.compress(wide, 1)
    yield "One cell of 255 MiB", gzip.compress(b"arm,value\ncontrol," + b"1" * 255 * 2**20, 1)


def measure(body: bytes) -> list[str]:
    batch = b"arm,value\n" + b"control,1\ntreatment,0\n" * 200
    with (
        waitstream_server("sqlite") as server,
        server.client(timeout=300) as uploader,
        server.client() as other,
        ThreadPoolExecutor(1) as pool,
    ):
        for name in ("large", "other"):
            other.put(f"/v1/streams/{name}", json={}).raise_for_status()
        other.post("/v1/streams/other/observations", content=batch).raise_for_status()
        started, longest = time.perf_counter(), 0.0
        upload = pool.submit(uploader.post, "/v1/streams/large/observations", content=body)
        while not upload.done():
            sent = time.perf_counter()
            other.post("/v1/streams/other/observations", content=batch).raise_for_status()
            longest = max(longest, time.perf_counter() - sent)
            time.sleep(0.02)
        seconds = time.perf_counter() - started
        status = Path(f"/proc/{server.process.pid}/status").read_text()
    peak = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) // 1024
    figures = f"{seconds:.2f}", f"{longest:.3f}", f"{longest / seconds:.3f}", str(peak)
    return [str(upload.result().status_code), *figures]


if __name__ == "__main__":
    show(
        "Another stream's batches while a million rows are read",
        ["upload", "status", "seconds", "longest wait", "ratio", "peak MiB"],
        [[name, *measure(body)] for name, body in uploads()],
    )
