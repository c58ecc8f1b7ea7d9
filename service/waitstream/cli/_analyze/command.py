"""The steps of `analyze`: score the input, print the verdict, and draw it."""

import json

import typer

from waitstream.cli._analyze import report
from waitstream.cli._analyze.design import Flags
from waitstream.cli._analyze.scoring import score_events, score_rows, score_source
from waitstream.errors import InvalidConfig
from waitstream.reading_options import options_as_flags


def run(flags: Flags) -> None:
    plot = flags.get("plot")
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InvalidConfig("--plot takes the name of a .png, .svg or .pdf file.")
    if plot is not None and not plot.parent.is_dir():
        raise InvalidConfig(f"--plot cannot write to {plot}: there is no folder {plot.parent}.")
    score = score_rows if "file" in flags else score_source if "source" in flags else score_events
    with options_as_flags():
        result = score(flags)
    if flags["json"]:
        typer.echo(json.dumps(result.view, indent=2, allow_nan=False))
        for notice in result.warnings:
            typer.echo(f"Warning: {notice['message']}", err=True)
    else:
        report.show(result)
    if plot is not None:
        from waitstream.cli._analyze.plot import draw

        try:
            draw(result, plot)
        except OSError as error:
            raise InvalidConfig(f"--plot cannot write to {plot}: {error.strerror}.") from None
