"""`waitstream send`: files or a query's result, posted to a server."""

from functools import partial

import typer

from waitstream.cli.analyze import flag
from waitstream.reading_options import OPTIONS

_DATABASE = "From a database"
_target, _file = partial(flag, "Where to"), partial(flag, "Reading the data")


def send(
    files: list[str] | None = typer.Argument(
        None, metavar="[FILE]...", help="In any format that analyze reads; - for stdin."
    ),
    sql: list[str] | None = flag(_DATABASE, "QUERY", "A query to send the result of. Repeatable."),
    source: str | None = typer.Option(
        None,
        metavar="URL",
        help="The SQLAlchemy URL to run it on.",
        envvar="WAITSTREAM_SOURCE",
        rich_help_panel=_DATABASE,
    ),
    url: str | None = _target(
        "ADDRESS", "The server; by default WAITSTREAM_URL, or localhost:8000."
    ),
    stream: str | None = _target("ID", "Send rows to this stream, in place of events."),
    experiment: str | None = _target("ID", "Send rows to this experiment, in place of events."),
    complete: list[str] | None = _target(
        "ID", "Once all events are stored, complete this experiment. Repeatable."
    ),
    through: str | None = _target("TIME", "For --complete: all events before this are sent."),
    replace: bool = _target(
        "--replace",
        "In one change, also delete the stored events that these lack, from each name's first "
        "time to its last. It needs an admin key.",
    ),
    batch_size: int = typer.Option(
        10_000,
        metavar="N",
        min=1,
        max=1_000_000,
        help="Rows or events in a request.",
        rich_help_panel="Where to",
    ),
    id: str | None = _file("COLUMN", "The column that holds an event's own id, or a row's unit."),
    time: str | None = _file("COLUMN", "The column that holds the time."),
    unit: str | None = _file("COLUMN", "The column that holds an event's unit."),
    arm: str | None = _file("COLUMN", "The column that holds the arm."),
    value: str | None = _file("COLUMN", "The column that holds a stream's outcome."),
    column: list[str] | None = _file("FIELD=COLUMN", "Where any other field is. Repeatable."),
    allocation: str | None = _file("SPLIT", OPTIONS["allocation"]),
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
