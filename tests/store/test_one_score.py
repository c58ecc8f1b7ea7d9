"""What the migration to one `ab` score does to a released database."""

import json
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.servers import app_client
from waitstream.server.verify import verify_database
from waitstream.store import codec
from waitstream.store.database import Database
from waitstream.studies.runner import prepare

pytestmark = pytest.mark.slow

CALIBRATION = {"study": "calibration", "seed": 1, "params": {"config": {"method_version": 1}}}


def query(file, statement, *values):
    with closing(sqlite3.connect(file)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def tracks(file):
    """The method and the track of each comparison."""
    found = {}
    for key, config, text in query(file, "SELECT key, config, state FROM subjects"):
        state = json.loads(text)
        for index, own in enumerate(state.get("comparisons") or [state]):
            found[key, index] = json.loads(config)["method_version"], own["track"]
    return found


@pytest.fixture(scope="module")
def migrated(tmp_path_factory):
    """The database's file, and its tracks before the migration."""
    file = tmp_path_factory.mktemp("one_score") / "released.db"
    with tarfile.open(Path(__file__).with_name("releases") / "format-2.tar.xz") as archive:
        file.write_bytes(archive.extractfile("waitstream.db").read())
    query(file, "UPDATE simulations SET request = ?, status = 'failed'", json.dumps(CALIBRATION))
    before = tracks(file)
    with app_client(f"sqlite:///{file}"):
        pass
    return file, before


def test_the_open_account_opens_at_the_score_of_method_1(migrated):
    file, before = migrated
    after = {place: track for place, (_, track) in tracks(file).items()}
    opened = [
        (track["score"], after[place]["test"]["log_open"])
        for place, (method, track) in before.items()
        if method == 1 and "largest_b" in track["test"] and track["score"] is not None
    ]
    scores, accounts = zip(*opened, strict=True)
    assert len(scores) > 15
    assert accounts == pytest.approx(scores)


def test_a_stored_calibration_can_still_run(migrated):
    for (request,) in query(migrated[0], "SELECT request FROM simulations"):
        assert prepare("calibration", json.loads(request)["params"])


def test_verify_notices_a_changed_row_before_the_snapshot(migrated):
    file, _ = migrated
    own = "subject = (SELECT key FROM subjects WHERE name = 'ab-plain')"
    last_row, packed = query(file, f"SELECT last_row, packed FROM chunks WHERE {own}")[0]
    rows = codec.unpack_rows(packed)
    rows.columns["value"][0] += 1
    change = f"UPDATE chunks SET packed = ? WHERE {own} AND last_row = ?"
    query(file, change, codec.pack_rows(rows), last_row)
    with closing(Database(f"sqlite:///{file}")) as database:
        (report,) = verify_database(database, ["ab-plain"])
    assert any(each.startswith("snapshot.comparisons.0.y_") for each in report.differences)
