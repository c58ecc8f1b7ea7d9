"""The recorders that are open, and what becomes of them at a fork and at exit."""

import atexit
import logging
import os
import sys
import time
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Protocol

from ._drivers import Connection
from ._reports import RecorderCounts
from .errors import DeliveryError

CLOSING_SECONDS = 30.0
log = logging.getLogger("waitstream_client")


class OpenRecorder(Protocol):
    def close(self, timeout: float | None) -> RecorderCounts: ...
    def _seal(self) -> None: ...
    def _reset(self) -> None: ...


recorders: dict[OpenRecorder, Connection] = {}


def close_recorders(connection: Connection | None = None) -> None:
    """Close those of one client, or all. They flush side by side, and share one time limit."""
    chosen = [r for r, own in list(recorders.items()) if connection is None or own is connection]
    deadline, failures = time.monotonic() + CLOSING_SECONDS, []
    for recorder in chosen:
        recorder._seal()
    for recorder in chosen:
        try:
            recorder.close(max(0.0, deadline - time.monotonic()))
        except DeliveryError as error:
            failures.append(error)
    if failures:
        for other in failures[1:]:
            failures[0].add_note(str(other))
        raise failures[0]


def keep_original_error(raised: object) -> AbstractContextManager[None]:
    """Suppress a `DeliveryError`, which is logged too, if another error was already raised."""
    return suppress(DeliveryError) if raised else nullcontext()


def watch_worker_exit() -> None:
    """Flush at the end of a `multiprocessing` worker, which does not run `atexit`."""
    util = sys.modules.get("multiprocessing.util")
    if util and sys.modules["multiprocessing"].parent_process() is not None:
        util.Finalize(None, _at_exit, exitpriority=100)


@atexit.register
def _at_exit() -> None:
    with suppress(DeliveryError):
        close_recorders()


def _after_fork() -> None:
    for recorder in recorders:
        recorder._reset()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
