"""Brings a database's tables up to this release."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, exc, func, inspect, select, text

from waitstream.store.database import Database
from waitstream.store.errors import UnusableDatabase

_ADVISORY_LOCK = int.from_bytes(b"waitstrm")
_MIGRATION_SECONDS = 3600
VERSION_TABLE = "waitstream_version"


def migrations_folder() -> Path:
    """Alembic's scripts: inside this package in a wheel, and otherwise atop the repository."""
    here = Path(__file__).resolve()
    packaged = here.with_name("migrations")
    return packaged if (packaged / "env.py").exists() else here.parents[3] / "migrations"


def migrate(database: Database) -> None:
    """Apply the missing migrations, all or none. Any number of processes may call it at once."""
    config = Config()
    config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    revisions = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    with database.read() as connection:
        if _is_current(connection, revisions):
            return
    patient = Database(database.url, timeout=_MIGRATION_SECONDS)
    try:
        with patient.write() as connection:
            if not patient.is_sqlite:
                connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
            if not _is_current(connection, revisions):
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
    except exc.DBAPIError as error:
        reason = str(error.orig).partition("\n")[0]
        raise UnusableDatabase(
            f"The tables could not be set up in {database} ({reason}). Give waitstream a database "
            "of its own, and the right to create tables in it."
        ) from error
    finally:
        patient.close()


def _is_current(connection: Connection, newest_first: list[str]) -> bool:
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    revision = context.get_current_revision()
    if revision is not None and revision not in newest_first:
        raise UnusableDatabase(
            f"The database was written by a newer waitstream (its schema is {revision}, and this "
            f"release knows up to {newest_first[0]}). Upgrade waitstream."
        )
    return revision == newest_first[0]


def stored_revision(database: Database) -> str | None:
    """The database's schema, or None if waitstream has never used it."""
    if database.is_sqlite and "uri" not in database.url.query:
        file = Path(str(database.url.database))
        if not file.exists():  # Connecting would create it.
            return None
    with database.read() as connection:
        if not inspect(connection).has_table(VERSION_TABLE):
            return None
        return str(connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}")))


def newest_revision() -> str:
    scripts = migrations_folder().glob("versions/[0-9]*.py")
    return max(script.name.partition("_")[0] for script in scripts)
