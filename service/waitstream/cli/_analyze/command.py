"""The steps of `analyze`, from opening the file to printing."""

import io
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import typer

from waitstream.cli._analyze import report
from waitstream.cli._analyze.design import Design, Setup, set_up
from waitstream.cli._analyze.scoring import (
    NEEDS_TABLES,
    Result,
    score_events,
    score_rows,
    score_source,
)
from waitstream.cli._files import opened
from waitstream.errors import InvalidConfig
from waitstream.intake.reader import DataFile
from waitstream.reading_options import options_as_flags

LONG_FILE_BYTES = 2**19
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def run(
    path: str | None,
    events: Sequence[str],
    source: str | None,
    through: str | None,
    design: Design,
    *,
    as_json: bool,
    plot: Path | None,
) -> None:
    if plot is not None and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InvalidConfig("--plot takes the name of a .png, .svg or .pdf file.")
    if plot is not None and not plot.parent.is_dir():
        raise InvalidConfig(f"--plot cannot write to {plot}: there is no folder {plot.parent}.")
    with options_as_flags():
        if source is not None:
            setup, result = _of_source(source, through, design)
        elif path is None:
            setup, result = _of_events(events, through, design)
        else:
            setup, result = _of_rows(path, design)
    if as_json:
        typer.echo(json.dumps(result.view, indent=2, allow_nan=False))
        for notice in result.warnings:
            typer.echo(f"Warning: {notice['message']}", err=True)
    else:
        report.show(result, setup)
    if plot is not None:
        from waitstream.cli._analyze.plot import draw

        try:
            draw(result, setup.outcome, plot)
        except OSError as error:
            raise InvalidConfig(f"--plot cannot write to {plot}: {error.strerror}.") from None


def _of_rows(path: str, design: Design) -> tuple[Setup, Result]:
    with opened(path) as stream, _progress(stream) as stage:
        setup = set_up(design, DataFile(stream, stage("Finding the arms")))
        return setup, score_rows(
            setup, DataFile(stream, stage("Reading")), design.close, stage("Scoring")
        )


def _of_events(paths: Sequence[str], through: str | None, design: Design) -> tuple[Setup, Result]:
    def files() -> Iterator[DataFile]:
        for path in paths:
            with opened(path) as stream, _progress(stream) as stage:
                yield DataFile(stream, stage("Reading"), path)

    if design.config is None:
        raise InvalidConfig('--events needs the --config of an experiment that has "events".')
    setup = set_up(design, DataFile(io.BytesIO()))  # With a configuration, it reads no file.
    return setup, score_events(setup, files(), through, design.close)


def _of_source(url: str, through: str | None, design: Design) -> tuple[Setup, Result]:
    if design.config is None:
        raise InvalidConfig(NEEDS_TABLES)
    if any(design.reading.values()) or design.columns:
        raise InvalidConfig("With --source, name the columns in the configuration's `tables`.")
    setup = set_up(design, DataFile(io.BytesIO()))
    return setup, score_source(setup, url, through, design.close)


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
