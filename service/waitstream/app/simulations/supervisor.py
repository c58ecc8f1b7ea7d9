"""The thread of a serving process that takes jobs up, keeps their leases and stores the outcome."""

import json
import logging
import socket
import threading
from contextlib import closing, suppress

from waitstream.app import clock
from waitstream.app.simulations.attempt import Attempt
from waitstream.app.simulations.messages import PARAMS, Done, Failed, Order, Outcome
from waitstream.settings import Settings
from waitstream.store import leases, simulations
from waitstream.store.database import Connection, Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.leases import Lease

MOST_ATTEMPTS = 3
IDLE_SECONDS = 1.0
HEARTBEAT_SECONDS = 0.5

_log = logging.getLogger(__name__)


class Supervisor:
    """Of all the supervisors on one `machine`, only one has a job at a time."""

    def __init__(self, database: Database, settings: Settings, machine: str | None = None) -> None:
        self._database, self._settings = database, settings
        self._machine = machine or socket.gethostname()
        self._woken = threading.Event()
        self._stopping = False

    def start(self) -> None:
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="simulations", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Look at the queue, or at the present job's lease, now."""
        self._woken.set()

    def stop(self) -> None:
        """End any worker, and give its job back to the queue."""
        self._stopping = True
        self.wake()
        self._thread.join()

    def _sleep(self, seconds: float) -> None:
        if self._woken.wait(seconds):
            self._woken.clear()

    def _run(self) -> None:
        while not self._stopping:
            try:
                if taken := self._take_job():
                    self._supervise(*taken)
                    continue
            except DatabaseUnavailable:
                pass  # Requests and /health report it.
            except Exception:
                _log.exception("A simulation could not be run.")
            self._sleep(IDLE_SECONDS)

    def _take_job(self) -> tuple[Lease, Order] | None:
        with self._database.read() as connection:
            if leases.next_job(connection, self._machine) is None:
                return None
        settings = self._settings
        with self._database.write() as connection:
            simulations.lock_queue(connection)
            job = leases.next_job(connection, self._machine)
            if job is None:
                return None
            if job.attempts >= MOST_ATTEMPTS:
                self._fail(connection, job.id, Failed("its server died", may_retry=True))
                return None
            seconds = settings.simulation_lease
            lease = leases.take(connection, job, self._machine, seconds, clock.now())
            params = simulations.read_file(connection, job.id, PARAMS) or b""
        request = json.loads(job.request)
        where = (settings.dask_scheduler, settings.simulation_workers)
        return lease, Order(request["study"], request["seed"], params, *where)

    def _supervise(self, lease: Lease, order: Order) -> None:
        with closing(Attempt(order, self.wake)) as attempt:
            while not self._stopping:
                self._sleep(min(HEARTBEAT_SECONDS, lease.seconds / 4))
                # Through an outage the work goes on, and its outcome waits.
                with suppress(DatabaseUnavailable):
                    if not self._report(lease, attempt.progress, attempt.outcome):
                        return
        with self._database.write() as connection:
            leases.give_back(connection, lease, counted=False)

    def _report(self, lease: Lease, progress: float, outcome: Outcome | None) -> bool:
        """Store how the attempt stands, and say whether it goes on."""
        with self._database.write() as connection:
            simulations.lock_queue(connection)
            if not leases.renew(connection, lease, round(progress, 4)):
                return False
            if isinstance(outcome, Done):
                done = {"progress": 1.0, "passed": outcome.passed}
                simulations.end(connection, lease.id, "done", clock.now(), **done)
                simulations.add_files(connection, lease.id, outcome.files)
                simulations.keep_newest(connection, self._settings.kept_simulations)
            elif isinstance(outcome, Failed):
                fields = {"simulation": lease.id, "cause": outcome.for_the_log}
                _log.warning("An attempt at a simulation failed.", extra={"fields": fields})
                if outcome.may_retry and lease.attempt < MOST_ATTEMPTS:
                    leases.give_back(connection, lease, counted=True)
                else:
                    self._fail(connection, lease.id, outcome)
        return outcome is None

    def _fail(self, connection: Connection, id: str, failure: Failed) -> None:
        error = failure.reason
        if failure.may_retry:
            error = f"It was tried {MOST_ATTEMPTS} times. The last time: {failure.reason}."
        simulations.end(connection, id, "failed", clock.now(), error=error)
        simulations.keep_newest(connection, self._settings.kept_simulations)
