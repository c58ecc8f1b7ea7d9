"""One attempt at a job: starting a worker process and reading its reports."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from waitstream.server.simulations.messages import Failed, Order, Outcome

STALL_SECONDS = 900
"""A block of work takes seconds, so this long without one is a worker or a cluster that hangs."""

_COMMAND = (sys.executable, "-P", "-m", "waitstream.server.simulations.worker")
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # After a cancel, Python would log that it cleans up after the pool.
    "PYTHONWARNINGS": "ignore:resource_tracker",
}


class Attempt:
    """Starts a worker on the order. `on_end` is called, from another thread, when it ends."""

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
