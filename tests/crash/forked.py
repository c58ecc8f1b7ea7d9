"""A server that restarts quickly, since it is forked from a process that has done its imports."""

import multiprocessing
import os
import sys

from tests.support.load import wait_until
from tests.support.servers import Server

_PRELOADED = [
    "waitstream.server.serving",
    "waitstream.cli.main",
    "waitstream.store.postgres",
    "waitstream.server.events.service",
    __name__,
]


def _shrink_thresholds():
    """So that small batches flush, merge, checkpoint and take the large batches' way."""
    from waitstream.server.observations import service
    from waitstream.store import sqlite
    from waitstream.store.events import segments
    from waitstream.store.ids import index

    index.SMALLEST_RUN, index.TIERS = 16, (64, 256, 1024, 4096, 16384)
    segments.PAGE_RECORDS, segments.LARGEST_SEGMENT = 16, 2000
    service.LARGE_ROWS = 200
    sqlite.LOG_BYTES = 1 << 20


def _serve(arguments, environment, log):
    from waitstream.cli.main import main

    os.setsid()
    _shrink_thresholds()
    with open(log, "ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    main()


class _Forked:
    """As much of `Popen` as `Server` needs to start and kill it."""

    def __init__(self, *arguments):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_PRELOADED)
        self._process = context.Process(target=_serve, args=arguments)
        self._process.start()
        self.pid = self._process.pid
        wait_until(lambda: os.getpgid(self.pid) == self.pid)

    def poll(self):
        return self._process.exitcode

    def wait(self):
        self._process.join()


class ForkedServer(Server):
    def launch(self):
        self._log.write_text("")
        arguments = ["serve", "--port", str(self.port), "--database", self.database_url]
        self.process = _Forked(arguments, self.environment, self._log)
        return self
