"""What format 1 left unfinished is carried over, on either database."""

from contextlib import closing

from alembic import command
from alembic.config import Config
from sqlalchemy import text

from waitstream.intake.identity import id_keys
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
