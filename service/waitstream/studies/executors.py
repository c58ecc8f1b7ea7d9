"""Where the blocks run: in this thread, in local processes, or on a Dask cluster."""

import atexit
import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from waitstream.errors import WaitstreamError

MOST_DEFAULT_WORKERS = 4
"""Each holds its own numpy and scipy, and together they must stay well under 1 GB."""
CONNECT_SECONDS = 10


class ClusterUnavailable(WaitstreamError):
    """The Dask cluster cannot be used."""


def default_workers() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MOST_DEFAULT_WORKERS)


@contextmanager
def open_executor(
    scheduler: str | None = None, workers: int | None = None
) -> Iterator[Executor | None]:
    """An executor for `run`: Dask's if there is a `scheduler` address, else local processes.

    One local worker needs no process, and gives None.
    """
    count = workers or default_workers()
    if scheduler:
        with _on_dask(scheduler) as executor:
            yield executor
    elif count == 1:
        yield None
    else:
        # A fork would copy the locks of the caller's other threads.
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
        try:
            yield pool
        except BrokenExecutor:
            raise WaitstreamError(
                "a worker process ended before its work was done; "
                "if memory ran out, use fewer workers"
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    atexit.register(gc.freeze)  # The parent waits for the exit, which a last collection slows.

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _on_dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        message = "a scheduler address needs Dask: pip install 'waitstream[dask]'"
        raise ClusterUnavailable(message) from None
    try:
        client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ClusterUnavailable(
            f"cannot reach the Dask scheduler at {address} ({error}); "
            "check the address, such as tcp://127.0.0.1:8786, and that the scheduler runs"
        ) from None
    with client:
        try:
            yield client.get_executor(pure=False)
        except Exception as error:
            if isinstance(error, WaitstreamError):
                raise
            # Dask reports a lost scheduler or a worker's failure in many different ways.
            raise ClusterUnavailable(
                f"the Dask cluster at {address} failed ({error!r}); check that it is still running "
                "and that its workers have this version of waitstream"
            ) from error
