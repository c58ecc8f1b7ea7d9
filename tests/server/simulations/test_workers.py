"""Real worker processes, under real servers."""

import json
import os
import signal
import sys
import threading
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.databases import new_database_url
from tests.support.jobs import ended, eventually, job_when
from tests.support.servers import Server, set_niceness_of_workers
from waitstream.errors import LimitExceeded
from waitstream.server.simulations import supervisor, worker
from waitstream.server.simulations.worker import RESULTS, Order
from waitstream.studies import runner

LONG = {"study": "calibration", "params": {"paths": 10_000, "lifts": []}}
SHORT = {"paths": 80, "lifts": []}


def processes():
    """The parent of each live process."""
    parents = {}
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, parent = file.read_text().rpartition(")")[2].split()[:2]
            if state != "Z":
                parents[int(file.parent.name)] = int(parent)
    return parents


def descendants(pid):
    """Each process before its own children."""
    children = [child for child, parent in processes().items() if parent == pid]
    return [each for child in children for each in (child, *descendants(child))]


def wait_until_gone(pids):
    eventually(lambda: not set(pids) & set(processes()), 60)


class GentleServer(Server):
    @staticmethod
    def prepare():
        set_niceness_of_workers(1)


@pytest.mark.skipif(sys.platform != "linux", reason="it finds processes in /proc")
@pytest.mark.slow
def test_a_job_outlives_its_worker_and_its_server_and_leaves_no_process(request):
    url = new_database_url("postgresql", request)
    settings = {"simulation_lease": 2, "simulation_workers": 2}
    with GentleServer(url, **settings) as server, server.client() as client:
        assert descendants(server.process.pid) == []
        id = client.post("/v1/simulations", json=LONG).json()["id"]
        job_when(client, id, lambda job: job["progress"])
        team = descendants(server.process.pid)
        assert len(team) >= 3
        assert all(
            os.getpriority(os.PRIO_PROCESS, pid) > os.nice(0) or os.nice(0) == 19 for pid in team
        )
        os.kill(team[0], signal.SIGKILL)
        wait_until_gone(team)

        job_when(client, id, lambda job: job["attempts"] == 2)
        team = eventually(lambda: (pids := descendants(server.process.pid))[2:] and pids)
        server.process.kill()
        wait_until_gone(team)

        server.kill()
        server.start()
        job_when(client, id, lambda job: job["attempts"] == 3)
        team = eventually(lambda: descendants(server.process.pid))
        client.delete(f"/v1/simulations/{id}")
        wait_until_gone(team)
        assert ended(client, id)["status"] == "cancelled"


@pytest.mark.slow
def test_a_dask_cluster_does_the_work_and_gives_the_same_numbers(request):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster:
        url = new_database_url("sqlite", request)
        with (
            Server(url, dask_scheduler=cluster.scheduler_address) as server,
            server.client() as client,
        ):
            body = {"study": "calibration", "seed": 7, "params": SHORT}
            job = ended(client, client.post("/v1/simulations", json=body).json()["id"])
        assert sum(each.state.executed_count for each in cluster.workers.values()) >= 2
    alone = runner.run("calibration", 7, SHORT)
    assert job["results"]["calibration"]["series"] == alone["calibration"]["series"]


def test_a_worker_that_hangs_counts_as_dead(monkeypatch):
    monkeypatch.setattr(
        supervisor, "_COMMAND", (sys.executable, "-c", "import time; time.sleep(99)")
    )
    monkeypatch.setattr(supervisor, "STALL_SECONDS", 0.05)
    over = threading.Event()
    hanging = supervisor.Attempt(Order("budget", 1, b" " * 1_000_000, None, 1), over.set)
    assert "no progress" in eventually(lambda: hanging.outcome).reason
    hanging.close()
    assert over.is_set()


@pytest.mark.slow
def test_figures_drawn_by_a_pool_are_those_of_one_process():
    params = b'{"paths": 10, "horizon": 300, "lifts": [1]}'
    alone, pooled = (worker.work(Order("calibration", 1, params, None, n), float) for n in (1, 2))
    assert len(alone.files) == 9
    assert alone == pooled


def test_progress_only_rises_and_output_is_bounded(monkeypatch):
    order, seen = Order("budget", 1, b'{"levels": 10}', None, 1), []
    done = worker.work(order, seen.append)
    assert seen == sorted(seen)
    assert set(done.files) == {RESULTS, "budget.svg", "budget.png"}
    assert json.loads(done.files[RESULTS])["budget"]["params"]["levels"] == 10
    monkeypatch.setattr(worker, "LARGEST_OUTPUT", 1000)
    with pytest.raises(LimitExceeded):
        worker.work(order, seen.append)


@pytest.mark.parametrize(
    ("kind", "may_retry"), [(BrokenProcessPool, True), (MemoryError, True), (LimitExceeded, False)]
)
def test_only_a_refusal_is_final_and_no_errors_text_is_logged(monkeypatch, kind, may_retry):
    text = "an observation of 12.5"

    def fail(*_):
        raise kind(text)

    monkeypatch.setattr(runner, "run", fail)
    failure = worker._outcome(Order("budget", 1, b"{}", None, 2), print)
    assert failure.may_retry == may_retry
    assert text not in failure.for_the_log
