import sqlite3
import stat
import subprocess
from contextlib import closing

import pytest
from sqlalchemy import select

from tests.support.commands import run
from tests.support.databases import BACKENDS, new_database_url
from tests.support.load import ANALYSES, Load, assert_sound, stored_rows
from tests.support.servers import Server, app_client
from waitstream.server.access import keys
from waitstream.store import backup
from waitstream.store.database import Database
from waitstream.store.tables import metadata


def assert_holds_a_moment(url, before, after):
    """All that was acknowledged before the backup, once, and nothing that never was."""
    assert_sound(url)
    with app_client(url) as client:
        for path in ANALYSES:
            rows = stored_rows(client, path)
            assert len(rows) == len(set(rows))
            assert set(before[path]) <= set(rows) < set(after[path])


@pytest.mark.slow
def test_a_backup_under_load_restores_into_either_database(database_url, tmp_path, request):
    file, dump = tmp_path / "backup.db", tmp_path / "dump"
    with Server(database_url) as server, Load(server, pause=0.05) as load:
        load.wait_for("acknowledged", 30)
        before = load.snapshot()
        assert run("backup", file, database=database_url).exit_code == 0
        assert_sound(database_url)
        if database_url.startswith("postgresql"):
            programs = request.getfixturevalue("postgres").programs
            subprocess.run([programs / "pg_dump", "-Fc", "-f", dump, database_url], check=True)
        load.wait_for("acknowledged", 30)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    written = file.read_bytes()
    for backend in BACKENDS:
        url = new_database_url(backend, request)
        assert run("restore", file, database=url).exit_code == 0
        assert_holds_a_moment(url, before, load.acknowledged)
    assert file.read_bytes() == written
    assert {path.name for path in tmp_path.iterdir()} <= {file.name, dump.name}
    if dump.exists():
        url = new_database_url("postgresql", request, migrated=False)
        subprocess.run([programs / "pg_restore", "--no-owner", "-1", "-d", url, dump], check=True)
        assert_holds_a_moment(url, before, load.acknowledged)


def contents(url):
    with closing(Database(url)) as database, database.read() as connection:
        return {
            name: sorted(connection.execute(select(table)).all())
            for name, table in metadata.tables.items()
        }


@pytest.mark.slow
def test_every_table_comes_back_the_same(database, database_url, tmp_path, request):
    request_ = {"json": {"id": "u", "value": 0.1}, "headers": {"Idempotency-Key": "k"}}
    with app_client(database_url) as client:
        client.put("/v1/streams/s", json={"test": {"kind": "gaussian", "effect": 0.1}})
        many = {"columns": {"id": list(range(2000)), "value": [0.1] * 2000}}
        client.post("/v1/streams/s/observations", json=many).raise_for_status()
        client.post("/v1/streams/s/observations", **request_).raise_for_status()
        client.post("/v1/streams/s/close")
    keys.create_key(database, "read")
    run("backup", tmp_path / "backup.db", database=database_url)
    url = new_database_url("postgresql" if database.is_sqlite else "sqlite", request)
    run("restore", tmp_path / "backup.db", database=url)
    original = contents(database_url)
    filled = ("api_keys", "answers", "recent_ids", "id_blocks", "id_manifests", "records")
    assert all(original[name] for name in filled)
    assert contents(url) == original


def test_nothing_is_ever_overwritten(database, database_url, tmp_path):
    file = tmp_path / "backup.db"
    run("backup", file, database=database_url)
    assert "exists already" in str(run("backup", file, database=database_url).exception)
    assert "Cannot write" in str(run("backup", tmp_path / "no/x", database=database_url).exception)
    key = keys.create_key(database, "read").key
    assert "is not empty" in str(run("restore", file, database=database_url).exception)
    assert keys.list_keys(database) == [key]


def test_only_a_whole_backup_is_restored(tmp_path):
    source, target = (f"sqlite:///{tmp_path / name}" for name in ("source.db", "target.db"))
    run("keys", "create", database=source)
    run("backup", tmp_path / "whole", database=source)
    (tmp_path / "cut").write_bytes((tmp_path / "whole").read_bytes()[:20_000])
    (tmp_path / "text").write_text("arm,value\n" * 100)
    with closing(sqlite3.connect(tmp_path / "foreign")) as connection:
        connection.execute("CREATE TABLE other (x)")
    for name in ("cut", "text", "foreign", "absent"):
        assert name in str(run("restore", tmp_path / name, database=target).exception)
        assert not (tmp_path / "target.db").exists()


def test_a_failed_backup_leaves_no_file(database, tmp_path, monkeypatch):
    keys.create_key(database, "read")
    monkeypatch.setattr(backup, "insert", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        backup.back_up(database, tmp_path / "backup.db")
    assert list(tmp_path.iterdir()) == []
