"""The figures of a calibration."""

from waitstream.studies.calibration.findings import QUANTILES
from waitstream.studies.charts import Box, Chart, Line, Mark, Panel, Rule
from waitstream.studies.results import Series, StudyResult, by_name

STREAM, T_TEST = "stream", "t_test"
_TIME = "observations"
_SHARE_RANGE = (-0.02, 1.04)


def label(change: float, relative: bool) -> str:
    return f"{100 * change:+.6g}%" if relative else f"{change:+.6g}"


def charts(result: StudyResult) -> dict[str, Chart]:
    params = result["params"]
    relative = params["lifts"] is not None
    labels = [label(change, relative) for change in params["lifts"] or params["effects"] or []]
    noun = "lift" if relative else "effect"
    found = {"calibration_false_alarms": _false_alarms(result)}
    if labels:
        found["calibration_power"] = _power(result, noun, labels)
        found["calibration_stopping"] = _stopping(result, noun, labels)
        found["calibration_schedules"] = _schedules(result, noun, labels)
    return found


def _last(item: Series) -> str:
    return f"{item['y'][-1] or 0:.1%}"


def _false_alarms(result: StudyResult) -> Chart:
    named, params = by_name(result), result["params"]
    ours, peeked = named[f"false_alarms/{STREAM}"], named[f"false_alarms/{T_TEST}"]
    alpha = params["config"]["alpha"]
    marks: list[Mark] = [
        Line(ours, f"this stream: {_last(ours)}", 0),
        Line(peeked, f"t-test, {params['looks']:,} looks: {_last(peeked)}", 1),
        Rule(alpha, f"α = {alpha:g}"),
    ]
    panel = Panel(_TIME, "share of runs with a false alarm so far", marks, y_range=(0, None))
    return Chart(f"False alarms in {params['paths']:,} runs in which the null is true", [panel])


def _power(result: StudyResult, noun: str, labels: list[str]) -> Chart:
    named = by_name(result)
    alarms = _last(named[f"false_alarms/{T_TEST}"])
    panels = {
        text: [
            Line(named[f"power/{STREAM}/{text}"], "this stream", 0),
            Line(named[f"power/{T_TEST}/{text}"], f"peeked t-test ({alarms} false alarms)", 1),
        ]
        for text in labels
    }
    return Chart("How soon a real change is found", _power_panels(noun, panels))


def _schedules(result: StudyResult, noun: str, labels: list[str]) -> Chart:
    named, params = by_name(result), result["params"]
    shown = {STREAM: (f"this stream ({params['config']['schedule']['kind']})", 0)}
    shown |= {item["name"]: (item["name"], 2 + i) for i, item in enumerate(params["schedules"])}
    panels = {
        text: [
            Line(named[name], *style)
            for method, style in shown.items()
            if (name := f"power/{method}/{text}") in named
        ]
        for text in labels
    }
    return Chart("The same runs under other schedules", _power_panels(noun, panels))


def _power_panels(noun: str, lines: dict[str, list[Line]]) -> list[Panel]:
    return [
        Panel(
            _TIME,
            "share of runs decided",
            [*marks, Rule(0.8, "80%")],
            title=f"{noun} {text}",
            y_range=_SHARE_RANGE,
        )
        for text, marks in lines.items()
    ]


def _stopping(result: StudyResult, noun: str, labels: list[str]) -> Chart:
    named, horizon = by_name(result), result["params"]["horizon"]
    quantiles = zip(*(named[f"{name}/{STREAM}"]["y"] for name in QUANTILES), strict=True)
    marks: list[Mark] = [
        Box([time or horizon for time in times], f"{noun} {text}: {share:.0%} decided", 0)
        for text, times, share in zip(
            labels, quantiles, named[f"decided/{STREAM}"]["y"], strict=True
        )
    ]
    marks.append(Rule(horizon, "the horizon: what reaches it goes further", axis="x"))
    panel = Panel(_TIME, "", marks, title="10%, 20%, half, 80% and 90% of runs have decided")
    return Chart("Observations to a decision", [panel])
