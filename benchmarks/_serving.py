"""Servers and load for the HTTP benchmarks. They need wrk, and PostgreSQL for its rows."""

import http.client
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
import numpy as np
from rich.console import Console
from rich.table import Table

from tests.support.databases import BACKENDS, Postgres, find_postgres, free_port
from tests.support.servers import Server

CONNECTIONS = 64
BATCH_ROWS = 10_000
ARMS = np.array(["control", "treatment"])

_WRK_SCRIPT = """
local paths, bodies, requests, sent = {{{paths}}}, {{{bodies}}}, {{}}, 0
function init()
  local headers = {{["Content-Type"] = "application/json"}}
  for _, body in ipairs(bodies) do
    for _, path in ipairs(paths) do
      table.insert(requests, wrk.format(body and "POST" or "GET", path, headers, body or nil))
    end
  end
end
function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end
"""


def backends() -> list[str]:
    """Those named on the command line, or all that this machine has."""
    chosen = [name for name in BACKENDS if name in sys.argv[1:]] or BACKENDS
    if "postgresql" in chosen and find_postgres() is None:
        print("PostgreSQL was not found, so its rows are left out.")
        return [name for name in chosen if name != "postgresql"]
    return chosen


@contextmanager
def new_database(backend: str) -> Iterator[str]:
    """The URL of a database with default, durable settings."""
    if backend == "postgresql":
        with Postgres() as postgres:
            yield postgres.url()
    else:
        # Not the system's temporary folder, which may be in memory.
        with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=".") as folder:
            yield f"sqlite:///{Path(folder).resolve()}/waitstream.db"


class _StartedAfresh(Server):
    """A forked server lacks the threads with which Polars' allocator gives memory back."""

    cgroup: Path | None = None

    def launch(self) -> Server:
        flags = ["--port", str(self.port), "--database", self.database_url, *self.flags]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "waitstream", "serve", *flags],
                env=self.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        if self.cgroup is not None:
            (self.cgroup / "cgroup.procs").write_text(str(self.process.pid))
        return self


@contextmanager
def waitstream_server(backend: str, cgroup: Path | None = None) -> Iterator[Server]:
    """One worker with default settings, on a new database."""
    with new_database(backend) as url:
        server = _StartedAfresh(url)
        server.cgroup = cgroup
        with server:
            yield server


@contextmanager
def floor_server() -> Iterator[str]:
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with subprocess.Popen([sys.executable, "-m", "benchmarks._floor", str(port)]) as process:
        try:
            transport = httpx.HTTPTransport(retries=7)
            with httpx.Client(transport=transport, trust_env=False) as client:
                client.get(url).raise_for_status()
            yield url
        finally:
            process.terminate()


def requests_a_second(
    url: str, paths: Sequence[str], bodies: Sequence[str] = (), seconds: int = 2
) -> float:
    """wrk's rate, going round the paths. It posts each body in turn, or else gets."""
    if shutil.which("wrk") is None:
        sys.exit("This benchmark needs wrk.")
    script = _WRK_SCRIPT.format(
        paths=", ".join(map(json.dumps, paths)),
        bodies=", ".join(map(json.dumps, bodies)) or "false",
    )
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as file:
        file.write(script)
        file.flush()
        load = ["-t1", f"-c{CONNECTIONS}", f"-d{seconds}", "--timeout", "60"]
        command = ["wrk", *load, "-s", file.name, url]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in report or "Socket errors" in report:
        sys.exit(f"Some requests failed:\n{report}")
    return float(re.findall(r"Requests/sec:\s+([\d.]+)", report)[0])


def seconds_to_post(server: Server, path: str, bodies: Sequence[bytes], connections: int) -> float:
    """Post every body, and check that each of its rows was taken."""

    def post(share: Sequence[bytes]) -> None:
        with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
            for body in share:
                connection.request("POST", path, body, {"Content-Type": "application/json"})
                answer = connection.getresponse().read()
                if not answer.startswith(b'{"accepted":%d,' % BATCH_ROWS):
                    raise RuntimeError(f"A batch was not taken whole: {answer[:300]!r}")

    start = time.perf_counter()
    with ThreadPoolExecutor(connections) as pool:
        list(pool.map(post, [bodies[index::connections] for index in range(connections)]))
    return time.perf_counter() - start


def conversions(rng: np.random.Generator, count: int = BATCH_ROWS) -> dict[str, list[object]]:
    """Columns of an A/B test that converts 10% against 10.5%."""
    treated = rng.integers(2, size=count)
    converted = rng.random(count) < 0.1 + 0.005 * treated
    return {"arm": ARMS[treated].tolist(), "value": converted.astype(int).tolist()}


def uuids(rng: np.random.Generator, count: int = BATCH_ROWS) -> list[object]:
    digits = np.frombuffer(rng.bytes(16 * count).hex().encode(), np.uint8).reshape(count, 32)
    lines = np.insert(digits, [8, 12, 16, 20, 32], list(b"---- "), axis=1)
    return list(lines.tobytes().decode().split())


def as_rows(columns: dict[str, list[object]]) -> list[dict[str, object]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def single_bodies() -> list[str]:
    """Both arms have the same outcomes, so that sending these in a loop raises no alarm."""
    rng = np.random.default_rng(1)
    rows = [{"arm": arm, "value": int(n < 10)} for arm in ARMS.tolist() for n in range(100)]
    return [json.dumps(row) for row in rng.permutation(rows)]


def peak_mebibytes(server: Server) -> float:
    """The server's peak resident size, which only Linux reports here."""
    status = Path(f"/proc/{server.process.pid}/status")
    found = re.findall(r"VmHWM:\s+(\d+)", status.read_text()) if status.exists() else ["nan"]
    return float(found[0]) / 1024


def cpu_seconds(server: Server) -> float:
    """Of the server and the children that it has now. Only Linux reports it here."""
    tasks = Path(f"/proc/{server.process.pid}/task").glob("*/children")
    ticks = 0
    for pid in [server.process.pid, *(pid for each in tasks for pid in each.read_text().split())]:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def show(title: str, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(*headers, title=title)
    for row in rows:
        table.add_row(*row)
    Console(width=110).print(table)


def at_least(ratio: float, target: float) -> tuple[str, str, str]:
    return f"{ratio:.3g}", f"{target:g}", "met" if ratio >= target else "MISSED"


def at_most(ratio: float, target: float) -> tuple[str, str, str]:
    return f"{ratio:.3g}", f"at most {target:g}", "met" if ratio <= target else "MISSED"
