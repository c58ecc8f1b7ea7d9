"""What format 1 stored is carried over, on either database."""

from contextlib import closing

import numpy as np
import pytest
from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy import text

from tests.support.servers import app_client
from waitstream.intake import Batch
from waitstream.intake.identity import id_keys
from waitstream.server.analyses.catalog import require
from waitstream.server.analyses.states import engine_for
from waitstream.server.observations.commit import Write, commit
from waitstream.server.verify import verify_database
from waitstream.store import analyses, simulations, tasks
from waitstream.store.database import Database
from waitstream.store.schema import migrate, migrations_folder

KEY = 2**63 - 1


def fill_format_1(connection):
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(migrations_folder()))
    command.upgrade(config, "0003")
    connection.execute(text("INSERT INTO deleted_subjects VALUES (:key)"), {"key": KEY})
    connection.execute(
        text(
            "INSERT INTO simulations (id, request, status, progress, attempts, created_at, lease) "
            "VALUES (:status, '{}', :status, 0, 1, 'then', 'token')"
        ),
        [{"status": status} for status in ("queued", "running", "done", "failed", "cancelled")],
    )
    connection.execute(
        text("INSERT INTO seen_ids VALUES (:key, :id, -5)"),
        [{"key": KEY, "id": digest} for digest in id_keys(["a", "b"]).tolist()],
    )


def test_jobs_purges_and_ids_survive(empty_database_url):
    with closing(Database(empty_database_url)) as database:
        with database.write() as connection:
            fill_format_1(connection)
        migrate(database)
        with database.read() as connection:
            due = tasks.upcoming(connection, simulations.TASK, 10)
            assert due == [("queued", 0), ("running", 0)]
            assert tasks.keys_of(connection, analyses.PURGE) == [str(KEY)]
            present, values = database.ids.look_up(connection, KEY, id_keys(["b", "c", "a"]))
            assert (present.tolist(), values.tolist()) == ([True, False, True], [-5, 0, -5])
            assert database.ids.count(connection, KEY) == 2


@pytest.mark.parametrize("count", [3, 30_000], ids=["recent", "in runs"])
def test_an_id_that_was_stored_as_a_decimal_is_the_whole_number(database, database_url, count):
    url, ids = "/v1/streams/old", ["1", *(f"{number}.0" for number in range(1, count))]
    with app_client(database_url) as client:
        client.put(url, json={"test": {"kind": "gaussian"}})
        with database.read() as connection:
            stream = require(connection, "stream", "old")
        engine = engine_for("stream", stream.config)
        commit(database, [Write(stream, engine, Batch({"value": np.zeros(count)}, ids))])
    with database.write() as connection:
        script = ScriptDirectory(str(migrations_folder())).get_revision("0011")
        script.module.respell_row_ids(connection, stream.key)
    with app_client(database_url) as client:
        rows = [{"id": id, "value": 0} for id in (1, 2, count - 1, count)]
        answer = client.post(f"{url}/observations", json=rows).json()
        assert (answer["accepted"], answer["duplicates"]) == (1, 3)
        stored = client.get(f"{url}/observations?limit=3").json()["items"]
        assert [row["id"] for row in stored] == ["1", "1.0", "2"]  # Both spellings of 1 counted.
    with closing(Database(database_url)) as fresh:
        assert [report.differences for report in verify_database(fresh)] == [[]]
