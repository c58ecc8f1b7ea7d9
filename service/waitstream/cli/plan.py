"""`waitstream plan`: how long a test will take."""

import json
from typing import TYPE_CHECKING

import typer

from waitstream.cli._arguments import schedule_config

if TYPE_CHECKING:
    from waitstream.studies.planning import Plan


def plan(
    baseline: float = typer.Option(..., help="Control's rate (0.1 is 10%), or its mean."),
    lift: float | None = typer.Option(None, help="The change to find, relative: 0.05 is +5%."),
    effect: float | None = typer.Option(
        None, help="The change to find, absolute, in place of --lift."
    ),
    sd: float | None = typer.Option(
        None, help="One unit's standard deviation, if the baseline is a mean."
    ),
    treatment_share: float = typer.Option(
        0.5, help="Treatment's share of the two arms: 0.1 for a 90/10 split."
    ),
    daily_traffic: float | None = typer.Option(None, help="Units a day, in the two arms together."),
    alpha: float = typer.Option(0.05, help="The false-alarm rate."),
    alternative: str = typer.Option("two_sided", help="two_sided, greater or less."),
    comparisons: int = typer.Option(1, help="How many comparisons share alpha."),
    schedule: str = typer.Option(
        "anchored", help="A schedule's kind, or its configuration as JSON."
    ),
    power: float = typer.Option(0.8, help="The chance of finding the change in time."),
    days: int | None = typer.Option(
        None, help="In place of --lift: find the smallest change that these days can."
    ),
    wait: str | None = typer.Option(
        None, help="How long an outcome takes, such as 7d. Added to the days."
    ),
    start: str | None = typer.Option(
        None, help="The test's first day, such as 2027-01-04. By default today."
    ),
    control: str = typer.Option("control", help="Control's name in the configuration."),
    treatment: str = typer.Option("treatment", help="Treatment's name there."),
    as_json: bool = typer.Option(False, "--json", help="Print the plan as JSON."),
) -> None:
    """Say how many units and days a test will take, and which deadline to give it."""
    request = {name: flag for name, flag in locals().items() if flag is not None}
    from waitstream.studies.planning import PlanRequest, make_plan

    del request["as_json"]
    answer = make_plan(PlanRequest.parse(request | {"schedule": schedule_config(schedule)}))
    typer.echo(json.dumps(answer) if as_json else _in_words(answer))


def _in_words(plan: "Plan") -> str:
    request, effect, timed = plan["request"], plan["effect"], plan["with_deadline"]
    baseline, power = request["baseline"], f"{100 * request['power']:.4g}% power"
    relative = "" if plan["lift"] is None else f" ({100 * plan['lift']:+.4g}%)"
    change = f"from {baseline:.10g} to {baseline + effect:.10g}{relative}"
    with_days = timed["days"] is not None
    lines = [
        f"To find a change {change}:"
        if request["days"] is None
        else f"The smallest change that can be found by day {request['days']:,} is {change}:",
        "",
        f"{'units':>50}" + (f"{'days':>9}" if with_days else ""),
    ]
    for label, duration in (
        (f"With a deadline, {power}", timed),
        (f"Fixed horizon, {power}", plan["fixed_horizon"]),
        ("No deadline, half decide by", plan["median"]),
        ("No deadline, 80% decide by", plan["p80"]),
    ):
        days = f" {duration['days']:>8,}" if with_days else ""
        lines.append(f"  {label:<31}{duration['n']:>17,}{days}")
    lines += [
        "",
        f"Create the test with deadline = {timed['n']}. If the change is real, it ends after "
        f"{timed['mean_n']:,} units on average:",
        json.dumps(timed["config"], ensure_ascii=False),
    ]
    if timed["date"] is not None:
        lines.append(
            f'With events, or rows that have times, give "deadline": "{timed["duration"]}", or '
            f'"{timed["date"]}" for a start on {request["start"]}. That adapts to the real traffic.'
        )
    lines.append(f"For a test with no last day, give planned_n = {plan['planned_n']} in its place.")
    return "\n".join([*lines, *(f"Note: {notice['message']}" for notice in plan["warnings"])])
