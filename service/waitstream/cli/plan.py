"""`waitstream plan`: how long a test will take."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from waitstream.errors import InvalidConfig

if TYPE_CHECKING:
    from waitstream.studies.planning import Plan


def register(app: typer.Typer) -> None:
    app.command()(plan)


def plan(
    baseline: Annotated[float, typer.Option(help="Control's rate (0.1 is 10%), or its mean.")],
    lift: Annotated[
        float | None, typer.Option(help="The change to find, relative: 0.05 is +5%.")
    ] = None,
    effect: Annotated[
        float | None, typer.Option(help="The change to find, absolute, in place of --lift.")
    ] = None,
    sd: Annotated[
        float | None, typer.Option(help="One unit's standard deviation, if the baseline is a mean.")
    ] = None,
    treatment_share: Annotated[
        float, typer.Option(help="Treatment's share of the two arms: 0.1 for a 90/10 split.")
    ] = 0.5,
    daily_traffic: Annotated[
        float | None, typer.Option(help="Units a day, in the two arms together.")
    ] = None,
    alpha: Annotated[float, typer.Option(help="The false-alarm rate.")] = 0.05,
    alternative: Annotated[str, typer.Option(help="two_sided, greater or less.")] = "two_sided",
    comparisons: Annotated[int, typer.Option(help="How many comparisons share alpha.")] = 1,
    schedule: Annotated[
        str, typer.Option(help="A schedule's kind, or its configuration as JSON.")
    ] = "anchored",
    power: Annotated[float, typer.Option(help="The chance of finding the change in time.")] = 0.8,
    days: Annotated[
        int | None,
        typer.Option(help="In place of --lift: find the smallest change that these days can."),
    ] = None,
    wait: Annotated[
        str | None, typer.Option(help="How long an outcome takes, such as 7d. Added to the days.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(help="The test's first day, such as 2027-01-04. By default today.")
    ] = None,
    control: Annotated[str, typer.Option(help="Control's name in the configuration.")] = "control",
    treatment: Annotated[str, typer.Option(help="Treatment's name there.")] = "treatment",
    as_json: Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")] = False,
) -> None:
    """Say how many units and days a test will take, and which deadline to give it."""
    from waitstream.studies.planning import PlanRequest, make_plan

    request = {
        "baseline": baseline,
        "lift": lift,
        "effect": effect,
        "sd": sd,
        "treatment_share": treatment_share,
        "daily_traffic": daily_traffic,
        "alpha": alpha,
        "alternative": alternative,
        "comparisons": comparisons,
        "schedule": _schedule(schedule),
        "power": power,
        "days": days,
        "wait": wait,
        "control": control,
        "treatment": treatment,
        **({} if start is None else {"start": start}),
    }
    answer = make_plan(PlanRequest.parse(request))
    typer.echo(json.dumps(answer) if as_json else _in_words(answer))


def _schedule(text: str) -> Any:
    if not text.lstrip().startswith("{"):
        return {"kind": text}
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidConfig(f"--schedule is not valid JSON: {error}") from None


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
