"""Servers for tests: a real `waitstream serve` process, or the application in this process."""

import multiprocessing
import os
import re
import signal
import socket
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from tests.support.databases import BACKENDS, new_database_url


def set_niceness_of_workers(niceness=0):
    """At their usual low priority, simulations would starve while other tests run."""
    from waitstream.server.simulations import supervisor, worker

    program = f"import {worker.__name__} as worker; worker.NICENESS = {niceness}"
    supervisor._COMMAND = (*supervisor._COMMAND[:-1], f"{program}; {supervisor._PROGRAM}")


def _run_command(prepare, arguments, environment, log):
    from waitstream.cli.main import main

    os.setsid()
    os.chdir(log.parent)
    os.dup2(sys.stdin.fileno(), 0)  # Uvicorn gives its workers the number of our input.
    sys.stdin = os.fdopen(0)
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    os.environ.clear()
    os.environ.update(environment)
    prepare()
    sys.argv[1:] = arguments
    main()


class _Forked:
    """The command, forked from a process that has done its imports, with `Popen`'s methods."""

    def __init__(self, *arguments):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["tests.support.preloaded", __name__])
        self._process = context.Process(target=_run_command, args=arguments)
        self._process.start()
        self.pid, self.terminate, self.kill = (
            self._process.pid,
            self._process.terminate,
            self._process.kill,
        )
        while self.poll() is None and os.getpgid(self.pid) != self.pid:
            time.sleep(0.002)

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds=None):
        self._process.join(seconds)
        return self.poll()


class Server:
    """`waitstream serve` on a free port. As a context manager it starts, and is killed after.

    `flags` go to the command, and `settings` become its WAITSTREAM_ variables. Once stopped it
    can be started again, on the same port.
    """

    @staticmethod
    def prepare():
        """Runs in the server's process, before the command."""
        set_niceness_of_workers()

    def __init__(self, database_url, *flags, port=0, **settings):
        self.database_url, self.flags, self.port = database_url, flags, port
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("WAITSTREAM_")}
        settings = {"simulation_workers": 1} | settings
        self.environment |= {f"WAITSTREAM_{k.upper()}": str(v) for k, v in settings.items()}
        self.process = None
        self._folder = tempfile.TemporaryDirectory(prefix="waitstream-server-")
        self._log = Path(self._folder.name, "output")

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        self._folder.cleanup()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def output(self):
        """All that it has printed or logged since its latest start."""
        return self._log.read_text()

    def client(self, **options):
        return httpx.Client(**{"base_url": self.url, "timeout": 60, "trust_env": False} | options)

    def is_listening(self):
        try:
            socket.create_connection(("127.0.0.1", self.port)).close()
        except ConnectionError:
            return False
        return True

    def launch(self):
        """Start the process without waiting for it."""
        self._log.write_text("")
        command = ["serve", "--port", str(self.port), "--database", self.database_url, *self.flags]
        self.process = _Forked(self.prepare, command, self.environment, self._log)
        return self

    def start(self):
        """Start the process, unless it was launched already, and wait until it is healthy."""
        if self.process is None:
            self.launch()
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            if address := re.search(r"serving at http://\S+:(\d+)", self.output):
                self.port = int(address[1])
                with suppress(httpx.TransportError), self.client(verify=False) as client:
                    if client.get("/health").is_success:
                        return self
            time.sleep(0.01)
        self.kill()
        raise RuntimeError(f"The server did not start:\n{self.output}")

    def stop(self):
        """Send SIGTERM, let it drain, and return its exit code."""
        self.process.terminate()
        code = self.process.wait(60)
        self.process = None
        return code

    def kill(self):
        """SIGKILL it and its workers."""
        if self.process is not None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None


_routes = []


def create_app(*arguments, **keywords):
    """The application, with the first one's routes. FastAPI takes half a second to prepare them."""
    from waitstream.server import assembly

    app = assembly.create_app(*arguments, **keywords)
    _routes[:] = _routes or app.router.routes
    app.router.routes[:] = _routes
    return app


@contextmanager
def app_client(database_url, **settings):
    """A client of the whole application, run in this process."""
    from starlette.testclient import TestClient

    from waitstream.settings import Settings

    set_niceness_of_workers()
    app = create_app(Settings(database=database_url, **{"simulation_workers": 1} | settings))
    with TestClient(app, base_url="http://localhost", client=("127.0.0.1", 50000)) as client:
        yield client


@pytest.fixture(scope="session", params=BACKENDS)
def api(request):
    """An `app_client` on each database in turn. Tests share it, so name things by `new_id`."""
    with app_client(new_database_url(request.param, request)) as client:
        yield client


@pytest.fixture(scope="session")
def live_server(request):
    """A real `Server` on SQLite. Tests share it, so name things by `new_id`."""
    with Server(new_database_url("sqlite", request), webhook_allow="127.0.0.1") as server:
        yield server


@pytest.fixture
def new_id():
    """A function that gives an id which no other test uses."""
    return lambda: f"t{uuid.uuid4().hex[:12]}"
