"""Running the application under uvicorn, in one process or in several behind one port."""

import ctypes
import gc
import itertools
import multiprocessing
import os
import platform
import signal
import socket
import sys
import threading
import time
from functools import partial

import uvicorn
from fastapi import FastAPI
from uvicorn.config import STARTUP_FAILURE
from uvicorn.supervisors import Multiprocess

from waitstream.errors import WaitstreamError
from waitstream.server.access.guard import prepare_access
from waitstream.server.assembly import create_app
from waitstream.server.http.protocol import LimitedProtocol
from waitstream.server.monitoring.logs import configure_logs
from waitstream.server.monitoring.metrics import shared_by_workers
from waitstream.settings import Settings
from waitstream.sources.urls import named_sources
from waitstream.store.database import Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.schema import migrate

_M_ARENA_MAX = -8
_BACKLOG = 2048
_DRAIN_SECONDS = 60


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or Ctrl-C, then finish the requests under way."""
    configure_logs(settings)
    named_sources(settings.sources)  # A bad one is refused before anything starts.
    with _listen(settings.host, settings.port) as listener:
        database = Database(settings.database, settings.database_timeout)
        try:
            _migrate_when_up(database)
            access = prepare_access(settings, database)
        finally:
            database.close()
        _announce(listener, database, settings, access)
        config = uvicorn.Config(
            partial(_worker_app, settings),
            factory=True,
            workers=settings.workers,
            lifespan="on",
            http=LimitedProtocol,
            ws="none",
            log_config=None,
            log_level="warning",
            access_log=False,
            server_header=False,
            proxy_headers=False,
            backlog=_BACKLOG,
            timeout_keep_alive=75,  # Longer than most proxies keep theirs.
            timeout_graceful_shutdown=_DRAIN_SECONDS,
            timeout_worker_healthcheck=60,
        )
        if settings.workers > 1:
            run_workers(config, listener)
        else:
            _run_here(config, listener)


def _run_here(config: uvicorn.Config, listener: socket.socket) -> None:
    # Uvicorn raises the signal again once it has drained, and that was a clean stop.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: sys.exit(0))
    uvicorn.Server(config).run([listener])


def _share_one_heap() -> None:
    """glibc gives each thread a heap, and what one has freed is of no use to the others."""
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _worker_app(settings: Settings) -> FastAPI:
    configure_logs(settings)
    _share_one_heap()
    if settings.workers > 1:
        stop_with_parent()
    app = create_app(settings, migrated=True)
    # What is loaded by now lives for good, and each collection that walks it stalls requests.
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
    # A request gives up the GIL many times, and waits this long for it while an upload is read.
    sys.setswitchinterval(0.001)
    return app


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise WaitstreamError(
            f"Cannot listen on {host}, port {port} ({reason}). Choose another --host or --port."
        ) from None


def _migrate_when_up(database: Database) -> None:
    """Migrate, waiting for a database server that was started at the same time as we were."""
    deadline = time.monotonic() + database.timeout
    for attempt in itertools.count():
        try:
            return migrate(database)
        except DatabaseUnavailable as error:
            if database.is_sqlite or time.monotonic() > deadline:
                rights = ", and that you may write to its folder" if database.is_sqlite else ""
                advice = f"Check --database, {database}{rights}."
                raise DatabaseUnavailable(f"{error} {advice}") from None
            if attempt == 0:
                print(f"{error} Trying for {database.timeout:g} seconds.", file=sys.stderr)
            time.sleep(0.5)


def _announce(listener: socket.socket, database: Database, settings: Settings, access: str) -> None:
    host, port = listener.getsockname()[:2]
    address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    demo = (
        "on: the experiments named demo-generated-* are generated"
        if settings.demo
        else "for generated experiments, add --demo (with make: make run ARGS=--demo)"
    )
    print(
        f"waitstream is serving at {address}",
        f"  Dashboard      {address}/",
        f"  API reference  {address}/docs",
        f"  Database       {database}",
        f"  Demo           {demo}",
        f"  Access         {access}",
        sep="\n",
        flush=True,
    )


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
