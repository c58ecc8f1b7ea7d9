"""`waitstream send`: files or a query's result, posted to a server."""

from typing import Annotated, Any

import typer

from waitstream.reading_options import OPTIONS

_SOURCE, _TARGET, _READING = "From a database", "Where to", "Reading the data"


def _option(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **more)


def _reading(name: str, metavar: str | None, *names: str) -> Any:
    return _option(_READING, metavar, OPTIONS[name].replace("`", ""), *names)


def _column(what: str) -> Any:
    return _option(_READING, "COLUMN", f"The column that holds {what}.")


def send(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="In any format that analyze reads; - for stdin."),
    ] = None,
    sql: Annotated[
        list[str] | None, _option(_SOURCE, "QUERY", "A query to send the result of. Repeatable.")
    ] = None,
    source: Annotated[
        str | None,
        _option(_SOURCE, "URL", "The SQLAlchemy URL to run it on.", envvar="WAITSTREAM_SOURCE"),
    ] = None,
    url: Annotated[
        str | None,
        _option(
            _TARGET, "URL", "The server; by default WAITSTREAM_URL, or localhost:8000.", "--url"
        ),
    ] = None,
    stream: Annotated[
        str | None, _option(_TARGET, "ID", "Send rows to this stream, in place of events.")
    ] = None,
    experiment: Annotated[
        str | None, _option(_TARGET, "ID", "Send rows to this experiment, in place of events.")
    ] = None,
    complete: Annotated[
        list[str] | None,
        _option(_TARGET, "ID", "Once all events are stored, complete this experiment. Repeatable."),
    ] = None,
    through: Annotated[
        str | None, _option(_TARGET, "TIME", "For --complete: all events before this are sent.")
    ] = None,
    replace: Annotated[
        bool,
        _option(
            _TARGET,
            None,
            "In one change, also delete the stored events that these lack, from each name's first "
            "time to its last. It needs an admin key.",
            "--replace",
        ),
    ] = False,
    batch_size: Annotated[
        int, _option(_TARGET, "N", "Rows or events in a request.", min=1, max=1_000_000)
    ] = 10_000,
    id: Annotated[str | None, _column("an event's own id, or a row's unit")] = None,
    time: Annotated[str | None, _column("the time")] = None,
    unit: Annotated[str | None, _column("an event's unit")] = None,
    arm: Annotated[str | None, _column("the arm")] = None,
    value: Annotated[str | None, _column("a stream's outcome")] = None,
    column: Annotated[
        list[str] | None, _option(_READING, "FIELD=COLUMN", "Where any other field is. Repeatable.")
    ] = None,
    allocation: Annotated[str | None, _reading("allocation", "SPLIT")] = None,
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
) -> None:
    """Send events, or finished rows, to a server. Running it again resumes, and doubles nothing.

    The API key, if the server needs one, is WAITSTREAM_API_KEY.
    """
    given = locals()
    from waitstream.cli._send.command import Job, run

    reading = {name: given[name] for name in (*OPTIONS, "unit", "arm", "value")}
    run(
        Job(
            files=files or [],
            queries=sql or [],
            source=source,
            url=url,
            stream=stream,
            experiment=experiment,
            complete=complete or [],
            through=through,
            replace=replace,
            batch_size=batch_size,
            reading=reading,
            columns=column or [],
        )
    )
