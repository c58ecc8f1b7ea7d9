"""`waitstream simulate`: run a study, and check it against the theory."""

from pathlib import Path
from typing import Any

import typer

from waitstream.cli._arguments import parsed_json
from waitstream.errors import InvalidConfig

NOT_WORTH_A_PROCESS = 1e8
"""Fewer steps than this are done before worker processes would have started."""


def simulate(
    study: str | None = typer.Argument(
        None,
        metavar="STUDY",
        help="paper, one of its ten studies, optimality or calibration. Omit it to list them.",
    ),
    seed: int = typer.Option(1, help="The same seed gives the same numbers."),
    param: list[str] | None = typer.Option(
        None,
        "--param",
        "-p",
        metavar="NAME=VALUE",
        help="Set a parameter: paths=2000, schedules=anchored,power:0.5, e_power.mu=0.5, "
        "or any JSON value. Repeat it for more.",
    ),
    params: Path | None = typer.Option(
        None, metavar="FILE", help="A JSON object of parameters. --param overrides it."
    ),
    describe: bool = typer.Option(
        False, "--describe", help="List the study's parameters instead of running it."
    ),
    out: Path | None = typer.Option(
        None, metavar="FOLDER", help="Write the figures (SVG, PNG), results.json and report.html."
    ),
    json: bool = typer.Option(False, "--json", help="Print the results as JSON."),
    workers: int | None = typer.Option(
        None, min=1, max=32, help="Local processes. By default one a core, up to 4."
    ),
    scheduler: str | None = typer.Option(
        None,
        metavar="ADDRESS",
        envvar="WAITSTREAM_DASK_SCHEDULER",
        help="Run on the Dask cluster with this scheduler instead.",
    ),
) -> None:
    """Run a simulation study and check it against the theory. Exits with 1 if a check fails."""
    from waitstream.cli import _simulate_output as output
    from waitstream.cli._terminal import progress_bar
    from waitstream.studies import results, runner
    from waitstream.studies.executors import open_executor

    if study is None:
        return output.list_studies()
    if describe:
        return output.list_parameters(study)
    chosen = _parameters(params, param or [])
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


def _parameters(file: Path | None, settings: list[str]) -> dict[str, Any]:
    """A study's parameters, from a file and from NAME=VALUE flags, which override it.

    >>> _parameters(None, ["paths=2000", "delay.gammas=1,2", "schedule=power:0.5"])
    {'paths': 2000, 'delay': {'gammas': [1, 2]}, 'schedule': 'power:0.5'}
    """
    params = {} if file is None else _read(file)
    for setting in settings:
        name, equals, text = setting.partition("=")
        *parents, last = steps = name.strip().split(".")
        if not equals or not all(steps):
            raise InvalidConfig(f"--param takes NAME=VALUE, such as paths=2000, not {setting!r}")
        place = params
        for parent in parents:
            place = place.setdefault(parent, {})
            if not isinstance(place, dict):
                raise InvalidConfig(f"cannot set {name}: {parent} is already set, to no object")
        place[last] = _value(name, text.strip())
    return params


def _read(file: Path) -> dict[str, Any]:
    try:
        params = parsed_json(file.read_bytes(), str(file))
    except OSError as error:
        raise InvalidConfig(f"cannot read {file}: {error.strerror}") from None
    if not isinstance(params, dict):
        raise InvalidConfig(f'{file} must hold a JSON object, such as {{"paths": 2000}}')
    return params


def _value(name: str, text: str) -> Any:
    """JSON, or else a list if there are commas, or else a number such as .5, or else text."""
    try:
        return parsed_json(text, f"the value of {name}")
    except InvalidConfig:
        if text.startswith(("{", "[")):
            raise
    if "," in text:
        return [_value(name, item.strip()) for item in text.split(",")]
    try:
        return float(text)
    except ValueError:
        return text
