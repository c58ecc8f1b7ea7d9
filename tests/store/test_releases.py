"""A database of every released format opens whole, and its streams go on as they would have."""

import json
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.store.releases.record import (
    SIMULATION,
    answers,
    bearer,
    finished,
    ok,
    post,
    submit,
)
from tests.support.servers import app_client
from waitstream.server.verify import verify_database
from waitstream.store.backup import restore
from waitstream.store.database import Database

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.tar.xz"))
MAY_CHANGE = {"summary", "warnings", "at", "started_at", "finished_at", "attempts"}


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


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def released(request, database_url, tmp_path):
    """The URL of a released database, and what that release answered."""
    with tarfile.open(request.param) as archive:
        recorded = json.load(archive.extractfile("answers.json"))
        file = tmp_path / "released.db"
        file.write_bytes(archive.extractfile("waitstream.db").read())
    if database_url.startswith("sqlite"):
        return f"sqlite:///{file}", recorded
    with closing(Database(database_url)) as database:
        restore(file, database)
    return database_url, recorded


def test_a_released_database_opens_and_goes_on(released):
    database_url, recorded = released
    with app_client(database_url) as client:
        assert_keys_work(client, recorded["keys"])
        client.headers.update(bearer(recorded["keys"]["admin"]))
        for url, analysis in recorded["analyses"].items():
            assert_goes_on(client, url, analysis)
        assert submit(client, SIMULATION) == recorded["done"]
        figure = recorded["done"]["results"]["budget"]["figures"][0]
        assert "<svg" in client.get(figure).text
        unfinished = recorded["unfinished"]
        assert_kept(unfinished, finished(client, {**unfinished, "status": "queued"}), "job")
    with closing(Database(database_url)) as database:
        differences = [report.differences for report in verify_database(database, ())]
    assert differences == [[]] * len(recorded["analyses"])


def assert_keys_work(client, secrets):
    def statuses(name):
        calls = ("GET", "/v1/streams"), ("POST", "/v1/streams/x/close"), ("DELETE", "/v1/streams/x")
        return [client.request(*call, headers=bearer(secrets[name])).status_code for call in calls]

    assert statuses("read") == [200, 403, 403]
    assert statuses("write") == [200, 404, 403]
    assert statuses("admin") == [200, 404, 404]
    assert statuses("revoked") == [401, 401, 401]


def assert_goes_on(client, url, analysis):
    first, second = analysis["bodies"]
    assert client.put(url, json=analysis["config"]).status_code == 200
    repeat = post(client, url, first, "first")
    assert (repeat.headers["Idempotent-Replayed"], repeat.json()) == ("true", analysis["first"])
    if ids := first["columns"].get("id"):
        assert ok(post(client, url, first, "again"))["duplicates"] == len(ids)
    assert_kept(analysis["stored"], answers(client, url), url)
    ok(post(client, url, second, "second"))
    assert_kept(analysis["continued"], answers(client, url), url)
