import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from sqlalchemy import delete, func, select

from tests.support.databases import BACKENDS, new_database_url
from tests.support.jobs import eventually, use_idle_workers
from waitstream.server.errors import NotFound, Overloaded
from waitstream.server.simulations.jobs import Simulations
from waitstream.server.simulations.worker import RESULTS, Done, Failed
from waitstream.server.tasks import TaskRunner
from waitstream.settings import Settings
from waitstream.store import simulations, tasks
from waitstream.store.database import Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.schema import migrate

SETTINGS = Settings(max_queued_simulations=5, kept_simulations=2)
DONE = Done(True, {RESULTS: b"{}", "a.svg": b"<svg/>"})
DIED = Failed("its worker was killed by signal 9", may_retry=True)


@pytest.fixture
def workers(monkeypatch):
    return use_idle_workers(monkeypatch)


@pytest.fixture(scope="module", params=BACKENDS)
def database(request):
    database = Database(new_database_url(request.param, request))
    migrate(database)
    yield database
    database.close()


@pytest.fixture
def jobs(database):
    with database.write() as connection:
        connection.execute(delete(simulations.simulations))
        connection.execute(delete(simulations.simulation_files))
        connection.execute(delete(tasks.tasks))
    return Simulations(database, SETTINGS, TaskRunner(database, 10))


@pytest.fixture
def supervise(database, workers):
    """Starts a replica's supervisor, with connections of its own."""
    with ExitStack() as stack:

        def start(machine="one", settings=SETTINGS):
            own = Database(database.url)
            stack.callback(own.close)
            supervisor = TaskRunner(own, 10, machine)
            Simulations(own, settings, supervisor)
            supervisor.start()
            stack.callback(supervisor.stop)
            return supervisor

        yield start


def submit(jobs, seed=1):
    return jobs.submit({"study": "budget", "seed": seed})["id"]


def worker(workers, number):
    return eventually(lambda: workers[number:])[0]


def once(jobs, id, status):
    return eventually(lambda: (job := jobs.get(id))["status"] == status and job)


def abandon(database, id):
    """Take the job as a server does that then dies."""
    with database.write() as connection:
        simulations.begin(connection, id, simulations.find(connection, id=id).attempts + 1, "then")
        return tasks.take(connection, simulations.TASK, id, 0, "gone", -1)


def test_a_machine_runs_its_jobs_one_at_a_time_in_order(jobs, supervise, workers):
    first, second = submit(jobs, 1), submit(jobs, 2)
    supervise(), supervise()
    worker(workers, 0).progress = 0.25
    eventually(lambda: jobs.get(first)["progress"] == 0.25)
    assert jobs.get(second)["status"] == "queued"
    workers[0].outcome = DONE
    assert [worker(workers, 1).order.seed, workers[0].order.seed] == [2, 1]
    assert (jobs.get(first)["progress"], jobs.figure(first, "a.svg")) == (1, b"<svg/>")


def test_each_job_is_taken_by_only_one_of_several_replicas(jobs, supervise, workers):
    for machine in "abcde":
        supervise(machine)
    for seed in range(3):
        submit(jobs, seed)
    worker(workers, 2)
    time.sleep(0.15)
    assert sorted(each.order.seed for each in workers) == [0, 1, 2]


def test_a_job_whose_workers_keep_dying_fails_after_three(jobs, supervise, workers):
    id = submit(jobs)
    supervise()
    for number in range(3):
        worker(workers, number).outcome = DIED
    job = once(jobs, id, "failed")
    assert (job["attempts"], len(workers)) == (3, 3)
    assert "signal 9" in job["error"]


def test_a_job_whose_servers_keep_dying_fails_after_three(database, jobs, supervise, workers):
    id = submit(jobs)
    for _ in range(3):
        abandon(database, id)
    supervise()
    assert "its server died" in once(jobs, id, "failed")["error"]
    assert workers == []


def test_a_fault_that_would_only_repeat_is_not_retried(jobs, supervise, workers):
    id = submit(jobs)
    supervise()
    worker(workers, 0).outcome = Failed("no such cluster", may_retry=False)
    job = once(jobs, id, "failed")
    assert (job["error"], job["attempts"]) == ("no such cluster", 1)


def test_a_lease_that_was_taken_over_changes_nothing(database, jobs, supervise, workers):
    id = submit(jobs)
    stale = abandon(database, id)
    supervise()
    worker(workers, 0)
    with database.write() as connection:
        assert not tasks.renew(connection, stale, 10)
        assert not tasks.holds(connection, stale)
        tasks.finish(connection, stale, None)
        assert tasks.keys_of(connection, simulations.TASK) == [id]
    job = jobs.get(id)
    assert (job["status"], job["progress"], job["attempts"]) == ("running", 0, 2)


def test_a_cancel_through_another_replica_stops_the_work(jobs, supervise, workers):
    id = submit(jobs)
    supervise()
    running = worker(workers, 0)
    jobs.delete(id)
    running.outcome = DONE
    eventually(lambda: running.closed)
    assert (jobs.get(id)["status"], jobs.get(id)["results"]) == ("cancelled", None)


def test_a_server_that_stops_gives_its_job_back(jobs, supervise, workers):
    id = submit(jobs)
    supervisor = supervise()
    worker(workers, 0)
    supervisor.stop()
    assert (jobs.get(id)["status"], jobs.get(id)["attempts"]) == ("queued", 0)
    assert workers[0].closed


def test_results_wait_out_an_outage(jobs, supervise, workers, monkeypatch):
    id, refusals = submit(jobs), []
    supervise()
    running = worker(workers, 0)

    def refuse(*_):
        refusals.append(1)
        raise DatabaseUnavailable("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr(simulations, "add_files", refuse)
        running.outcome = DONE
        eventually(lambda: len(refusals) > 1)
        assert jobs.get(id)["status"] == "running"
    assert once(jobs, id, "done")["attempts"] == 1


def test_only_the_latest_results_are_kept(database, jobs, supervise, workers):
    ids = [submit(jobs, seed) for seed in range(3)]
    supervise()
    for number in range(3):
        worker(workers, number).outcome = DONE
    once(jobs, ids[2], "done")
    with pytest.raises(NotFound):
        jobs.get(ids[0])
    with database.read() as connection:
        assert (
            connection.scalar(select(func.count()).select_from(simulations.simulation_files)) == 4
        )


def test_racing_requests_cannot_overfill_the_queue_or_repeat_a_key(jobs):
    def accepted(key):
        try:
            return jobs.submit({"study": "budget"}, key)["id"]
        except Overloaded:
            return None

    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(accepted, ["same"] * 6))) == 1
        assert len(list(filter(None, pool.map(accepted, [None] * 12)))) == 4
