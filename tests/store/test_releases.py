"""A database of every released format opens whole, and its streams go on as they would have."""

import json
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.store.releases.record import answers, ok, post
from tests.support.servers import app_client
from waitstream.app.verify import verify_database
from waitstream.store.backup import restore
from waitstream.store.database import Database

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.tar.xz"))
MAY_CHANGE = {"summary", "warnings", "at"}


def assert_kept(old, new, place):
    """Everything in `old` is in `new`, which may have gained fields."""
    if isinstance(old, dict):
        for key in old.keys() - MAY_CHANGE:
            assert_kept(old[key], new[key], f"{place}.{key}")
    elif isinstance(old, list):
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{place}.{index}")
    else:
        assert new == (pytest.approx(old, 1e-9, 1e-9) if isinstance(old, float) else old), place


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_released_database_opens_and_goes_on(release, database_url, tmp_path):
    with tarfile.open(release) as archive:
        recorded = json.load(archive.extractfile("answers.json"))
        file = tmp_path / "released.db"
        file.write_bytes(archive.extractfile("waitstream.db").read())
    if database_url.startswith("sqlite"):
        database_url = f"sqlite:///{file}"
    else:
        with closing(Database(database_url)) as database:
            restore(file, database)

    with app_client(database_url) as client:
        for url, subject in recorded.items():
            first, second = subject["bodies"]
            assert client.put(url, json=subject["config"]).status_code == 200
            assert post(client, url, first, "first").headers["Idempotent-Replayed"] == "true"
            if "id" in first["columns"]:
                assert ok(post(client, url, first, "again"))["duplicates"] == len(
                    first["columns"]["id"]
                )
            assert_kept(subject["stored"], answers(client, url), url)
            ok(post(client, url, second, "second"))
            assert_kept(subject["continued"], answers(client, url), url)
    with closing(Database(database_url)) as database:
        assert [report.differences for report in verify_database(database, ())] == [[]] * len(
            recorded
        )
