"""The recorders that are open, and what becomes of them at a fork and at exit."""

import atexit
import logging
import os
import sys
import time
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Protocol

from waitstream_client._drivers import Connection
from waitstream_client._reports import RecorderCounts
from waitstream_client.errors import DeliveryError

CLOSING_SECONDS = 30.0
log = logging.getLogger("waitstream_client")


class Open(Protocol):
    def close(self, timeout: float | None) -> RecorderCounts: ...
    def _hurry(self) -> None: ...
    def _start_afresh(self) -> None: ...


recorders: dict[Open, Connection] = {}


def close_recorders(connection: Connection | None = None) -> None:
    """Close those of one client, or all. They flush side by side, and share one time limit."""
    chosen = [r for r, own in list(recorders.items()) if connection is None or own is connection]
    deadline, failures = time.monotonic() + CLOSING_SECONDS, []
    for recorder in chosen:
        recorder._hurry()
    for recorder in chosen:
        try:
            recorder.close(max(0.0, deadline - time.monotonic()))
        except DeliveryError as error:
            failures.append(error)
    if failures:
        for other in failures[1:]:
            failures[0].add_note(str(other))
        raise failures[0]


def not_hiding(raised: object) -> AbstractContextManager[None]:
    """A `DeliveryError`, which is logged as well, must not replace an error already on its way."""
    return suppress(DeliveryError) if raised else nullcontext()


def watch_worker_exit() -> None:
    """A forked worker of `multiprocessing` ends without `atexit`, but runs its own finalizers."""
    util = sys.modules.get("multiprocessing.util")
    if util and sys.modules["multiprocessing"].parent_process() is not None:
        util.Finalize(None, _at_exit, exitpriority=100)


@atexit.register
def _at_exit() -> None:
    with suppress(DeliveryError):
        close_recorders()


def _after_fork() -> None:
    for recorder in recorders:
        recorder._start_afresh()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
