"""Runs the background tasks of `store.tasks`, each at least once, across restarts and replicas."""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from waitstream.store import tasks
from waitstream.store.database import Connection, Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.tasks import Lease

IDLE_SECONDS = 1.0
"""How often a process looks for tasks that other processes have scheduled."""
LONGEST_RETRY_SECONDS = 300.0
STOPPING_SECONDS = 5.0
"""How long a shutdown waits for handlers. One that takes longer is left to lose its lease."""

_log = logging.getLogger(__name__)


class TaskRun:
    """One run of a task, as its handler sees it."""

    def __init__(self, lease: Lease) -> None:
        self.key, self.lease = lease.key, lease
        self._stop = threading.Event()

    @property
    def stopping(self) -> bool:
        """Whether to return soon: at a shutdown, or once the task is cancelled or taken over."""
        return self._stop.is_set()

    def stop(self) -> None:
        self._stop.set()

    def wait(self, seconds: float) -> bool:
        """Sleep, but no longer than until `stopping`, which is returned."""
        return self._stop.wait(seconds)

    def holds(self, connection: Connection) -> bool:
        """Whether the task is still this run's. If so, it is until the write transaction ends."""
        return tasks.holds(connection, self.lease)


Handler = Callable[[TaskRun], float | None]
"""Returns the Unix time at which to run again, or None if the task is done.

A handler that raises is tried again after 1, 2, 4 and up to 300 seconds.
"""


class TaskRunner:
    """Runs due tasks. Each kind has threads of its own, so none can keep another waiting."""

    def __init__(
        self, database: Database, lease_seconds: float, machine: str | None = None
    ) -> None:
        self._database, self._lease_seconds = database, lease_seconds
        self._machine = machine or socket.gethostname()
        self._dispatchers: dict[str, _Dispatcher] = {}

    def register(
        self, kind: str, handler: Handler, *, threads: int = 1, one_per_machine: bool = False
    ) -> None:
        """Run up to `threads` tasks of this kind at once. Call it before `start`."""
        self._dispatchers[kind] = _Dispatcher(
            self._database,
            kind,
            handler,
            1 if one_per_machine else threads,
            one_per_machine,
            self._machine,
            self._lease_seconds,
        )

    def wake(self, kind: str) -> None:
        """Look for due tasks now, if this process runs the kind. Call it after the commit."""
        if kind in self._dispatchers:
            self._dispatchers[kind].woken.set()

    def start(self) -> None:
        for dispatcher in self._dispatchers.values():
            dispatcher.start()

    def stop(self) -> None:
        """Ask every handler to stop, and give back the tasks of those that do."""
        for dispatcher in self._dispatchers.values():
            dispatcher.stopping = True
            dispatcher.woken.set()
        for dispatcher in self._dispatchers.values():
            dispatcher.thread.join()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self.start()
        try:
            yield
        finally:
            await asyncio.to_thread(self.stop)


class _HandlerThread(threading.Thread):
    """The thread of one call of a handler."""

    def __init__(self, handler: Handler, lease: Lease, on_end: Callable[[], None]) -> None:
        super().__init__(name=f"waitstream-{lease.kind}", daemon=True)
        self.task, self._handler, self._on_end = TaskRun(lease), handler, on_end
        self.renewed_at = time.monotonic()
        self.next_at: float | None = None
        self.ended = self.failed = False

    def run(self) -> None:
        lease = self.task.lease
        try:
            self.next_at = self._handler(self.task)
        except DatabaseUnavailable:  # Requests and /health report it.
            self.next_at = time.time() + IDLE_SECONDS
        except BaseException:  # Whatever ends the thread, the task must be given back.
            _log.exception("A background task failed.", extra={"fields": {"task": lease.kind}})
            pause = min(IDLE_SECONDS * 2 ** min(lease.failures, 30), LONGEST_RETRY_SECONDS)
            self.next_at, self.failed = time.time() + pause, True
        self.ended = True
        self._on_end()


@dataclass
class _Dispatcher:
    """The thread that takes one kind's due tasks, renews their leases and records their ends."""

    database: Database
    kind: str
    handler: Handler
    threads: int
    one_per_machine: bool
    machine: str
    lease_seconds: float

    def __post_init__(self) -> None:
        self.woken = threading.Event()
        self.stopping = False
        self._runs: dict[str, _HandlerThread] = {}

    def start(self) -> None:
        self.stopping, self._runs = False, {}
        self.thread = threading.Thread(target=self._dispatch, name="waitstream-tasks", daemon=True)
        self.thread.start()

    def _dispatch(self) -> None:
        while not self.stopping:
            pause = IDLE_SECONDS
            try:
                self._record_ends()
                self._renew_leases()
                pause = self._start_due()
            except DatabaseUnavailable:
                pass
            except Exception:
                _log.exception("Background tasks could not be started.")
            if self.woken.wait(min(pause, self.lease_seconds / 4) if self._runs else pause):
                self.woken.clear()
        deadline = time.monotonic() + STOPPING_SECONDS
        for run in self._runs.values():
            run.task.stop()
        for run in self._runs.values():
            run.join(max(0, deadline - time.monotonic()))
        with suppress(DatabaseUnavailable):
            self._record_ends()

    def _record_ends(self) -> None:
        ended = [run for _, run in sorted(self._runs.items()) if run.ended]
        for run in ended:
            # A transaction each: holding one task's row while waiting for another could deadlock.
            with self.database.write() as connection:
                tasks.finish(connection, run.task.lease, run.next_at, failed=run.failed)
            del self._runs[run.task.key]

    def _renew_leases(self) -> None:
        for run in self._runs.values():
            now = time.monotonic()
            if now - run.renewed_at >= self.lease_seconds / 4 and not run.task.stopping:
                with self.database.write() as connection:
                    if not tasks.renew(connection, run.task.lease, self.lease_seconds):
                        run.task.stop()
                run.renewed_at = now

    def _start_due(self) -> float:
        """Returns the seconds until the next look."""
        room = self.threads - len(self._runs)
        if not room:
            return IDLE_SECONDS
        with self.database.read() as connection:
            upcoming = tasks.upcoming(connection, self.kind, room, list(self._runs))
            if upcoming and self._machine_is_busy(connection):
                return IDLE_SECONDS
        for key, due in upcoming:
            now = time.time()
            if due > now:
                return min(due - now, IDLE_SECONDS)
            if not self._start(key, now):
                return 0.0  # Another process was quicker, and more may be due.
        return IDLE_SECONDS

    def _start(self, key: str, now: float) -> bool:
        with self.database.write() as connection:
            if self.one_per_machine:
                tasks.lock_kind(connection, self.kind)
            if self._machine_is_busy(connection):
                return False
            lease = tasks.take(connection, self.kind, key, now, self.machine, self.lease_seconds)
        if lease is None:
            return False
        run = _HandlerThread(self.handler, lease, self.woken.set)
        run.start()
        self._runs[key] = run
        return True

    def _machine_is_busy(self, connection: Connection) -> bool:
        return self.one_per_machine and tasks.is_busy(connection, self.kind, self.machine)
