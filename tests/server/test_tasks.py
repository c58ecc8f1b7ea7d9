import threading
import time
from contextlib import ExitStack

import pytest
from sqlalchemy import select

from tests.support.jobs import eventually
from waitstream.server.tasks import TaskRunner
from waitstream.store import tasks
from waitstream.store.database import Database


@pytest.fixture
def replica(database, monkeypatch):
    """Starts a runner with connections of its own, given a handler for each kind."""
    monkeypatch.setattr("waitstream.server.tasks.IDLE_SECONDS", 0.02)
    with ExitStack() as stack:

        def start(lease=10, threads=1, **handlers):
            own = Database(database.url)
            stack.callback(own.close)
            started = TaskRunner(own, lease)
            for kind, handler in handlers.items():
                started.register(kind, handler, threads=threads)
            started.start()
            stack.callback(started.stop)
            return started

        yield start


def schedule(database, key="a", at=0.0, kind="work"):
    with database.write() as connection:
        tasks.schedule(connection, kind, key, at)


def stored(database):
    with database.read() as connection:
        return connection.execute(select(tasks.tasks).order_by("key")).all()


def test_the_earliest_time_wins_and_a_rollback_schedules_nothing(database):
    for at in (30, 10, 20):
        schedule(database, at=at)
    with pytest.raises(ZeroDivisionError), database.write() as connection:
        tasks.schedule(connection, "work", "b") or 1 / 0
    assert [(task.key, task.due) for task in stored(database)] == [("a", 10)]


@pytest.mark.parametrize(("returned", "due"), [(None, 40), (35, 35), (45, 40)])
def test_a_task_that_is_scheduled_while_it_runs_runs_again(database, returned, due):
    schedule(database, at=10)
    with database.write() as connection:
        assert tasks.take(connection, "work", "a", 9, "here", 60) is None
        lease = tasks.take(connection, "work", "a", 10, "here", 60)
        assert tasks.take(connection, "work", "a", 10, "there", 60) is None
    for at in (50, 40, 60):
        schedule(database, at=at)
    with database.write() as connection:
        tasks.finish(connection, lease, returned)
    assert [(task.due, task.lease) for task in stored(database)] == [(due, None)]


def test_replicas_share_the_tasks_and_run_each_once(database, replica):
    ran = []
    for _ in range(3):
        replica(work=lambda task: ran.append(task.key), threads=2)
    keys = [f"{number:02}" for number in range(20)]
    for key in keys:
        schedule(database, key)
    eventually(lambda: not stored(database))
    assert sorted(ran) == keys


def test_a_handler_runs_again_no_sooner_than_it_asks(database, replica):
    times = []

    def twice(task):
        times.append(time.time())
        return times[0] + 0.2 if len(times) == 1 else None

    schedule(database)
    replica(work=twice)
    eventually(lambda: not stored(database))
    first, second = times
    assert second >= first + 0.2


def test_a_handler_that_raises_is_tried_again(database, replica):
    failures = []

    def flaky(task):
        failures.append(task.lease.failures)
        if len(failures) < 3:
            raise ValueError

    schedule(database)
    replica(work=flaky)
    eventually(lambda: not stored(database))
    assert failures == [0, 1, 2]


def test_a_long_task_keeps_its_lease_and_holds_up_no_other_kind(database, replica):
    begun, quick = [], threading.Event()

    def long(task):
        begun.append(task)
        task.wait(60)
        return 7.0

    schedule(database)
    first = replica(lease=2, work=long, quick=lambda task: quick.set())
    eventually(lambda: begun)
    ends = stored(database)[0].lease_ends
    schedule(database, "b", kind="quick")
    assert quick.wait(30)
    eventually(lambda: stored(database)[0].lease_ends > ends)
    first.stop()
    assert [(task.due, task.lease) for task in stored(database)] == [(7, None)]
    assert len(begun) == 1


def test_a_cancel_stops_the_handler(database, replica):
    begun = []
    schedule(database)
    replica(lease=0.2, work=lambda task: begun.append(task) or (task.wait(60) and 0.0))
    eventually(lambda: begun)
    with database.write() as connection:
        tasks.cancel(connection, "work", "a")
    eventually(lambda: begun[0].stopping)
    assert stored(database) == []


def test_a_dead_servers_task_is_taken_up(database, replica):
    schedule(database)
    with database.write() as connection:
        tasks.take(connection, "work", "a", 0, "dead", 0.1)
    ran = threading.Event()
    replica(work=lambda task: ran.set())
    assert ran.wait(30)


def test_an_idle_runner_writes_nothing_and_a_wake_needs_no_poll(database, replica, monkeypatch):
    schedule(database, "later", time.time() + 3600)
    ran = threading.Event()
    with monkeypatch.context() as patch:
        writes = []
        patch.setattr(Database, "write", lambda self: writes.append(1))
        started = replica(work=lambda task: ran.set())
        time.sleep(0.1)
        assert writes == []
    monkeypatch.setattr("waitstream.server.tasks.IDLE_SECONDS", 600)
    time.sleep(0.1)
    schedule(database)
    started.wake("work")
    assert ran.wait(30)
