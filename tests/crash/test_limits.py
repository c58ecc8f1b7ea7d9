import re
import socket
import zlib
from pathlib import Path

import numpy as np
import orjson
import pytest

from tests.support.servers import Server

MEBIBYTE = 1 << 20
ADD = "/v1/streams/s/observations"


def peak_memory(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024


def gzip_bomb(mebibytes):
    packer = zlib.compressobj(wbits=31)
    head = packer.compress(b"arm,value\n") + packer.flush(zlib.Z_FULL_FLUSH)
    block = packer.compress(b"control,1\n" * (MEBIBYTE // 10)) + packer.flush(zlib.Z_FULL_FLUSH)
    return head + block * mebibytes


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="memory is read from /proc")
@pytest.mark.slow
def test_past_a_limit_the_refusal_is_early_and_memory_stays_flat(tmp_path):
    limits = {"max_body_bytes": 4 * MEBIBYTE, "max_rows": 10_000}
    with Server(f"sqlite:///{tmp_path}/w.db", **limits) as server, server.client() as client:
        client.put("/v1/streams/s", json={})
        client.post(ADD, content="arm,value\n" + "control,1\n" * 10_000).raise_for_status()
        before = peak_memory(server)

        with socket.create_connection(("127.0.0.1", server.port), timeout=60) as unsent:
            head = f"POST {ADD} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {10**12}\r\n\r\n"
            unsent.sendall(head.encode())
            assert unsent.recv(12) == b"HTTP/1.1 413"
        for path, body, limit in [
            (ADD, (b"x" * MEBIBYTE for _ in range(200)), "4,194,304 bytes"),
            (ADD, gzip_bomb(1000), "4,194,304 bytes once unpacked"),
            ("/v1/previews", gzip_bomb(1000), "4,194,304 bytes once unpacked"),
            ("/v1/plans", (b" " * MEBIBYTE for _ in range(100)), "1,048,576 bytes"),
            (ADD, b"arm,value\n" + b",1\n" * MEBIBYTE, "10,000 rows"),
            (ADD, b"[" + b"{}," * MEBIBYTE + b"{}]", "10,000 rows"),
            (ADD, b"{}\n" * MEBIBYTE, "10,000 rows"),
            (ADD, b'{"columns": {"value": [' + b"1," * MEBIBYTE + b"1]}}", "10,000 rows"),
            (ADD, b"[" * MEBIBYTE + b"]" * MEBIBYTE, "32 levels"),
            (ADD, orjson.dumps({"id": "x" * MEBIBYTE, "arm": "control", "value": 1}), "256"),
        ]:
            refusal = client.post(path, content=body)
            assert refusal.status_code in (413, 422), limit
            assert limit in refusal.json()["detail"]
            assert len(refusal.content) < 2000
            assert peak_memory(server) - before < 50 * MEBIBYTE, limit
        assert client.get("/v1/streams/s").json()["t"] == 10_000


def test_a_million_rows_go_in_one_request(api, new_id):
    path, rng = f"/v1/streams/{new_id()}", np.random.default_rng(1)
    arms, values = rng.integers(2, size=10**6), rng.integers(10, size=10**6)
    lines = np.array([f"{arm},{value}\n" for arm in "ab" for value in range(10)], "S4")
    api.put(path, json={"test": {"control": "a", "treatment": "b"}})
    body = b"arm,value\n" + lines[arms * 10 + values].tobytes()
    state = api.post(f"{path}/observations", content=body).json()["stream"]
    mean = pytest.approx(values[arms == 1].mean())
    assert (state["t"], state["arms"]["b"]) == (10**6, {"n": arms.sum(), "mean": mean})
    api.delete(path)


def gzipped(*pieces):
    packer = zlib.compressobj(1, wbits=31)
    return b"".join([*map(packer.compress, pieces), packer.flush()])


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="memory is read from /proc")
@pytest.mark.slow
def test_within_the_limits_memory_is_a_small_multiple_of_the_unpacked_body(tmp_path):
    rows, size = 250_000, 32 * MEBIBYTE
    unused = [b'"c%d":[%b"ab"],' % (number, b'"ab",' * (rows - 1)) for number in range(22)]
    used = b'"value":[%b1]}}' % (b"1," * (rows - 1))
    wide = gzipped(b'{"columns":{', *unused, used)
    cell = b"x" * (size - 100)
    with (
        Server(f"sqlite:///{tmp_path}/w.db", max_body_bytes=size) as server,
        server.client() as client,
    ):
        client.put("/v1/streams/s", json={"test": {"kind": "gaussian"}})
        before = peak_memory(server)
        for body, status in [
            (wide, 200),
            (gzipped(b"value,note\n1,", cell), 413),
            (gzipped(b'[{"value":1,"note":"', cell, b'"}]'), 413),
            (gzipped(b'{"value":1}\n{"value":1}\n{"note":"', cell, b'"}'), 413),
        ]:
            for path in (ADD, "/v1/previews"):
                assert client.post(path, content=body).status_code == status
                # Parsed whole, the first took twenty times its size.
                assert peak_memory(server) - before < 10 * size
        assert client.get("/v1/streams/s").json()["t"] == rows
