"""Exit and fork, each in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import waitstream_client

PRELUDE = """
import multiprocessing, os, sys
from waitstream_client import Client
client = Client(sys.argv[1])
recorder = client.streams.recorder(sys.argv[2], interval=3600)
def record(value): recorder.record({"arm": "control", "value": value})
"""
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")


@pytest.fixture
def run(proxy, direct, stream):
    def run(script):
        done = subprocess.run(
            [sys.executable, "-c", PRELUDE + script, proxy.url, stream],
            env=os.environ | {"PYTHONPATH": str(Path(waitstream_client.__file__).parents[1])},
            capture_output=True,
            text=True,
            timeout=120,
        )
        return done, sorted(row["value"] for row in direct.streams.observations(stream))

    return run


def test_exit_flushes_and_reports_even_after_an_error(run):
    done, stored = run("record(1); record('x'); del recorder, client; raise KeyError")
    assert (done.returncode, stored) == (1, [1])
    assert "1 accepted, 1 refused" in done.stderr


@needs_fork
def test_each_process_sends_its_own_rows_on_its_own_connections(run, proxy):
    done, stored = run("""
record(1); recorder.flush(); record(2)
client.streams.get(sys.argv[2])
if not os.fork():
    client.streams.get(sys.argv[2])
    record(3)
    sys.exit()
os.wait()
client.streams.get(sys.argv[2])
worker = multiprocessing.get_context("fork").Process(target=record, args=(4,))
worker.start(); worker.join()
record(5)
""")
    assert (done.returncode, stored) == (0, [1, 2, 3, 4, 5]), done.stderr
    before, child, after = (request.port for request in proxy.seen if request.method == "GET")
    assert before == after != child
