"""`waitstream serve`."""

import os

import typer


def serve(
    host: str | None = typer.Option(
        None, help="The address to listen on.", show_default="127.0.0.1"
    ),
    port: int | None = typer.Option(
        None, help="The port; 0 takes a free one.", show_default="8000"
    ),
    database: str | None = typer.Option(
        None, help="An SQLite or PostgreSQL URL.", show_default="sqlite:///waitstream.db"
    ),
    source: list[str] | None = typer.Option(
        None, metavar="NAME=URL", help="A warehouse for experiments to read. Repeatable."
    ),
    workers: int | None = typer.Option(
        None, help="The number of serving processes.", show_default="1"
    ),
    demo: bool = typer.Option(
        False, "--demo", help="Add generated experiments that keep receiving data."
    ),
    keep_events: str | None = typer.Option(
        None, help="How long events are kept after arrival.", show_default="90d"
    ),
    stalled_after: str | None = typer.Option(
        None, help="How long a test may have no data before a notice.", show_default="24h"
    ),
    public_url: str | None = typer.Option(
        None, help="The address that people use, for links in notices."
    ),
    webhook_allow: list[str] | None = typer.Option(
        None, metavar="HOST", help="An inner host that webhooks may send to. Repeatable."
    ),
) -> None:
    """Serve the API and the dashboard. Each option is also a WAITSTREAM_ environment variable."""
    flags = dict(locals())
    # Requests run side by side already, and handing small queries between threads costs more than
    # it saves. Polars reads this when it is imported.
    os.environ.setdefault("POLARS_MAX_THREADS", "1")
    from waitstream.server import serving
    from waitstream.settings import load_settings

    flags["sources"] = " ".join(flags.pop("source") or ()) or None
    flags["webhook_allow"] = ",".join(webhook_allow or ()) or None
    serving.serve(load_settings(**flags | {"demo": demo or None}))
