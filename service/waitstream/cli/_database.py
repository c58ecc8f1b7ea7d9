"""Opening the server's database from another command."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from waitstream.core.errors import WaitstreamError

if TYPE_CHECKING:
    from waitstream.store.database import Database

DatabaseOption = Annotated[
    str | None,
    typer.Option(
        help="The server's database; also WAITSTREAM_DATABASE.",
        show_default="sqlite:///waitstream.db",
    ),
]


@contextmanager
def opened(url: str | None, *, create: bool = False) -> Iterator["Database"]:
    """Without `create` it must exist already, so that a mistyped URL is not taken for empty."""
    from waitstream.settings import load_settings
    from waitstream.store.database import Database
    from waitstream.store.inspection import has_tables
    from waitstream.store.schema import migrate

    settings = load_settings(database=url)
    with closing(Database(settings.database, settings.database_timeout)) as database:
        plain_file = database.is_sqlite and "uri" not in database.url.query
        absent = plain_file and not Path(str(database.url.database)).exists()
        if not create and (absent or not has_tables(database)):
            raise WaitstreamError(
                f"There is no waitstream database at {database}. Give the server's --database."
            )
        migrate(database)
        yield database
