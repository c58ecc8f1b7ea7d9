"""The `waitstream` command. Each public module of this package adds its own subcommand.

A command's module has a `register(app)`, and loads heavy libraries only when the command runs.
"""

import pkgutil
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from waitstream import cli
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
    for module in pkgutil.iter_modules(cli.__path__):
        if module.name != "main" and not module.name.startswith("_"):
            import_module(f"{cli.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    try:
        build_app()(prog_name="waitstream")
    except WaitstreamError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(1)
