"""`waitstream simulate`: run a study, and check it against the theory."""

from pathlib import Path
from typing import Annotated

import typer

NOT_WORTH_A_PROCESS = 1e8
"""Fewer steps than this are done before worker processes would have started."""


def simulate(
    study: Annotated[
        str | None,
        typer.Argument(
            metavar="STUDY",
            help="paper, one of its ten studies, optimality or calibration. Omit it to list them.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same numbers.")] = 1,
    param: Annotated[
        list[str] | None,
        typer.Option(
            "--param",
            "-p",
            metavar="NAME=VALUE",
            help="Set a parameter: paths=2000, schedules=anchored,power:0.5, e_power.mu=0.5, "
            "or any JSON value. Repeat it for more.",
        ),
    ] = None,
    params: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A JSON object of parameters. --param overrides it."),
    ] = None,
    describe: Annotated[
        bool, typer.Option("--describe", help="List the study's parameters instead of running it.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Write the figures (SVG, PNG), results.json and report.html."
        ),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    workers: Annotated[
        int | None,
        typer.Option(min=1, max=32, help="Local processes. By default one a core, up to 4."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            envvar="WAITSTREAM_DASK_SCHEDULER",
            help="Run on the Dask cluster with this scheduler instead.",
        ),
    ] = None,
) -> None:
    """Run a simulation study and check it against the theory. Exits with 1 if a check fails."""
    from waitstream.cli import _simulate_output as output
    from waitstream.cli._progress import progress_bar
    from waitstream.cli._simulate_params import gather
    from waitstream.studies import results, runner
    from waitstream.studies.executors import open_executor

    if study is None:
        return output.list_studies()
    if describe:
        return output.list_parameters(study)
    chosen = gather(params, param or [])
    runner.check_seed(seed)
    if runner.cost(runner.prepare(study, chosen)) < NOT_WORTH_A_PROCESS:
        workers = workers or 1
    if out is not None:
        output.make_folder(out)
    with open_executor(scheduler, workers) as executor, progress_bar(study) as advance:
        found = runner.run(study, seed, chosen, executor, advance)
    if json:
        typer.echo(results.as_json(study, seed, found))
    else:
        output.show_checks(found)
    if out is not None:
        output.write_report(out, study, seed, found)
    if not results.all_passed(found):
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(simulate)
