"""`waitstream serve`."""

from typing import Annotated

import typer


def serve(
    host: Annotated[
        str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="The port; 0 takes a free one.", show_default="8000")
    ] = None,
    database: Annotated[
        str | None,
        typer.Option(help="An SQLite or PostgreSQL URL.", show_default="sqlite:///waitstream.db"),
    ] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=URL", help="A warehouse for experiments to read. Repeatable."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="The number of serving processes.", show_default="1")
    ] = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Add generated experiments that keep receiving data.")
    ] = False,
    keep_events: Annotated[
        str | None, typer.Option(help="How long events are kept after arrival.", show_default="90d")
    ] = None,
    stalled_after: Annotated[
        str | None,
        typer.Option(help="How long a test may have no data before a notice.", show_default="24h"),
    ] = None,
    public_url: Annotated[
        str | None, typer.Option(help="The address that people use, for links in notices.")
    ] = None,
    webhook_allow: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="An inner host that webhooks may send to. Repeatable."),
    ] = None,
) -> None:
    """Serve the API and the dashboard. Each option is also a WAITSTREAM_ environment variable."""
    from waitstream.server import serving as server
    from waitstream.settings import load_settings

    settings = load_settings(
        host=host,
        port=port,
        database=database,
        sources=" ".join(source or ()) or None,
        workers=workers,
        demo=demo or None,
        keep_events=keep_events,
        stalled_after=stalled_after,
        public_url=public_url,
        webhook_allow=",".join(webhook_allow or ()) or None,
    )
    server.serve(settings)


def register(app: typer.Typer) -> None:
    app.command()(serve)
