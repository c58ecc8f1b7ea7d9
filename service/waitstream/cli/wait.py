"""`waitstream wait`: hold a pipeline until a test says what to do."""

from contextlib import suppress
from typing import Any

import typer

from waitstream.errors import InvalidConfig

EXIT_CODES = {"ship": 0, "roll_back": 3, "review": 4, "no_gain": 5, "inconclusive": 6, "broken": 7}
TIMED_OUT = 8
"""1 is any other failure, and 2 a wrong use of the command."""


def wait(
    id: str = typer.Argument(..., metavar="ID", help="An experiment, or an A/B stream."),
    url: str | None = typer.Option(
        None, help="The server; by default WAITSTREAM_URL, or localhost:8000."
    ),
    timeout: str | None = typer.Option(
        None, metavar="DURATION", help="Such as 30m or 2d. By default none."
    ),
) -> None:
    """Wait until the recommendation is no longer to continue, and print it.

    It exits 0 on ship, 3 on roll_back, 4 on review, 5 on no_gain, 6 on inconclusive, 7 on broken
    and 8 at the timeout. The API key, if the server needs one, is WAITSTREAM_API_KEY.
    """
    from waitstream.analysis.times import SECOND, microseconds
    from waitstream.cli._client import client, connected

    try:
        seconds = None if timeout is None else microseconds(timeout) / SECOND
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--timeout") from None
    with connected(url) as server:
        analyses, name = _find(server, id)
        try:
            advice = analyses.wait_for_recommendation(name, timeout=seconds).recommendation
        except client.WaitTimeout as late:
            latest = late.state and late.state.recommendation
            typer.echo(
                f"No decision within {timeout}. {latest.summary if latest else late}", err=True
            )
            raise typer.Exit(TIMED_OUT) from None
    typer.echo(advice.summary)
    raise typer.Exit(EXIT_CODES.get(advice.action, 1))


def _find(server: Any, id: str) -> tuple[Any, str]:
    """The client's calls for the kind of test that has this id, and the id without its kind."""
    from waitstream.cli._client import client

    kinds = {"experiments": server.experiments, "streams": server.streams}
    kind, _, name = id.rpartition("/")
    if kind in kinds:
        return kinds[kind], name
    found = []
    for analyses in kinds.values():
        with suppress(client.NotFound):
            analyses.get(id)
            found.append(analyses)
    if not found:
        raise InvalidConfig(f"There is no experiment or stream '{id}'.")
    if len(found) > 1:
        raise InvalidConfig(f"Two tests have that id. Give experiments/{id} or streams/{id}.")
    return found[0], id
