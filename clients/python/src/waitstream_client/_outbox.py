"""A recorder's rows in one process, and the thread that sends them."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count

from ._answers import result_of
from ._batches import Batch, Loss, salvage
from ._calls import upload_call
from ._drivers import Blocking, Connection
from ._flows import TRANSIENT, attempt, backoff
from ._reports import RecorderCounts
from .errors import ApiError, RequestError, UsageError
from .results import DataWarning, EventReceipt, RowReceipt

_OUTCOMES = ("accepted", "duplicates", "conflicts", "skipped")


@dataclass(frozen=True)
class Route:
    """Where a recorder posts its rows, and its limits on batching."""

    connection: Connection
    path: str
    query: Mapping[str, str]
    receipt: type[EventReceipt | RowReceipt]
    batch_size: int
    interval: float
    capacity: int


class Outbox:
    """A buffer of rows with its sending thread.

    One request is out at a time, which keeps the order. Callbacks run outside the lock.
    """

    def __init__(
        self, route: Route, report: Callable[[Loss], None], warn: Callable[[DataWarning], None]
    ) -> None:
        self._route, self._report, self._warn = route, report, warn
        self._changed = threading.Condition()
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._sending: deque[Batch] = deque()
        self._counts: Counter[str] = Counter()
        # Places in the sequence of rows: the last taken in, asked for by a flush, and dealt with.
        self._taken = self._wanted = self._finished = 0
        self._sealed = self._stopped = False
        self._last_failure = ""
        self._thread: threading.Thread | None = None

    @property
    def counts(self) -> RecorderCounts:
        with self._changed:
            return RecorderCounts(**self._counts)

    @property
    def started(self) -> bool:
        return self._thread is not None

    @property
    def is_sending_thread(self) -> bool:
        return threading.current_thread() is self._thread

    def put(self, row: bytes) -> bool:
        route = self._route
        with self._changed:
            if self._sealed:
                raise UsageError("This recorder is closed, and did not take the row.")
            if self._counts["pending"] < route.capacity:
                if self._thread is None:
                    thread = threading.Thread(target=self._work, name="waitstream", daemon=True)
                    thread.start()
                    self._thread = thread
                self._waiting.append((time.monotonic() + route.interval, row))
                self._taken += 1
                self._counts["pending"] += 1
                if len(self._waiting) in (1, route.batch_size):
                    self._changed.notify_all()
                return True
            self._counts["overflow"] += 1
            message = f"The buffer is full, at {route.capacity:,} rows. {self._last_failure}"
        self._report(Loss("overflow", message.strip(), [row]))
        return False

    def seal(self) -> None:
        """Take no more rows, and send the rest without delay."""
        with self._changed:
            self._sealed, self._wanted = True, self._taken
            self._changed.notify_all()

    def drain(self, seconds: float) -> bool:
        """Send what was taken so far. False if that was not over in time."""
        with self._changed:
            last = self._wanted = self._taken
            self._changed.notify_all()
            limit = min(seconds, threading.TIMEOUT_MAX)
            return self._changed.wait_for(lambda: self._finished >= last or self._stopped, limit)

    def stop(self, why: str) -> None:
        """Give up on whatever is left."""
        with self._changed:
            if self._waiting:
                self._sending.append(Batch([row for _, row in self._waiting]))
            message = f"{why} {self._last_failure}".strip()
            losses = [batch.lost("unsent", message) for batch in self._sending]
            self._count({}, losses)
            self._waiting.clear()
            self._sending.clear()
            self._sealed = self._stopped = True
            self._changed.notify_all()
        for loss in losses:
            self._report(loss)

    def _work(self) -> None:
        try:
            driver = Blocking(self._route.connection)
            try:
                while batch := self._next_batch():
                    self._deliver(driver, batch)
            finally:
                driver.close()
        except BaseException as error:
            self.stop(f"The recorder failed: {error!r}.")
            raise

    def _next_batch(self) -> Batch | None:
        waiting, size = self._waiting, self._route.batch_size
        with self._changed:
            if not self._sending:
                self._finished = self._taken - len(waiting)
                self._changed.notify_all()
            while not self._sending:
                if self._sealed and not waiting:
                    return None
                left = waiting[0][0] - time.monotonic() if waiting else None
                hurried = len(waiting) >= size or self._wanted > self._finished
                if left is not None and (left <= 0 or hurried):
                    rows = [waiting.popleft()[1] for _ in range(min(size, len(waiting)))]
                    self._sending.append(Batch(rows))
                else:
                    self._changed.wait(left)
            return self._sending[0]

    def _deliver(self, driver: Blocking, batch: Batch) -> None:
        route, policy = self._route, self._route.connection.policy
        call = upload_call(
            route.path, batch.body, "application/json", route.query, batch.key, minimal=True
        )
        faults = 0
        for failures in count(1):
            with self._changed:
                if self._stopped:
                    return
                maybe_applied, batch.maybe_stored = batch.maybe_stored, True
            try:
                receipt: EventReceipt | RowReceipt = result_of(
                    driver.run(attempt(call, policy.timeout, maybe_applied)), route.receipt
                )
            except RequestError as error:
                batch.maybe_stored, self._last_failure = error.maybe_applied, str(error.args[0])
                # An outage is waited out. A 500 may be this batch's doing, and would block all.
                faults += isinstance(error, ApiError) and error.status == 500
                if not isinstance(error, TRANSIENT) or faults > policy.retries:
                    return self._settle({}, *salvage(batch, error))
                with self._changed:
                    self._changed.wait_for(lambda: self._stopped, backoff(failures, error))
            else:
                for notice in receipt.warnings:
                    self._warn(notice)
                outcomes = {name: getattr(receipt, name, 0) for name in _OUTCOMES}
                outcomes["accepted"] += getattr(receipt, "replaced", 0)  # They were stored too.
                return self._settle(outcomes, [], [])

    def _settle(self, outcomes: dict[str, int], instead: list[Batch], losses: list[Loss]) -> None:
        with self._changed:
            if self._stopped:
                return
            self._sending.popleft()
            self._sending.extendleft(reversed(instead))
            self._count(outcomes, losses)
            self._last_failure = ""
        for loss in losses:
            self._report(loss)

    def _count(self, outcomes: dict[str, int], losses: list[Loss]) -> None:
        for name, rows in [*outcomes.items(), *((loss.reason, len(loss.rows)) for loss in losses)]:
            self._counts[name] += rows
            self._counts["pending"] -= rows
