"""Throw-away databases: an SQLite file, and a private PostgreSQL that tests may stop."""

import itertools
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import textwrap
import time
from contextlib import closing, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import make_url

from waitstream.store.database import Database
from waitstream.store.schema import migrate

BACKENDS = ["sqlite", "postgresql"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for_port(port, process):
    while process.poll() is None:
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.01)
    raise RuntimeError(f"{process.args[0]} did not start")


def find_postgres():
    """The folder that holds PostgreSQL's programs, or None."""
    on_path = shutil.which("initdb")
    debian = sorted(
        Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: -float(path.parent.name)
    )
    folders = [
        os.environ.get("WAITSTREAM_TEST_POSTGRES_BIN"),
        on_path and Path(on_path).resolve().parent,
        *debian,
    ]
    return next((Path(f) for f in folders if f and Path(f, "postgres").exists()), None)


def _account():
    """PostgreSQL refuses to run as root."""
    if os.geteuid() != 0:
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


class Postgres:
    """A private server on a free port. As a context manager it starts, and leaves nothing."""

    def __init__(self, programs=None, **settings):
        self.programs = programs or find_postgres()
        self.settings = {"unix_socket_directories": "", "listen_addresses": "127.0.0.1"} | settings
        self.port = free_port()
        self.process = None
        self._numbers = itertools.count(1)

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="waitstream-postgres-"))
        if account := _account():
            os.chown(self.folder, account["user"], account["group"])
        options = ["-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync"]
        try:
            subprocess.run(
                [self.programs / "initdb", "-D", "data", *options],
                cwd=self.folder,
                check=True,
                stdout=subprocess.DEVNULL,
                **account,
            )
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop(crash=True)
        shutil.rmtree(self.folder)

    def url(self, name="postgres"):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{name}"

    def start(self):
        """Start, on the same port and data as before, and wait until it answers."""
        if self.process is not None:
            return
        options = [f"--{name}={value}" for name, value in self.settings.items()]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [self.programs / "postgres", "-D", "data", "-p", str(self.port), *options],
                cwd=self.folder,
                stdout=log,
                stderr=log,
                **_account(),
            )
        deadline = time.monotonic() + 120
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                return self.execute("SELECT 1")
            except psycopg.OperationalError:
                time.sleep(0.02)
        raise RuntimeError(f"PostgreSQL did not start:\n{(self.folder / 'log').read_text()}")

    def stop(self, crash=False):
        """With `crash` it skips the clean shutdown, so that the next start has to recover."""
        if self.process is not None:
            self.process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self.process.wait(120)
            self.process = None

    def restart(self, crash=False):
        self.stop(crash)
        self.start()

    def execute(self, statement):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(statement)

    def require_password_of(self, user):
        rules = self.folder / "data/pg_hba.conf"
        rules.write_text(f"host all {user} all scram-sha-256\n{rules.read_text()}")
        self.restart()

    def create_database(self, template="template0"):
        """The URL of a new database, by default an empty one."""
        name = f"test_{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)

    @cached_property
    def migrated_template(self):
        url = self.create_database()
        with closing(Database(url)) as database:
            migrate(database)
        return url.rpartition("/")[2]


def unavailable(reason):
    """In CI a missing tool fails its tests, and elsewhere it skips them."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@contextmanager
def pgbouncer_before(url, pool_size):
    """The URL of the same database through a real PgBouncer in transaction mode."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if program is None:
        unavailable("PgBouncer is not installed")
    direct, port = make_url(url), free_port()
    config = f"""
        [databases]
        * = host={direct.host} port={direct.port} user={direct.username}
        [pgbouncer]
        listen_addr = 127.0.0.1
        listen_port = {port}
        unix_socket_dir =
        auth_type = any
        pool_mode = transaction
        default_pool_size = {pool_size}
    """
    with tempfile.NamedTemporaryFile("w", suffix=".ini") as file:
        file.write(textwrap.dedent(config))
        file.flush()
        os.chmod(file.name, 0o644)
        with subprocess.Popen([program, "--quiet", file.name], **_account()) as pooler:
            try:
                wait_for_port(port, pooler)
                yield str(direct.set(port=port))
            finally:
                pooler.kill()


@contextmanager
def _private_postgres():
    if find_postgres() is None:
        unavailable("PostgreSQL was not found: install it, or set WAITSTREAM_TEST_POSTGRES_BIN")
    # No test cuts the power, so guarding against that would only slow them.
    with Postgres(fsync="off", full_page_writes="off", autovacuum="off") as server:
        yield server


@pytest.fixture(scope="session")
def postgres():
    """The server that tests share. To stop one, take `own_postgres`."""
    with _private_postgres() as server:
        yield server


@pytest.fixture
def own_postgres():
    with _private_postgres() as server:
        yield server


@cache
def _migrated_sqlite():
    with tempfile.TemporaryDirectory() as folder:
        with closing(Database(f"sqlite:///{folder}/template.db")) as database:
            migrate(database)
        return Path(folder, "template.db").read_bytes()


def sqlite_url(file):
    """A new database with the tables. Copying them is much quicker than migrating."""
    file.touch(0o600)
    file.write_bytes(_migrated_sqlite())
    return f"sqlite:///{file}"


def new_database_url(backend, request, *, migrated=True):
    if backend == "postgresql":
        postgres = request.getfixturevalue("postgres")
        return postgres.create_database(postgres.migrated_template if migrated else "template0")
    file = request.getfixturevalue("tmp_path_factory").mktemp("database") / "waitstream.db"
    return sqlite_url(file) if migrated else f"sqlite:///{file}"


@pytest.fixture(params=BACKENDS)
def database_url(request):
    """A database of each kind in turn, with its tables and no data."""
    return new_database_url(request.param, request)


@pytest.fixture(params=BACKENDS)
def empty_database_url(request):
    """A database of each kind in turn, which waitstream has never used."""
    return new_database_url(request.param, request, migrated=False)


@pytest.fixture
def database(database_url):
    """A `Database` of each kind in turn."""
    database = Database(database_url)
    yield database
    database.close()
