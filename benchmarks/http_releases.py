"""This checkout against earlier commits, which take turns with it in the same run.

    python -m benchmarks.http_releases [sqlite] [postgresql] [COMMIT...]

It needs git and wrk, and Linux for a process's CPU time. A ratio is the median over many short
rounds of ours to theirs: of the work done in a second, and in a second of the server's CPU time,
which other programs on the machine disturb less.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

import httpx
import numpy as np
import orjson

from benchmarks import _event_log
from benchmarks._serving import (
    backends,
    conversions,
    new_database,
    requests_a_second,
    show,
    single_bodies,
    uuids,
)
from tests.support.databases import BACKENDS, free_port, wait_for_port

ROOT = Path(__file__).resolve().parents[1]
RELEASES = ("403c681", "698dea7")
ROUNDS = 9


class Running(NamedTuple):
    client: httpx.Client
    pid: int

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Load(NamedTuple):
    """`run` gives the number of requests, rows or events that the server took."""

    path: str
    config: dict[str, object]
    run: Callable[[httpx.Client, str, int], float]


@contextmanager
def serving(commit: str | None, backend: str) -> Iterator[Running]:
    with tempfile.TemporaryDirectory() as folder, new_database(backend) as url:
        if commit:
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        port, source = free_port(), Path(folder if commit else ROOT, "service")
        command = [sys.executable, "-m", "waitstream", "serve", f"--port={port}", "--database", url]
        environment = os.environ | {"PYTHONPATH": str(source), "WAITSTREAM_LOG_LEVEL": "error"}
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
            try:
                wait_for_port(port, process)
                address = f"http://127.0.0.1:{port}"
                with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                    yield Running(client, process.pid)
            finally:
                process.kill()


def singles(client: httpx.Client, path: str, _: int) -> float:
    return requests_a_second(str(client.base_url), [f"{path}/observations"], single_bodies(), 1)


def single_rows(client: httpx.Client, path: str, _: int) -> float:
    rows = [json.loads(body) | {"errors": 0} for body in single_bodies()]
    bodies = [*map(json.dumps, rows)]
    return requests_a_second(str(client.base_url), [f"{path}/observations"], bodies, 1)


def polls(client: httpx.Client, path: str, _: int) -> float:
    return requests_a_second(str(client.base_url), [path], (), 1)


def batches(client: httpx.Client, path: str, turn: int) -> float:
    rng = np.random.default_rng(turn)
    for _ in range(10):
        body = orjson.dumps({"columns": {**conversions(rng), "id": uuids(rng)}})
        accepted = client.post(f"{path}/observations", content=body).json()["accepted"]
    return 10 * accepted


_LOG = [*_event_log.shop_log(50_000 * (ROUNDS + 1)).iter_slices(50_000)]


def events(client: httpx.Client, path: str, turn: int) -> float:
    accepted = client.post("/v1/events", content=_LOG[turn].write_csv()).json()["accepted"]
    client.post(f"{path}/complete", json={"through": _LOG[turn]["time"][-1]}).raise_for_status()
    return accepted


_GUARDRAIL = {"name": "errors", "alternative": "less", "margin": 0.005, "better": "lower"}
LOADS = {
    "single POSTs": Load("/v1/streams/open", {}, singles),
    "with a deadline": Load("/v1/streams/timed", {"test": {"deadline": 10**6}}, singles),
    "to an experiment": Load(
        "/v1/experiments/rows", {"metrics": [{"name": "value"}, _GUARDRAIL]}, single_rows
    ),
    "polls": Load("/v1/streams/open", {}, polls),
    "batches with ids": Load("/v1/streams/batches", {}, batches),
    "events": Load("/v1/experiments/shop", _event_log.CONFIG, events),
}


def rates(server: Running, load: Load, turn: int) -> tuple[float, float]:
    """The work done in a second, and in a second of CPU time."""
    started, cpu = time.perf_counter(), server.cpu_seconds()
    done = load.run(server.client, load.path, turn)
    return done / (time.perf_counter() - started), done / (server.cpu_seconds() - cpu)


def measure(backend: str, commits: list[str]) -> Iterator[tuple[str, ...]]:
    with ExitStack() as stack:
        servers = {each: stack.enter_context(serving(each, backend)) for each in (None, *commits)}
        for name, load in LOADS.items():
            # A commit that refuses the configuration lacks the feature.
            able = [
                c
                for c, s in servers.items()
                if s.client.put(load.path, json=load.config).is_success
            ]
            turns = [{c: rates(servers[c], load, turn) for c in able} for turn in range(ROUNDS + 1)]
            turns = turns[1:]  # The first warms up.
            for commit in able[1:]:
                ratios = (median(t[None][by] / t[commit][by] for t in turns) for by in range(2))
                ours = f"{median(turn[None][0] for turn in turns):,.0f}"
                yield backend, name, ours, str(commit), *(f"{ratio:.2f}" for ratio in ratios)


if __name__ == "__main__":
    commits = [word for word in sys.argv[1:] if word not in BACKENDS] or [*RELEASES]
    results = [*itertools.chain.from_iterable(measure(each, commits) for each in backends())]
    columns = ["database", "what", "a second", "against", "ratio", "by CPU time"]
    show("Against earlier commits", columns, results)
