"""Opening the server's database from another command."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from waitstream.errors import WaitstreamError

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
def named(url: str | None) -> Iterator["Database"]:
    from waitstream.settings import load_settings
    from waitstream.store.database import Database

    settings = load_settings(database=url)
    with closing(Database(settings.database, settings.database_timeout)) as database:
        yield database


@contextmanager
def existing(url: str | None) -> Iterator["Database"]:
    """A mistyped URL is not taken for an empty database, and none is migrated under its server."""
    from waitstream.store.inspection import newest_revision, stored_revision

    with named(url) as database:
        revision = stored_revision(database)
        if revision is None:
            raise WaitstreamError(
                f"There is no waitstream database at {database}. Give the server's --database."
            )
        if revision != newest_revision():
            raise WaitstreamError(
                f"{database} has the schema {revision}, and this release has {newest_revision()}. "
                "Use the release that serves it. `waitstream serve` upgrades an older one."
            )
        yield database
