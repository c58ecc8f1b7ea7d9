"""Running the command line in this process."""

from functools import cache
from unittest import mock

import typer
from typer.testing import CliRunner

from waitstream.cli.main import build_app
from waitstream.errors import WaitstreamError


@cache
def command():
    """Building it takes longer than most commands do."""
    return typer.main.get_command(build_app())


def invoke(*words, **options):
    """The result of a command. With `catch_exceptions=False`, a refusal is raised."""
    with mock.patch("typer.testing._get_command", return_value=command()):
        return CliRunner().invoke(None, list(map(str, words)), **options)


def run(*words, database=None, **options):
    """Its result. A refusal is in `.exception`, and any other error is raised."""
    result = invoke(*words, *(["--database", database] if database else []), **options)
    if not isinstance(result.exception, WaitstreamError | SystemExit | None):
        raise result.exception
    return result
