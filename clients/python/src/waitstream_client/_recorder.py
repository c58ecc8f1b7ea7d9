"""The buffered recorder."""

import asyncio
import inspect
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, Self

from . import _lifetime
from ._batches import Loss
from ._drivers import Connection
from ._encoding import encode_row
from ._flows import check_count, check_seconds, time_limit
from ._lifetime import CLOSING_SECONDS, log
from ._outbox import Outbox, Route
from ._reports import RecorderCounts, Undelivered
from .errors import DeliveryError, UsageError, WaitTimeout
from .results import DataWarning, EventReceipt, RowReceipt

_QUIET_SECONDS = 10.0
"""A lasting overflow, or warning from the server, is logged once in this time."""


class Recorder:
    """Takes rows at once, from any thread, and sends them in order from a thread of its own.

    Make one with `client.streams.recorder(id)` or `client.experiments.recorder(id)`. It waits out
    an outage, holding up to its capacity. Rows that it gives up on go to `on_undelivered`, which
    may be called from any thread. Without that they are logged, and `close` raises.
    """

    _receipt: type[EventReceipt | RowReceipt] = RowReceipt

    def __init__(
        self,
        connection: Connection,
        path: str,
        options: Mapping[str, str],
        *,
        batch_size: int,
        interval: float,
        capacity: int,
        on_undelivered: Callable[[Undelivered], object] | None,
    ) -> None:
        check_count(1, batch_size=batch_size, capacity=capacity)
        check_seconds(interval=interval)
        if fixed := sorted(options.keys() & {"shuffle", "time", "skip_invalid", "idempotency_key"}):
            raise UsageError(
                f"A recorder takes no `{fixed[0]}`: it keeps the order, makes its own keys and "
                "reports each bad row."
            )
        if inspect.iscoroutinefunction(on_undelivered):
            raise UsageError("on_undelivered must be a plain function, not an async one.")
        query = {**options, "shuffle": "false"}
        self._route = Route(
            connection, path, query, self._receipt, min(batch_size, capacity), interval, capacity
        )
        self._on_undelivered = on_undelivered
        self._reset()
        _lifetime.recorders[self] = connection

    def record(self, row: Mapping[str, Any]) -> bool:
        """Copy the row into the buffer. False if that is full, which is also reported."""
        if not self._outbox.started:
            _lifetime.watch_worker_exit()
        return self._outbox.put(encode_row(row))

    @property
    def counts(self) -> RecorderCounts:
        return self._outbox.counts

    def flush(self, timeout: float | None = CLOSING_SECONDS) -> RecorderCounts:
        """Wait until each row so far is delivered or reported. `WaitTimeout` loses none."""
        if self._outbox.is_sending_thread:
            raise UsageError("on_undelivered cannot flush: it would wait for itself.")
        if not self._outbox.drain(time_limit(timeout)):
            counts = self.counts
            message = f"{counts.pending:,} rows are still buffered after {timeout:g} seconds."
            raise WaitTimeout(message, counts)
        return self.counts

    def close(self, timeout: float | None = CLOSING_SECONDS) -> RecorderCounts:
        """Flush, and report what is left after `timeout` seconds.

        Raises `DeliveryError` if any row was undelivered and not handed to `on_undelivered`.
        """
        seconds = time_limit(timeout)
        self._outbox.seal()
        if self._outbox.is_sending_thread:
            return self.counts
        try:
            self._outbox.drain(seconds)
        finally:
            self._outbox.stop("The recorder closed first.")
        counts = self.counts
        if _lifetime.recorders.pop(self, None) and self._first_unhandled:
            tally = ", ".join(f"{n:,} {name}" for name, n in asdict(counts).items() if n)
            message = (
                f"Not every row reached {self._route.path}: {tally}. "
                f"The first cause: {self._first_unhandled}"
            )
            log.error("%s", message)
            raise DeliveryError(message, counts)
        return counts

    async def aflush(self, timeout: float | None = CLOSING_SECONDS) -> RecorderCounts:
        return await asyncio.to_thread(self.flush, timeout)

    async def aclose(self, timeout: float | None = CLOSING_SECONDS) -> RecorderCounts:
        return await asyncio.to_thread(self.close, timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        with _lifetime.keep_original_error(kind):
            self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, *_: object) -> None:
        with _lifetime.keep_original_error(kind):
            await self.aclose()

    def _seal(self) -> None:
        self._outbox.seal()

    def _reset(self) -> None:
        """Start with an empty buffer. After a fork, the rows so far are the parent's to send."""
        self._outbox = Outbox(self._route, self._report, self._warn)
        self._first_unhandled = ""
        self._quiet_until: dict[str, float] = {}

    def _report(self, loss: Loss) -> None:
        if self._on_undelivered is not None:
            rows = [json.loads(row) for row in loss.rows]
            try:
                self._on_undelivered(Undelivered(loss.reason, loss.message, rows, loss.key))
                return
            except Exception:
                log.exception("on_undelivered failed.")
        self._first_unhandled = self._first_unhandled or loss.message
        if loss.reason != "overflow" or self._is_due("overflow"):
            rows_so_far = getattr(self.counts, loss.reason)
            text = "%s: undelivered rows (%s, %d so far). %s"
            log.error(text, self._route.path, loss.reason, rows_so_far, loss.message)

    def _warn(self, notice: DataWarning) -> None:
        if self._is_due(notice.code):
            log.warning("%s: %s", self._route.path, notice.message)

    def _is_due(self, topic: str) -> bool:
        now = time.monotonic()
        if now < self._quiet_until.get(topic, now):
            return False
        self._quiet_until[topic] = now + _QUIET_SECONDS
        return True
