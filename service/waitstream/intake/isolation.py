"""Reading a request in a child process, with limits on its memory (on Linux) and time.

A few bytes of Parquet, Arrow or xlsx can claim terabytes, and their decoders abort when memory runs
out. No look at the metadata rules that out, since it can lie. Long JSON can take thirty times its
size before its rows can be counted.
"""

import ctypes
import multiprocessing
import os
import platform
import sys
import threading
from collections.abc import Callable
from concurrent.futures import wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pebble import ProcessExpired, ProcessPool

from waitstream.errors import LimitExceeded
from waitstream.intake.limits import MEBIBYTE, check_allowance
from waitstream.intake.scratch import ScratchFile

Result = TypeVar("Result")

_SECONDS = 120
_CHECK_SECONDS = 0.1
_SPARE_BYTES = 256 * MEBIBYTE
_MOST_IDLE = 2

_idle: list[ProcessPool] = []
"""Starting a child takes far longer than a small file does. Each pool has one child, so that
ending it harms no other request."""
_large_turn = threading.Lock()
_given: list[Any] = []
"""In a child, a result that may have scratch files. The parent opens them, and ends the child."""


def in_child(
    read: Callable[[], Result], memory: int, what: str, *, is_large: bool = False
) -> Result:
    """The result of a function that can be pickled, and may take `memory` bytes to read `what`.

    Large inputs take turns, so that their memory does not add up.
    """
    while is_large and not _large_turn.acquire(timeout=_CHECK_SECONDS):
        check_allowance()
    try:
        if is_large and platform.libc_ver()[0] == "glibc":
            ctypes.CDLL(None).malloc_trim(0)  # The child needs what this process has freed.
        return _in_any_pool(read, memory, what)
    finally:
        if is_large:
            _large_turn.release()


def _in_any_pool(read: Callable[[], Result], memory: int, what: str) -> Result:
    with suppress(IndexError, BrokenProcessPool):  # None is idle, or it has died since.
        return _in_pool(_idle.pop(), read, memory, what)
    pool = ProcessPool(1, initializer=_start, context=multiprocessing.get_context("spawn"))
    return _in_pool(pool, read, memory, what)


def _in_pool(pool: ProcessPool, read: Callable[[], Result], memory: int, what: str) -> Result:
    if not pool.active:
        raise BrokenProcessPool
    future = pool.schedule(_within, (read, memory), timeout=_SECONDS)
    is_lean = False
    try:
        while not wait([future], _CHECK_SECONDS).done:
            check_allowance()
        result: Result
        result, is_lean = future.result()
        return result
    except (ProcessExpired, TimeoutError, MemoryError):
        raise LimitExceeded(
            f"The {what} takes more memory or time to unpack than a request may, or it is "
            "damaged. Send it in several requests, or as CSV."
        ) from None
    finally:
        if is_lean and len(_idle) < _MOST_IDLE:
            _idle.append(pool)
        else:
            pool.stop()  # type: ignore[no-untyped-call]
            threading.Thread(target=pool.join).start()  # It kills the child, which takes a while.


def _start() -> None:
    def leave_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(0)

    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # A panic's text may quote the data.
    with suppress(OSError):  # Under a cap on memory, Linux then ends this and not the server.
        Path("/proc/self/oom_score_adj").write_text("1000")
    threading.Thread(target=leave_with_parent, daemon=True).start()


def _within(read: Callable[[], Result], memory: int) -> tuple[Result, bool]:
    """The result, and whether the child has stayed small enough to keep."""
    if sys.platform != "linux":
        return read(), False
    import resource

    def held(kind: int) -> int:
        return int(Path("/proc/self/statm").read_text().split()[kind]) * resource.getpagesize()

    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ceiling = resource.getrlimit(resource.RLIMIT_DATA)[1]
        resource.setrlimit(resource.RLIMIT_DATA, (held(5) + _SPARE_BYTES + memory, ceiling))
    result = read()
    if ScratchFile.any_open():
        _given.append(result)
    return result, not _given and held(1) < _SPARE_BYTES
