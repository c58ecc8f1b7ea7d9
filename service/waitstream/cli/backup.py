"""`waitstream backup` and `waitstream restore`."""

from pathlib import Path
from typing import Annotated

import typer

from waitstream.cli._database import DatabaseOption, existing, named


def backup(
    file: Annotated[Path, typer.Argument(help="The new file to write.")],
    database: DatabaseOption = None,
) -> None:
    """Copy the whole database into one file. Servers may keep running."""
    from waitstream.store.backup import back_up

    with existing(database) as store:
        back_up(store, file)
    typer.echo(f"Backed up {store} to {file} ({file.stat().st_size:,} bytes).")


def restore(
    file: Annotated[Path, typer.Argument(help="A file from `waitstream backup`.")],
    database: DatabaseOption = None,
) -> None:
    """Fill an empty database, SQLite or PostgreSQL, from a backup of either."""
    from waitstream.store import backup

    with named(database) as store:
        backup.restore(file, store)
    typer.echo(f"Restored {file} into {store}. `waitstream verify` checks it.")


def register(app: typer.Typer) -> None:
    app.command()(backup)
    app.command()(restore)
