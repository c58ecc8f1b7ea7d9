"""`waitstream verify`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from waitstream.cli._database import DatabaseOption, existing
from waitstream.errors import WaitstreamError


def verify(
    ids: Annotated[
        list[str] | None, typer.Argument(help="Streams or experiments.", show_default="all")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    database: DatabaseOption = None,
) -> None:
    """Replay the stored observations, and report what differs. Servers may keep running."""
    from waitstream.intake.wording import counted
    from waitstream.server.verify import verify_database

    reports = []
    with existing(database) as store:
        for report in verify_database(store, ids or ()):
            reports.append(report)
            if not as_json:
                verdict = "DIFFERS" if report.differences else "ok"
                typer.echo(f"{verdict:8}{report.kind} {report.id} ({counted(report.rows, 'row')})")
                for difference in report.differences:
                    typer.echo(f"          {difference}")
    if as_json:
        typer.echo(json.dumps([asdict(report) for report in reports], indent=2))
    if damaged := sum(bool(report.differences) for report in reports):
        raise WaitstreamError(
            f"{damaged} of {len(reports)} differ from a replay. Do not act on their results: "
            "restore a backup, or send their rows to a new id."
        )
    if not as_json:
        rows = sum(report.rows for report in reports)
        typer.echo(f"Nothing differs in {store}: {len(reports):,} checked, {counted(rows, 'row')}.")


def register(app: typer.Typer) -> None:
    app.command()(verify)
