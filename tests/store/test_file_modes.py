"""Only their owner can read SQLite's files, whatever the umask."""

import os
from contextlib import closing

import pytest

from tests.support.databases import sqlite_url
from waitstream.store.backup import back_up, restore
from waitstream.store.database import Database
from waitstream.store.schema import migrate


@pytest.fixture(autouse=True)
def open_umask():
    before = os.umask(0)
    yield
    os.umask(before)


def modes(folder):
    return {file.name: file.stat().st_mode & 0o777 for file in folder.iterdir()}


def test_new_files_backups_and_restored_files_are_private(tmp_path):
    with (
        closing(Database(f"sqlite:///{tmp_path}/a.db")) as original,
        closing(Database(f"sqlite:///file:{tmp_path}/b.db?uri=true")) as restored,
    ):
        migrate(original)
        back_up(original, tmp_path / "backup.db")
        restore(tmp_path / "backup.db", restored)
        names = [f"{name}.db{end}" for name in "ab" for end in ("", "-wal", "-shm")]
        assert modes(tmp_path) == dict.fromkeys([*names, "backup.db"], 0o600)


@pytest.mark.parametrize(("before", "after"), [(0o644, 0o600), (0o660, 0o660)])
def test_an_older_file_is_closed_to_others(tmp_path, before, after):
    url = sqlite_url(tmp_path / "a.db")
    (tmp_path / "a.db").chmod(before)
    with closing(Database(url)) as database:
        migrate(database)
        assert list(modes(tmp_path).values()) == [after] * 3
