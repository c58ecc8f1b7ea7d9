import os
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import (
    Column,
    Integer,
    MetaData,
    Table,
    event,
    func,
    insert,
    inspect,
    select,
    text,
    update,
)

from waitstream.store import tables
from waitstream.store.database import Database
from waitstream.store.errors import DatabaseUnavailable, UnusableDatabase
from waitstream.store.schema import migrate

marks = Table("marks", MetaData(), Column("subject", Integer))
COUNT = select(func.count()).select_from(marks)


@pytest.fixture
def database(database):
    with database.write() as connection:
        marks.create(connection)
    return database


def test_the_migrations_build_the_tables_that_the_code_describes(database):
    with database.read() as connection:
        differences = compare_metadata(MigrationContext.configure(connection), tables.metadata)
    # The database also has Alembic's table, and those of modules that are not loaded here.
    assert [d for d in differences if d[0] not in ("remove_table", "remove_index")] == []


def test_a_database_from_a_newer_release_is_refused(database):
    with database.write() as connection:
        connection.execute(text("UPDATE waitstream_version SET version_num = '9999'"))
    with pytest.raises(UnusableDatabase, match="newer waitstream"):
        migrate(database)


def test_a_migration_that_fails_leaves_nothing(empty_database_url):
    database = Database(empty_database_url)
    with database.write() as connection:
        connection.execute(text("CREATE TABLE answers (other INTEGER)"))
    with pytest.raises(UnusableDatabase, match="database of its own"):
        migrate(database)
    with database.read() as connection:
        assert inspect(connection).get_table_names() == ["answers"]
    database.close()


def test_concurrent_updates_are_not_lost(database):
    with database.write() as connection:
        connection.execute(text("CREATE TABLE counter (n INTEGER)"))
        connection.execute(text("INSERT INTO counter VALUES (0)"))

    def count_up(_):
        own = Database(database.url)
        for _ in range(25):
            with own.write() as connection:
                n = connection.scalar(select(text("n FROM counter")).with_for_update())
                connection.execute(text("UPDATE counter SET n = :n"), {"n": n + 1})
        own.close()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count_up, range(4)))
    with database.read() as connection:
        assert connection.scalar(text("SELECT n FROM counter")) == 100


def test_a_read_sees_one_moment(database):
    with database.read() as reader:
        assert reader.scalar(COUNT) == 0
        with database.write() as writer:
            writer.execute(insert(marks).values(subject=1))
        assert reader.scalar(COUNT) == 0
    with database.read() as reader:
        assert reader.scalar(COUNT) == 1


def test_a_write_that_raises_is_undone(database):
    with pytest.raises(ZeroDivisionError), database.write() as connection:
        connection.execute(insert(marks).values(subject=1)).rowcount / 0
    with database.read() as connection:
        assert connection.scalar(COUNT) == 0


def test_waiting_for_a_lock_ends(database):
    with database.write() as connection:
        connection.execute(insert(marks).values(subject=1))
    other = Database(database.url, timeout=0.05)
    with database.write() as holder:
        holder.execute(update(marks).values(subject=2))
        with pytest.raises(DatabaseUnavailable, match="lock"), other.write() as connection:
            connection.execute(update(marks).values(subject=3))
    other.close()


def test_sqlite_waits_for_the_disk(tmp_path):
    with Database(f"sqlite:///{tmp_path}/a.db").read() as connection:
        assert connection.scalar(text("PRAGMA synchronous")) == 2
    assert sqlite3.connect(tmp_path / "a.db").execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_an_sqlite_that_is_too_old_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(UnusableDatabase, match=r"SQLite 3\.34\.1, and waitstream needs 3\.35"):
        Database(f"sqlite:///{tmp_path}/a.db")


def test_sqlites_log_stays_short_and_no_write_can_race_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("waitstream.store.sqlite.LOG_BYTES", 100_000)
    database, refusals = Database(f"sqlite:///{tmp_path}/a.db"), []

    @event.listens_for(database._readers, "before_cursor_execute")
    def race(connection, cursor, statement, *_):
        assert "wal_checkpoint" in statement
        with closing(sqlite3.connect(tmp_path / "a.db", timeout=0)) as rival:
            try:
                rival.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                refusals.append(str(error))

    for number in range(30):
        with database.write() as connection:
            assert connection.scalar(text("PRAGMA wal_autocheckpoint")) == 0
            connection.execute(text(f"CREATE TABLE t{number} AS SELECT zeroblob(30000)"))
        assert (tmp_path / "a.db-wal").stat().st_size < 200_000
    assert len(refusals) >= 5
    assert set(refusals) == {"database is locked"}
    database.close()


def test_postgres_commits_durably_even_if_its_default_is_not_to(postgres):
    url = postgres.create_database()
    postgres.execute(f"ALTER DATABASE {url.rpartition('/')[2]} SET synchronous_commit = off")
    with Database(url).read() as connection:
        assert connection.scalar(text("SHOW synchronous_commit")) == "on"


def test_a_postgres_that_stops_answering_is_given_up_on(postgres, monkeypatch):
    monkeypatch.setattr("waitstream.store.postgres._GRACE_SECONDS", 0.8)
    database = Database(postgres.create_database(), timeout=0.2)

    def query_a_frozen_server():
        with database.read() as connection:
            backend = connection.scalar(select(func.pg_backend_pid()))
            os.kill(backend, signal.SIGSTOP)
            try:
                connection.scalar(select(1))
            finally:
                os.kill(backend, signal.SIGCONT)

    with pytest.raises(DatabaseUnavailable, match="no answer"):
        query_a_frozen_server()
    with database.read() as connection:
        assert connection.scalar(select(1)) == 1


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("waitstream.db", "must be a URL"),
        ("mysql://localhost/x", "must be a URL"),
        ("sqlite://", "Name a file"),
        ("sqlite:////no/such/folder/a.db", "does not exist"),
        ("sqlite://waitstream.db", "three slashes"),
        ("sqlite://data/waitstream.db", "three slashes"),
        ("sqlite:///a.db?timeout=soon", "an option that cannot be used"),
        ("postgresql://me@/x?host=127.0.0.1&port=any", "an option that cannot be used"),
        ("postgresql://me:p@ss@127.0.0.1/x", "%40"),
    ],
)
def test_an_unusable_url_is_explained(url, advice):
    with pytest.raises(UnusableDatabase, match=advice):
        Database(url)


@pytest.mark.parametrize("option", ["schema=public", "connect_timeout=soon"])
def test_an_option_that_postgres_does_not_take_is_named(postgres, option):
    with pytest.raises(UnusableDatabase, match=option.partition("=")[0]):
        migrate(Database(f"{postgres.url()}?{option}"))


def test_a_password_is_never_shown():
    assert "hunter2" not in str(Database("postgres://me:hunter2@localhost/x?password=hunter2"))
