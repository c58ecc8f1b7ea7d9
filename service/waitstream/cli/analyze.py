"""`waitstream analyze`: the verdict on a file, without a server."""

from pathlib import Path
from typing import Annotated, Any

import typer

from waitstream.reading_options import OPTIONS

_TEST, _READING, _EVENTS, _OUTPUT = "The test", "Reading the file", "Events", "Output"


def _option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


def _reading(name: str, metavar: str | None, *names: str) -> Any:
    return _option(_READING, metavar, OPTIONS[name].replace("`", ""), *names)


def analyze(
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            help="CSV, TSV, JSON, NDJSON, Parquet, Arrow or xlsx, or gzip or zip; - for stdin.",
        ),
    ] = None,
    arm: Annotated[
        str | None, _option(_TEST, "COLUMN", "The column that holds the arm. By default 'arm'.")
    ] = None,
    value: Annotated[
        list[str] | None,
        _option(_TEST, "COLUMN", "The outcome's column, by default 'value'. Repeat it for more."),
    ] = None,
    control: Annotated[
        str | None, _option(_TEST, "ARM", "The control arm, if its name is not plain.")
    ] = None,
    treatment: Annotated[
        list[str] | None, _option(_TEST, "ARM", "Compare only this arm with control. Repeatable.")
    ] = None,
    allocation: Annotated[
        str | None,
        _option(_TEST, "SPLIT", "The planned split, as control:9,treatment:1. By default even."),
    ] = None,
    alpha: Annotated[
        float | None, _option(_TEST, "P", "The chance of a false alarm. By default 0.05.")
    ] = None,
    alternative: Annotated[
        str | None, _option(_TEST, "SIDE", "two_sided (the default), greater or less.")
    ] = None,
    better: Annotated[
        str | None, _option(_TEST, "WAY", "Which way is good: higher (the default) or lower.")
    ] = None,
    margin: Annotated[
        float | None, _option(_TEST, "X", "The effect under the null. By default 0.")
    ] = None,
    relative_margin: Annotated[
        float | None, _option(_TEST, "X", "A margin as a share of control's mean, as -0.02.")
    ] = None,
    cap: Annotated[float | None, _option(_TEST, "X", "Count larger outcomes as this.")] = None,
    floor: Annotated[float | None, _option(_TEST, "X", "Count smaller outcomes as this.")] = None,
    above: Annotated[
        float | None, _option(_TEST, "X", "Test how often the outcome exceeds this.")
    ] = None,
    worthwhile: Annotated[
        float | None, _option(_TEST, "X", "The smallest relative gain that matters, as 0.02.")
    ] = None,
    segment: Annotated[
        list[str] | None,
        _option(_TEST, "COLUMN=A,B", "Also compare within each of these values. Repeatable."),
    ] = None,
    close: Annotated[
        bool, _option(_TEST, None, "The test is over, so do not recommend going on.", "--close")
    ] = False,
    deadline: Annotated[
        str | None,
        _option(
            _TEST,
            "END",
            "The end that was fixed in advance, which adds power: a number of rows, a date, a "
            "duration such as 14d, or all for the whole file.",
        ),
    ] = None,
    method_version: Annotated[
        int | None, _option(_TEST, "N", "Not needed: `ab` has one score.")
    ] = None,
    planned_n: Annotated[
        int | None, _option(_TEST, "N", "The size to tune for. By default the deadline, or 25000.")
    ] = None,
    covariate: Annotated[
        str | None, _option(_TEST, "COLUMN", "A measure from before assignment (CUPED).")
    ] = None,
    denominator: Annotated[
        str | None, _option(_TEST, "COLUMN", "Test the ratio of the outcome to this.")
    ] = None,
    correction: Annotated[
        str | None, _option(_TEST, "KIND", "For several comparisons: fwer (default), fdr or none.")
    ] = None,
    schedule: Annotated[
        str | None, _option(_TEST, "KIND", "A schedule's kind, or its JSON. By default anchored.")
    ] = None,
    config: Annotated[
        str | None,
        _option(_TEST, "JSON", "A stream's or an experiment's configuration, or a file of it."),
    ] = None,
    id: Annotated[str | None, _reading("id", "COLUMN")] = None,
    time: Annotated[str | None, _reading("time", "COLUMN")] = None,
    unit: Annotated[str | None, _option(_EVENTS, "COLUMN", "The column of the unit.")] = None,
    treatment_share: Annotated[
        str | None, _option(_READING, "COLUMN", "Each row's chance of treatment, for a ramp.")
    ] = None,
    column: Annotated[
        list[str] | None, _option(_READING, "FIELD=COLUMN", "Where any other field is. Repeatable.")
    ] = None,
    shuffle: Annotated[str | None, _reading("shuffle", "WHEN")] = None,
    missing: Annotated[str | None, _reading("missing", "MEANING")] = None,
    true: Annotated[str | None, _reading("true", "WORD")] = None,
    skip_invalid: Annotated[bool, _reading("skip_invalid", None, "--skip-invalid")] = False,
    decimal: Annotated[str | None, _reading("decimal", "MARK")] = None,
    date_order: Annotated[str | None, _reading("date_order", "ORDER")] = None,
    new_units: Annotated[bool, _reading("new_units", None, "--new-units")] = False,
    ignore: Annotated[str | None, _reading("ignore", "COLUMNS")] = None,
    time_zone: Annotated[str | None, _reading("time_zone", "ZONE")] = None,
    event_name: Annotated[str | None, _reading("event_name", "NAME")] = None,
    experiment_name: Annotated[str | None, _reading("experiment_name", "NAME")] = None,
    sheet: Annotated[str | None, _reading("sheet", "NAME")] = None,
    delimiter: Annotated[str | None, _reading("delimiter", "SIGN")] = None,
    encoding: Annotated[str | None, _reading("encoding", "NAME")] = None,
    format: Annotated[str | None, _reading("format", "NAME")] = None,
    events: Annotated[
        list[str] | None,
        _option(_EVENTS, "FILE", "Raw events, in place of rows. It needs --config. Repeatable."),
    ] = None,
    source: Annotated[
        str | None,
        _option(_EVENTS, "URL", "A warehouse with the `tables` that --config names."),
    ] = None,
    through: Annotated[
        str | None,
        _option(
            _EVENTS,
            "TIME",
            "Score the windows that end by then. By default where the log or source ends.",
        ),
    ] = None,
    json: Annotated[bool, _option(_OUTPUT, None, "Print the state alone.", "--json")] = False,
    plot: Annotated[
        Path | None, _option(_OUTPUT, "OUT", "Draw the run to a .png, .svg or .pdf file.")
    ] = None,
) -> None:
    """Say what to do about a file's test: which arm is ahead, by how much, and since which row."""
    given = locals()
    from waitstream.cli._analyze.command import run
    from waitstream.cli._analyze.design import Design

    design = Design(
        arm=arm,
        values=value or [],
        control=control,
        treatments=treatment or [],
        columns=[
            *(column or []),
            *(
                f"{name}={given[name]}"
                for name in ("treatment_share", "unit")
                if given[name] is not None
            ),
        ],
        config=config,
        close=close,
        settings=_given(
            alpha=alpha,
            better=better,
            worthwhile=worthwhile,
            segment=segment or None,
            correction=correction,
            schedule=schedule,
            deadline=int(deadline) if deadline and deadline.isdecimal() else deadline,
            method_version=method_version,
        ),
        test=_given(
            alternative=alternative,
            margin=margin,
            relative_margin=relative_margin,
            cap=cap,
            floor=floor,
            above=above,
            planned_n=planned_n,
            covariate=covariate,
            denominator=denominator,
        ),
        reading=_given(**{name: given[name] for name in OPTIONS}),
    )
    if (file is not None) + bool(events) + (source is not None) != 1:
        raise typer.BadParameter("Give either a FILE of rows, or --events FILE, or --source URL.")
    if through is not None and file is not None:
        raise typer.BadParameter("--through goes with --events or --source.")
    run(file, events or [], source, through, design, as_json=json, plot=plot)


def _given(**flags: Any) -> dict[str, Any]:
    return {name: flag for name, flag in flags.items() if flag is not None}


def register(app: typer.Typer) -> None:
    # The API's parameters are spelled with underscores, and work as flags too.
    settings = {"token_normalize_func": lambda flag: flag.replace("_", "-")}
    app.command(context_settings=settings)(analyze)
