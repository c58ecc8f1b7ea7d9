"""Several serving processes behind one port, which start and stop as one server."""

import multiprocessing
import os
import signal
import socket
import threading

import uvicorn
from uvicorn.config import STARTUP_FAILURE
from uvicorn.supervisors import Multiprocess

from waitstream.errors import WaitstreamError
from waitstream.server.monitoring.metrics import shared_by_workers


class _Workers(Multiprocess):
    def keep_subprocess_alive(self) -> None:
        # With our copy of its end open, a worker that dies during a health check would be
        # waited for until the check timed out.
        for worker in self.processes:
            worker.child_conn.close()
        super().keep_subprocess_alive()

    def terminate_all(self) -> None:
        super().terminate_all()
        # Left open through the drain, it would take in connections that nobody answers.
        for listener in self.sockets:
            listener.close()


def run_workers(config: uvicorn.Config, listener: socket.socket) -> None:
    """Keep the workers running, and replace any that dies, until SIGTERM or Ctrl-C."""
    workers = _Workers(config, [listener])
    with shared_by_workers():
        workers.run()
    if any(worker.exitcode == STARTUP_FAILURE for worker in workers.processes):
        raise WaitstreamError("A worker could not start. The log above has the cause.")


def stop_with_parent() -> None:
    """A worker whose parent was killed drains and ends, which frees the port for a restart."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
