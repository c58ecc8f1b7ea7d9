"""The `waitstream` command. A subcommand loads heavy libraries only when it runs."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from waitstream.cli import analyze, database, plan, send, serve, simulate, wait
from waitstream.errors import WaitstreamError


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(version("waitstream"))
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Watch A/B tests as they run: look whenever you like, and the false-alarm rate holds."""


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    app.command()(serve.serve)
    # The API's parameters are spelled with underscores, and work as flags too.
    settings = {"token_normalize_func": lambda flag: flag.replace("_", "-")}
    app.command(context_settings=settings)(analyze.analyze)
    app.command(context_settings=settings)(send.send)
    for command in (wait.wait, plan.plan, simulate.simulate, *database.COMMANDS):
        app.command()(command)
    app.add_typer(database.keys_app, name="keys")
    return app


def main() -> None:
    try:
        build_app()(prog_name="waitstream")
    except WaitstreamError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(1)
