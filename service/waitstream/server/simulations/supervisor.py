"""The task that runs a simulation job: it starts a worker, and stores its progress and outcome."""

import json
import logging
import threading
from contextlib import closing, suppress

from waitstream.server import clock
from waitstream.server.simulations.attempt import Attempt
from waitstream.server.simulations.messages import PARAMS, Done, Failed, Order, Outcome
from waitstream.server.tasks.runner import Task
from waitstream.settings import Settings
from waitstream.store import simulations
from waitstream.store.database import Connection, Database
from waitstream.store.errors import DatabaseUnavailable

MOST_ATTEMPTS = 3
PROGRESS_SECONDS = 0.5
_FIRST_IN_LINE = 0.0

_log = logging.getLogger(__name__)


class Supervisor:
    """The handler of simulation tasks, whose keys are the jobs' ids."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings

    def __call__(self, task: Task) -> float | None:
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

    def _lock(self, connection: Connection, task: Task) -> bool:
        """False if the job was cancelled or taken over."""
        simulations.lock_queue(connection)
        return task.holds(connection)

    def _begin(self, task: Task) -> tuple[int, Order] | None:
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

    def _report(self, task: Task, number: int, progress: float, outcome: Outcome | None) -> bool:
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
