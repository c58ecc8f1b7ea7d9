"""The steps of `analyze`, from opening the file to printing."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import typer

from waitstream.cli._analyze import report
from waitstream.cli._analyze.design import Design, set_up
from waitstream.cli._analyze.scoring import score
from waitstream.cli._files import opened
from waitstream.core.errors import InvalidConfig, InvalidInput
from waitstream.intake.files import DataFile

LONG_FILE_BYTES = 2**19
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def run(path: str, design: Design, *, as_json: bool, plot: Path | None) -> None:
    if plot is not None and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InvalidConfig("--plot takes the name of a .png, .svg or .pdf file.")
    if plot is not None and not plot.parent.is_dir():
        raise InvalidConfig(f"--plot cannot write to {plot}: there is no folder {plot.parent}.")
    try:
        with opened(path) as stream, _progress(stream) as stage:
            setup = set_up(design, DataFile(stream, stage("Finding the arms")))
            engine, options = setup.engine, setup.options
            batch = DataFile(stream, stage("Reading")).read(engine, options, setup.other_arms)
            result = score(engine, batch, options.skip_invalid, stage("Scoring"))
    except InvalidInput as error:
        raise type(error)(report.with_flags(str(error)), error.problems) from None
    if as_json:
        typer.echo(json.dumps(result.view, indent=2, allow_nan=False))
        for notice in result.batch.warnings:
            typer.echo(f"Warning: {report.with_flags(notice['message'])}", err=True)
    else:
        report.show(result, setup)
    if plot is not None:
        from waitstream.cli._analyze.plot import draw

        try:
            draw(result, setup.outcome, plot)
        except OSError as error:
            raise InvalidConfig(f"--plot cannot write to {plot}: {error.strerror}.") from None


@contextmanager
def _progress(stream: IO[bytes]) -> Iterator[Callable[[str], Callable[[float], None]]]:
    """Gives a function that names a stage, and returns the one to tell its progress."""
    from rich.console import Console

    console = Console(stderr=True)
    if stream.seek(0, 2) < LONG_FILE_BYTES or not console.is_terminal:
        yield lambda name: lambda share: None
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = ("{task.description}", BarColumn(), TaskProgressColumn())
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("Opening", total=1)
        yield lambda name: lambda share: bar.update(task, description=name, completed=share)
