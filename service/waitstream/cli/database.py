"""The commands that open the server's database: `backup`, `restore`, `verify` and `keys`."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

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
    """Open a database that has this release's schema. It never creates or migrates one."""
    from waitstream.store.schema import newest_revision, stored_revision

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


def verify(
    ids: Annotated[
        list[str] | None, typer.Argument(help="Streams or experiments.", show_default="all")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    database: DatabaseOption = None,
) -> None:
    """Replay the stored observations, and report what differs. Servers may keep running."""
    from waitstream.analysis.presentation.numbers import counted
    from waitstream.server.verify import verify_database

    reports = []
    with existing(database) as store:
        for report in verify_database(store, ids or ()):
            reports.append(report)
            if not as_json:
                verdict = "DIFFERS" if report.differences else "ok"
                typer.echo(f"{verdict:8}{report.kind} {report.id} ({counted(report.rows, 'row')})")
                for difference in report.differences:
                    typer.echo(f"          {difference}")
    if as_json:
        typer.echo(json.dumps([asdict(report) for report in reports], indent=2))
    if damaged := sum(bool(report.differences) for report in reports):
        raise WaitstreamError(
            f"{damaged} of {len(reports)} differ from a replay. Do not act on their results: "
            "restore a backup, or send their rows to a new id."
        )
    if not as_json:
        rows = sum(report.rows for report in reports)
        typer.echo(f"Nothing differs in {store}: {len(reports):,} checked, {counted(rows, 'row')}.")


COMMANDS = (backup, restore, verify)
keys_app = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")
_SHOWN = ("id", "scope", "created_at", "revoked_at", "name")


@keys_app.command()
def create(
    scope: Annotated[
        Literal["send", "read", "write", "admin"],
        typer.Option(help="send only adds events; write reads, creates and sends; admin deletes."),
    ] = "write",
    name: Annotated[str, typer.Option(help="Who or what will use it.")] = "",
    database: DatabaseOption = None,
) -> None:
    """Print a new key. From the first key on, the server needs one on loopback too."""
    from waitstream.server.access.keys import create_key
    from waitstream.store.schema import migrate, stored_revision

    with named(database) as store:
        if stored_revision(store) is None:
            typer.echo(f"{store} is new. If a server runs already, give its --database.", err=True)
        migrate(store)
        secret, key = create_key(store, scope, name)
    typer.echo(f"Made the {scope} key {key.id} in {store}. It is shown only now:", err=True)
    typer.echo(secret)


@keys_app.command("list")
def list_(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    database: DatabaseOption = None,
) -> None:
    """List the keys, without their secrets."""
    from waitstream.server.access.keys import list_keys

    with existing(database) as store:
        keys = [{field: getattr(key, field) for field in _SHOWN} for key in list_keys(store)]
    if as_json:
        typer.echo(json.dumps(keys, indent=2))
    elif not keys:
        typer.echo("There are no keys. `waitstream keys create` makes one.")
    else:
        for row in [_SHOWN, *([value or "-" for value in key.values()] for key in keys)]:
            typer.echo("{:14}{:7}{:22}{:22}{}".format(*row))


@keys_app.command()
def revoke(
    key: Annotated[str, typer.Argument(help="Its id or name, or the key itself.")],
    database: DatabaseOption = None,
) -> None:
    """Revoke a key. Every server refuses it within a second."""
    from waitstream.server.access.keys import list_keys, revoke_key

    with existing(database) as store:
        revoked = revoke_key(store, key)
        typer.echo(f"The {revoked.scope} key {revoked.id} is revoked.")
        if all(other.revoked_at for other in list_keys(store)):
            typer.echo("No key is left, so nobody gets in until `waitstream keys create`.")


@keys_app.command()
def clear(
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    database: DatabaseOption = None,
) -> None:
    """Delete every key, so that a server on loopback is open again."""
    from waitstream.server.access.keys import clear_keys

    with existing(database) as store:
        if not yes:
            typer.confirm(f"Delete every key in {store}, and open loopback?", abort=True)
        clear_keys(store)
    typer.echo("Every key is deleted. Loopback is open; any other address still needs a key.")
