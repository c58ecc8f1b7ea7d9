"""`waitstream analyze`: the verdict on a file, without a server."""

from functools import partial
from pathlib import Path
from typing import Any

import typer

from waitstream.errors import InvalidConfig
from waitstream.reading_options import OPTIONS


def flag(panel: str, value: str, text: str) -> Any:
    """`value` names what follows the flag. For a switch, it is the flag itself."""
    shown: dict[str, Any] = {"help": text.replace("`", ""), "rich_help_panel": panel}
    if value.startswith("--"):
        return typer.Option(False, value, **shown)
    return typer.Option(None, metavar=value, **shown)


_test, _file = partial(flag, "The test"), partial(flag, "Reading the file")
_events, _output = partial(flag, "Events"), partial(flag, "Output")


def analyze(
    file: str | None = typer.Argument(
        None,
        metavar="FILE",
        help="CSV, TSV, JSON, NDJSON, Parquet, Arrow or xlsx, or gzip or zip; - for stdin.",
    ),
    arm: str | None = _test("COLUMN", "The column that holds the arm. By default 'arm'."),
    value: list[str] | None = _test(
        "COLUMN", "The outcome's column, by default 'value'. Repeat it for more."
    ),
    control: str | None = _test("ARM", "The control arm, if its name is not plain."),
    treatment: list[str] | None = _test("ARM", "Compare only this arm with control. Repeatable."),
    allocation: str | None = _test(
        "SPLIT", "The planned split, as control:9,treatment:1. By default even."
    ),
    alpha: float | None = _test("P", "The chance of a false alarm. By default 0.05."),
    alternative: str | None = _test("SIDE", "two_sided (the default), greater or less."),
    better: str | None = _test("WAY", "Which way is good: higher (the default) or lower."),
    margin: float | None = _test("X", "The effect under the null. By default 0."),
    relative_margin: float | None = _test("X", "A margin as a share of control's mean, as -0.02."),
    cap: float | None = _test("X", "Count larger outcomes as this."),
    floor: float | None = _test("X", "Count smaller outcomes as this."),
    above: float | None = _test("X", "Test how often the outcome exceeds this."),
    worthwhile: float | None = _test("X", "The smallest relative gain that matters, as 0.02."),
    segment: list[str] | None = _test(
        "COLUMN=A,B", "Also compare within each of these values. Repeatable."
    ),
    close: bool = _test("--close", "The test is over, so do not recommend going on."),
    deadline: str | None = _test(
        "END",
        "The end that was fixed in advance, which adds power: a number of rows, a date, a "
        "duration such as 14d, or all for the whole file.",
    ),
    method_version: int | None = _test("N", "Not needed: `ab` has one score."),
    planned_n: int | None = _test("N", "The size to tune for. By default the deadline, or 25000."),
    covariate: str | None = _test("COLUMN", "A measure from before assignment (CUPED)."),
    denominator: str | None = _test("COLUMN", "Test the ratio of the outcome to this."),
    correction: str | None = _test("KIND", "For several comparisons: fwer (default), fdr or none."),
    schedule: str | None = _test("KIND", "A schedule's kind, or its JSON. By default anchored."),
    config: str | None = _test(
        "JSON", "A stream's or an experiment's configuration, or a file of it."
    ),
    id: str | None = _file("COLUMN", OPTIONS["id"]),
    time: str | None = _file("COLUMN", OPTIONS["time"]),
    unit: str | None = _events("COLUMN", "The column of the unit."),
    treatment_share: str | None = _file("COLUMN", "Each row's chance of treatment, for a ramp."),
    column: list[str] | None = _file("FIELD=COLUMN", "Where any other field is. Repeatable."),
    shuffle: str | None = _file("WHEN", OPTIONS["shuffle"]),
    missing: str | None = _file("MEANING", OPTIONS["missing"]),
    true: str | None = _file("WORD", OPTIONS["true"]),
    skip_invalid: bool = _file("--skip-invalid", OPTIONS["skip_invalid"]),
    decimal: str | None = _file("MARK", OPTIONS["decimal"]),
    date_order: str | None = _file("ORDER", OPTIONS["date_order"]),
    new_units: bool = _file("--new-units", OPTIONS["new_units"]),
    ignore: str | None = _file("COLUMNS", OPTIONS["ignore"]),
    time_zone: str | None = _file("ZONE", OPTIONS["time_zone"]),
    event_name: str | None = _file("NAME", OPTIONS["event_name"]),
    experiment_name: str | None = _file("NAME", OPTIONS["experiment_name"]),
    sheet: str | None = _file("NAME", OPTIONS["sheet"]),
    delimiter: str | None = _file("SIGN", OPTIONS["delimiter"]),
    encoding: str | None = _file("NAME", OPTIONS["encoding"]),
    format: str | None = _file("NAME", OPTIONS["format"]),
    events: list[str] | None = _events(
        "FILE", "Raw events, in place of rows. It needs --config. Repeatable."
    ),
    source: str | None = _events("URL", "A warehouse with the `tables` that --config names."),
    through: str | None = _events(
        "TIME", "Score the windows that end by then. By default where the log or source ends."
    ),
    json: bool = _output("--json", "Print the state alone."),
    plot: Path | None = _output("OUT", "Draw the run to a .png, .svg or .pdf file."),
) -> None:
    """Say what to do about a file's test: which arm is ahead, by how much, and since which row."""
    flags = {name: flag for name, flag in locals().items() if flag is not None}
    if (file is not None) + bool(events) + (source is not None) != 1:
        raise typer.BadParameter("Give either a FILE of rows, or --events FILE, or --source URL.")
    if through is not None and file is not None:
        raise typer.BadParameter("--through goes with --events or --source.")
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InvalidConfig("--plot takes the name of a .png, .svg or .pdf file.")
    if plot is not None and not plot.parent.is_dir():
        raise InvalidConfig(f"--plot cannot write to {plot}: there is no folder {plot.parent}.")
    from waitstream.cli._analyze import report, scoring

    result = scoring.score(flags)
    if json:
        report.show_json(result)
    else:
        report.show(result)
    if plot is not None:
        from waitstream.cli._analyze.plot import draw

        try:
            draw(result, plot)
        except OSError as error:
            raise InvalidConfig(f"--plot cannot write to {plot}: {error.strerror}.") from None
