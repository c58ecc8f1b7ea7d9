"""Running the command line in this process."""

from typer.testing import CliRunner

from waitstream.cli.main import build_app
from waitstream.errors import WaitstreamError


def run(*words, database=None, **options):
    """Its result. A refusal is in `.exception`, and any other error is raised."""
    words = [*map(str, words), *(["--database", database] if database else [])]
    result = CliRunner().invoke(build_app(), words, **options)
    if not isinstance(result.exception, WaitstreamError | SystemExit | None):
        raise result.exception
    return result
