"""The task that runs a simulation job: it starts a worker, and stores its progress and outcome."""

import json
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

from waitstream.server import clock
from waitstream.server.simulations.worker import PARAMS, Done, Failed, Order, Outcome
from waitstream.server.tasks import TaskRun
from waitstream.settings import Settings
from waitstream.store import simulations
from waitstream.store.database import Connection, Database
from waitstream.store.errors import DatabaseUnavailable

STALL_SECONDS = 900
"""A block of work takes seconds, so this long without one is a worker or a cluster that hangs."""

# With -m, its reports would be pickled as classes of __main__, which the server cannot load.
_PROGRAM = f"import {Order.__module__} as worker; worker.main()"
_COMMAND = (sys.executable, "-P", "-c", _PROGRAM)
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # After a cancel, Python would log that it cleans up after the pool.
    "PYTHONWARNINGS": "ignore:resource_tracker",
}


class Attempt:
    """A worker process that runs one job. `on_end` is called from another thread when it ends."""

    def __init__(self, order: Order, on_end: Callable[[], None]) -> None:
        self.progress = 0.0
        self._outcome: Outcome | None = None
        self._heard_at = time.monotonic()
        self._process = subprocess.Popen(
            _COMMAND,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_ENVIRONMENT, **os.environ},
            process_group=None if sys.platform == "win32" else 0,  # Ctrl-C is for the server.
        )
        self._listener = threading.Thread(target=self._listen, args=(order, on_end), daemon=True)
        self._listener.start()

    @property
    def outcome(self) -> Outcome | None:
        if self._outcome is None and time.monotonic() - self._heard_at > STALL_SECONDS:
            return _lost(f"made no progress for {STALL_SECONDS:g} s")
        return self._outcome

    def close(self) -> None:
        """End the worker. Its own pool ends with it."""
        self._process.kill()
        self._listener.join()
        with suppress(OSError):
            self._process.communicate()

    def _listen(self, order: Order, on_end: Callable[[], None]) -> None:
        orders, reports = self._process.stdin, self._process.stdout
        assert orders is not None
        assert reports is not None
        try:
            pickle.dump(order, orders)
            orders.flush()
            while isinstance(report := pickle.load(reports), float):
                self.progress, self._heard_at = report, time.monotonic()
            self._outcome = report
        except (OSError, EOFError, pickle.UnpicklingError):
            code = self._process.wait()
            how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            self._outcome = _lost(how)
        on_end()


def _lost(how: str) -> Failed:
    reason = f"its worker {how}"
    return Failed(reason, may_retry=True, for_the_log=reason)


MOST_ATTEMPTS = 3
PROGRESS_SECONDS = 0.5
_FIRST_IN_LINE = 0.0

_log = logging.getLogger(__name__)


class Supervisor:
    """The handler of simulation tasks, whose keys are the jobs' ids."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings

    def __call__(self, task: TaskRun) -> float | None:
        """Make one attempt. The task stays due until the end of its job removes it."""
        begun = self._begin(task)
        if begun is None:
            return None
        number, order = begun
        ended = threading.Event()
        with closing(Attempt(order, ended.set)) as attempt:
            while not task.stopping:
                if ended.wait(PROGRESS_SECONDS):
                    ended.clear()
                # Through an outage the work goes on, and its outcome waits.
                with suppress(DatabaseUnavailable):
                    if not self._report(task, number, attempt.progress, attempt.outcome):
                        return _FIRST_IN_LINE
        with self._database.write() as connection:
            if self._lock(connection, task):  # Being stopped does not count as an attempt.
                simulations.queue_again(connection, task.key, attempts=number - 1)
        return _FIRST_IN_LINE

    def _lock(self, connection: Connection, task: TaskRun) -> bool:
        """Lock the queue. Gives False if the job was cancelled or taken over."""
        simulations.lock_queue(connection)
        return task.holds(connection)

    def _begin(self, task: TaskRun) -> tuple[int, Order] | None:
        """The attempt's number and its order, unless there is nothing to do."""
        with self._database.write() as connection:
            job = self._lock(connection, task) and simulations.find(connection, id=task.key)
            if not job or job.finished_at:
                return None
            if job.attempts >= MOST_ATTEMPTS:
                self._fail(connection, job.id, Failed("its server died", may_retry=True))
                return None
            simulations.begin(connection, job.id, job.attempts + 1, clock.now())
            params = simulations.read_file(connection, job.id, PARAMS) or b""
        request = json.loads(job.request)
        where = (self._settings.dask_scheduler, self._settings.simulation_workers)
        return job.attempts + 1, Order(request["study"], request["seed"], params, *where)

    def _report(self, task: TaskRun, number: int, progress: float, outcome: Outcome | None) -> bool:
        """Store how the attempt stands, and say whether it goes on."""
        id = task.key
        with self._database.write() as connection:
            if not self._lock(connection, task):
                return False
            simulations.set_progress(connection, id, round(progress, 4))
            if isinstance(outcome, Done):
                done = {"progress": 1.0, "passed": outcome.passed}
                simulations.end(connection, id, "done", clock.now(), **done)
                simulations.add_files(connection, id, outcome.files)
                simulations.keep_newest(connection, self._settings.kept_simulations)
            elif isinstance(outcome, Failed):
                fields = {"simulation": id, "cause": outcome.for_the_log}
                _log.warning("An attempt at a simulation failed.", extra={"fields": fields})
                if outcome.may_retry and number < MOST_ATTEMPTS:
                    simulations.queue_again(connection, id, attempts=number)
                else:
                    self._fail(connection, id, outcome)
        return outcome is None

    def _fail(self, connection: Connection, id: str, failure: Failed) -> None:
        error = failure.reason
        if failure.may_retry:
            error = f"It was tried {MOST_ATTEMPTS} times. The last time: {failure.reason}."
        simulations.end(connection, id, "failed", clock.now(), error=error)
        simulations.keep_newest(connection, self._settings.kept_simulations)
