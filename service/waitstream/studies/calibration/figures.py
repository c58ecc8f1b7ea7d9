"""The figures of a calibration. They are narrow, so that they can be read on a phone."""

from waitstream.studies.calibration.findings import QUANTILES
from waitstream.studies.calibration.wording import STREAM, T_TEST, changes, source
from waitstream.studies.charts import Box, Chart, Line, Mark, Panel, Rule
from waitstream.studies.results import Series, StudyResult, by_name

_TIME = "observations"
_SHARE_RANGE = (-0.02, 1.04)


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
    return _chart(result, "Observations to a decision", [panel])
