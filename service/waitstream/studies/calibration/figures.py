"""A calibration's summary and figures. They are narrow, so that they can be read on a phone."""

from collections.abc import Mapping
from typing import Any

from waitstream.studies.charts import Box, Chart, Line, Mark, Panel, Rule
from waitstream.studies.results import Series, StudyResult, by_name

STREAM, T_TEST = "stream", "t_test"
"""The methods in the names of series, beside the schedules."""
QUANTILES = {
    "stopping_p10": 0.1,
    "stopping_p20": 0.2,
    "stopping_median": 0.5,
    "stopping_p80": 0.8,
    "stopping_p90": 0.9,
}
_TIME = "units"
_SHARE_RANGE = (-0.02, 1.04)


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


def sentence(result: StudyResult, outcomes: int | None) -> str:
    """`outcomes` counts the real ones, if any were used."""
    params = result["params"]
    start = f"On {source(params)}" if outcomes is None else f"On {outcomes:,} {source(params)}"
    alarms, scoring, *others = result["checks"]
    horizon, paths = params["horizon"], params["paths"]
    if not scoring["passed"]:
        return (
            f"{start}, only {scoring['value']:.0%} of tests got past the warm-up in {horizon:,} "
            "units, so the outcome varies too seldom for this test."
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
        power = by_name(result)[f"power/{STREAM}/{labels[0]}"]
        deadline = params["config"]["test"].get("deadline")
        by = min(deadline or horizon, horizon)
        when = f"by the deadline of {by:,}" if by == deadline else f"within {by:,}"
        share = power["y"][power["x"].index(by)]
        clauses.append(
            f"and {share:.0%} of tests found {'a' if noun == 'lift' else 'an'} {noun} of "
            f"{labels[0]} {when} units"
        )
    return f"{', '.join(clauses)}."


def charts(result: StudyResult) -> dict[str, Chart]:
    params = result["params"]
    noun, labels = changes(params)
    found = {"calibration_false_alarms": _false_alarms(result)}
    if labels:
        found["calibration_power"] = _power(result, noun, labels)
        found["calibration_stopping"] = _stopping(result, noun, labels)
        if any(f"decided/{item['name']}" in by_name(result) for item in params["schedules"]):
            found["calibration_schedules"] = _schedules(result, noun, labels)
    return found


def _chart(result: StudyResult, title: str, panels: list[Panel]) -> Chart:
    return Chart(title, panels, subtitle=f"On {source(result['params'])}", narrow=True)


def _last(item: Series) -> str:
    return f"{item['y'][-1] or 0:.1%}"


def _deadline(result: StudyResult) -> list[Mark]:
    params = result["params"]
    deadline = params["config"]["test"].get("deadline")
    if deadline is None or deadline > params["horizon"]:
        return []
    return [Rule(deadline, "the deadline", 7, axis="x")]


def _false_alarms(result: StudyResult) -> Chart:
    named, params = by_name(result), result["params"]
    ours, peeked = named[f"false_alarms/{STREAM}"], named[f"false_alarms/{T_TEST}"]
    alpha = params["config"]["alpha"]
    marks: list[Mark] = [
        Line(ours, f"this test: {_last(ours)}", 0),
        Line(peeked, f"t-test, {params['looks']:,} looks: {_last(peeked)}", 1),
        Rule(alpha, f"α = {alpha:.3g}"),
        *_deadline(result),
    ]
    panel = Panel(_TIME, "false alarms so far", marks, y_range=(0, None), y_shares=True)
    return _chart(result, f"False alarms in {params['paths']:,} runs", [panel])


def _power(result: StudyResult, noun: str, labels: list[str]) -> Chart:
    named = by_name(result)
    alarms = _last(named[f"false_alarms/{T_TEST}"])
    lines = {
        text: [
            Line(named[f"power/{STREAM}/{text}"], "this test", 0),
            Line(named[f"power/{T_TEST}/{text}"], f"peeked t-test ({alarms} false alarms)", 1),
        ]
        for text in labels
    }
    return _chart(result, "How soon a real change is found", _power_panels(result, noun, lines))


def _schedules(result: StudyResult, noun: str, labels: list[str]) -> Chart:
    named, params = by_name(result), result["params"]
    shown = {STREAM: (f"this test ({params['config']['schedule']['kind']})", 0)}
    shown |= {item["name"]: (item["name"], 2 + i) for i, item in enumerate(params["schedules"])}
    lines = {
        text: [
            Line(named[name], *style)
            for method, style in shown.items()
            if (name := f"power/{method}/{text}") in named
        ]
        for text in labels
    }
    return _chart(result, "The same runs, other schedules", _power_panels(result, noun, lines))


def _power_panels(result: StudyResult, noun: str, lines: dict[str, list[Line]]) -> list[Panel]:
    return [
        Panel(
            _TIME,
            "runs decided",
            [*marks, Rule(0.8, "80%"), *_deadline(result)],
            title=f"{noun} {text}",
            y_range=_SHARE_RANGE,
            y_shares=True,
        )
        for text, marks in lines.items()
    ]


def _stopping(result: StudyResult, noun: str, labels: list[str]) -> Chart:
    named, horizon = by_name(result), result["params"]["horizon"]
    quantiles = zip(*(named[f"{name}/{STREAM}"]["y"] for name in QUANTILES), strict=True)
    marks: list[Mark] = [
        Box([time or horizon for time in times], f"{noun} {text}\n{share:.0%} decided", 0)
        for text, times, share in zip(
            labels, quantiles, named[f"decided/{STREAM}"]["y"], strict=True
        )
    ]
    marks += [*_deadline(result), Rule(horizon, "the horizon: what reaches it goes on", axis="x")]
    panel = Panel(_TIME, "", marks, title="10, 20, 50, 80 and 90% of runs")
    return _chart(result, "Units to a decision", [panel])
