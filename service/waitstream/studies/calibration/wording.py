"""A calibration in words: whose data it used, and what it found."""

from collections.abc import Mapping
from typing import Any

from waitstream.studies.results import Findings

STREAM, T_TEST = "stream", "t_test"
"""The methods in the names of series, beside the schedules."""


def label(change: float, relative: bool) -> str:
    return f"{100 * change:+.6g}%" if relative else f"{change:+.6g}"


def changes(params: Mapping[str, Any]) -> tuple[str, list[str]]:
    """What a change is called, and the label of each."""
    relative = params["lifts"] is not None
    labels = [label(change, relative) for change in params["lifts"] or params["effects"] or []]
    return "lift" if relative else "effect", labels


def source(params: Mapping[str, Any]) -> str:
    """Whose data the runs were drawn from."""
    if params.get("experiment") is not None:
        return f"outcomes of {params['metric']} in the experiment {params['experiment']}"
    if params["stream"] is not None:
        return f"outcomes of the stream {params['stream']}"
    if (distribution := params["distribution"]) is None:
        return "outcomes that you gave"
    numbers = (f"{name} {value:g}" for name, value in distribution.items() if name != "kind")
    return f"made-up {distribution['kind']} data ({', '.join(numbers)})"


def sentence(params: Mapping[str, Any], outcomes: int | None, found: Findings) -> str:
    """`outcomes` counts the real ones, if any were used."""
    start = f"On {source(params)}" if outcomes is None else f"On {outcomes:,} {source(params)}"
    alarms, scoring, *others = found.checks
    horizon, paths = params["horizon"], params["paths"]
    if not scoring["passed"]:
        return (
            f"{start}, only {scoring['value']:.0%} of tests got past the warm-up in {horizon:,} "
            "observations, so the outcome varies too seldom for this test."
        )
    alpha = f"{100 * params['config']['alpha']:.3g}%"
    chance = "" if (alarms["value"] or 0) <= params["config"]["alpha"] else "chance of "
    clauses = [
        f"{start}, {alarms['value']:.1%} of {paths:,} tests with nothing to find raised a false "
        f"alarm, which is {f'within {chance}' if alarms['passed'] else 'more than '}the {alpha} "
        "allowed"
    ]
    noun, labels = changes(params)
    if not alarms["passed"]:
        clauses.append("so do not trust this test on such data")
    elif not all(check["passed"] for check in others):
        clauses.append("but too many decisions had the wrong direction or interval")
    elif labels:
        power = next(item for item in found.series if item["name"] == f"power/{STREAM}/{labels[0]}")
        deadline = params["config"]["test"].get("deadline")
        by = min(deadline or horizon, horizon)
        when = f"by the deadline of {by:,}" if by == deadline else f"within {by:,}"
        share = power["y"][power["x"].index(by)]
        clauses.append(
            f"and {share:.0%} of tests found {'a' if noun == 'lift' else 'an'} {noun} of "
            f"{labels[0]} {when} observations"
        )
    return f"{', '.join(clauses)}."
