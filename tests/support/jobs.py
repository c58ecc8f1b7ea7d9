"""Waiting for simulation jobs, and workers that do only what a test tells them to."""

import time

from waitstream.server import tasks
from waitstream.server.simulations import supervisor


def eventually(condition, seconds=240):
    """The first true value of `condition`. Workers have low priority, so this is patient."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return value


def job_when(client, id, condition):
    """The job, once `condition` holds for it."""
    path = f"/v1/simulations/{id}"
    return eventually(lambda: condition(job := client.get(path).json()) and job)


def ended(client, id):
    return job_when(client, id, lambda job: job["finished_at"])


def use_idle_workers(monkeypatch):
    """Replace worker processes by objects, and return the list to which each is added."""
    started = []

    class IdleAttempt:
        def __init__(self, order, on_end):
            self.order, self.progress, self.outcome, self.closed = order, 0.0, None, False
            started.append(self)

        def close(self):
            self.closed = True

    monkeypatch.setattr(supervisor, "Attempt", IdleAttempt)
    monkeypatch.setattr(tasks, "IDLE_SECONDS", 0.02)
    monkeypatch.setattr(supervisor, "PROGRESS_SECONDS", 0.02)
    return started
