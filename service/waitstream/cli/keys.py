"""`waitstream keys`."""

import json
from typing import Annotated, Literal

import typer

from waitstream.cli._database import DatabaseOption, existing, named

_SHOWN = ("id", "scope", "created_at", "revoked_at", "name")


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
    from waitstream.store.inspection import stored_revision
    from waitstream.store.schema import migrate

    with named(database) as store:
        if stored_revision(store) is None:
            typer.echo(f"{store} is new. If a server runs already, give its --database.", err=True)
        migrate(store)
        secret, key = create_key(store, scope, name)
    typer.echo(f"Made the {scope} key {key.id} in {store}. It is shown only now:", err=True)
    typer.echo(secret)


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


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")
    for command in (create, list_, revoke, clear):
        group.command(command.__name__.rstrip("_"))(command)
    app.add_typer(group, name="keys")
