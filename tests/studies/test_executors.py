import json
import os
import socket
import sys

import pytest
from distributed import LocalCluster

from tests.support.commands import invoke
from waitstream.errors import WaitstreamError
from waitstream.stats.scores.one_sample import Gaussian
from waitstream.studies import executors
from waitstream.studies.runner import run

SMALL = {"paths": 2100, "horizon": 40, "points": 8, "budget": {"levels": 100}}


@pytest.fixture(scope="module")
def alone():
    return run("paper", 3, SMALL)


def local_cluster(workers, folder):
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=2, local_directory=folder, **loopback)


@pytest.mark.slow
def test_processes_give_the_same_numbers(alone):
    with executors.open_executor(workers=2) as processes:
        assert run("paper", 3, SMALL, processes) == alone


@pytest.mark.slow
def test_a_worker_that_dies_is_an_error():
    with (
        pytest.raises(WaitstreamError, match="worker process"),
        executors.open_executor(workers=2) as pool,
    ):
        pool.submit(os._exit, 1).result()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(alone, monkeypatch, tmp_path):
    (tmp_path / "small.json").write_text(json.dumps(SMALL))
    command = ["simulate", "paper", "--seed", 3, "--params", tmp_path / "small.json", "--json"]
    monkeypatch.delattr(Gaussian, "score")  # So only the worker can simulate.
    with local_cluster(1, tmp_path) as cluster:
        answer = invoke(*command, "--scheduler", cluster.scheduler_address)
    assert json.loads(answer.stdout)["results"] == alone


@pytest.mark.slow
def test_a_cluster_that_goes_away_is_an_error(tmp_path):
    def run_while_it_closes(cluster):
        with executors.open_executor(cluster.scheduler_address) as executor:
            waiting = executor.submit(abs, -1)
            cluster.close()
            waiting.result(20)

    with local_cluster(0, tmp_path) as cluster, pytest.raises(executors.ClusterUnavailable) as lost:
        run_while_it_closes(cluster)
    assert not isinstance(lost.value.__cause__, TimeoutError)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(executors.ClusterUnavailable, match=address):
            executors.open_executor(address).__enter__()


def test_without_dask_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(executors.ClusterUnavailable, match=r"waitstream\[dask\]"):
        executors.open_executor("unused").__enter__()
