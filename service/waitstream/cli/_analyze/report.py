"""The verdict as text for a terminal."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any, cast

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from waitstream.cli._analyze.design import Setup
from waitstream.cli._analyze.scoring import Result
from waitstream.core.engines.stream import StreamEngine
from waitstream.core.presentation.numbers import effect_in_words, level_in_words
from waitstream.core.presentation.views import Effect, Guarantee, Interval
from waitstream.intake import OPTIONS
from waitstream.intake.options import COLUMN_PREFIX

_PARAMETER = re.compile(r"`([^`=\s]+)(?:=([^`]*))?`")
_FLAGS = {*OPTIONS, "arm", "value", "treatment_share"}
_UNWRAPPED = 10_000
_VERDICTS = {"warming_up": "warming up", "undecided": "no evidence yet"}


def with_flags(message: str) -> str:
    """Word the API's parameters as this command's flags.

    >>> with_flags("Set `date_order=dmy`, `skip_invalid=true` or `spend=COLUMN`.")
    'Set --date-order dmy, --skip-invalid or --column spend=COLUMN.'
    """

    def flag(found: re.Match[str]) -> str:
        name, setting = found.groups()
        if name not in _FLAGS:
            field = name.removeprefix(COLUMN_PREFIX)
            is_column = setting == "COLUMN" or (field == "unit" and setting is not None)
            return f"--column {field}={setting}" if is_column else found[0]
        if setting == "":
            return f'--{name} ""'
        bare = setting is None or name == "skip_invalid"
        return "--" + name.replace("_", "-") + ("" if bare else f" {setting}")

    return _PARAMETER.sub(flag, message)


def show(result: Result, setup: Setup) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    # Users' text must not be taken for markup, and a pipe should get whole lines.
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _UNWRAPPED
    view = result.view
    console.print(Text(view["summary"], style="bold"), end="\n\n")
    warnings = [notice["message"] for notice in view["warnings"]]
    if "comparisons" in view:
        _show_experiment(console, view)
        warnings += [
            f"{each['metric']}, {each['arm']}: {notice['message']}"
            for each in view["comparisons"]
            for notice in each["warnings"]
            if notice["message"] not in warnings
        ]
    else:
        _show_stream(console, result, setup.outcome)
    remarks = [("Warning: ", "yellow", message) for message in warnings]
    remarks += [("Warning: ", "yellow", with_flags(n["message"])) for n in result.warnings]
    remarks += [("Note: ", "dim", notice["message"]) for notice in setup.notes]
    if view["split"] and view["split"]["alarm"] and setup.assumed_even:
        remarks.append(("Note: ", "dim", "If the planned split was not even, give --allocation."))
    if remarks:
        console.print()
    for lead, style, message in remarks:
        console.print(Text.assemble((lead, style), message))


def _show_stream(console: Console, result: Result, outcome: str | None) -> None:
    view = result.view
    if view["arms"]:
        rows = [
            [arm, f"{own['n']:,}", _mean(own["mean"], view["binary"])]
            for arm, own in view["arms"].items()
        ]
        ratio = view["config"]["test"].get("denominator")
        mean = f"{outcome or 'value'} per {ratio}" if ratio else f"mean {outcome or ''}".strip()
        console.print(_table(["arm", "units", mean], rows, text_columns=1))
        console.print()
    effect, codes = view["effect"], {notice["code"] for notice in view["warnings"]}
    in_summary = not view["decision"] or codes & {"interval_covers_null", "effect_reversed"}
    test = cast(StreamEngine, result.engine).test
    sized = effect_in_words(test, effect, view["binary"])
    if sized and not in_summary:
        console.print(f"On all {view['t']:,} observations the difference is {sized}.")
    alpha = view["config"]["alpha"]
    if view["decision"]:
        console.print(
            f"The e-value is {_e_value(view)}; {1 / alpha:g} rejects at alpha = {alpha:g}."
        )
    elif view["threshold"] is not None:
        console.print(
            f"On the log scale the evidence has peaked at {view['running_max']:.3g}; "
            f"{view['threshold']:.3g} would reject at alpha = {alpha:g}."
        )
    if (deadline := view["deadline"]) and not deadline["reached"] and not view["decision"]:
        console.print(f"The deadline is at {deadline['n']:,} observations.")
    elif deadline and deadline["effect"] and view["decision"] and view["t"] > deadline["n"]:
        then = effect_in_words(test, deadline["effect"], view["binary"])
        console.print(f"At the deadline of {deadline['n']:,} the difference was {then}.")
    console.print(_guarantee(view["guarantee"]))


def _guarantee(guarantee: Guarantee) -> str:
    rejection = {
        "exact": "The bound on false alarms is exact",
        "asymptotic": "The bound on false alarms is asymptotic",
        "caller": "The bound on false alarms rests on your own test",
        "suspect": "No guarantee holds with a wrong split",
    }[guarantee["rejection"]]
    has_interval = guarantee["effect"] in ("exact", "asymptotic")
    return rejection + (f"; the interval is {guarantee['effect']}." if has_interval else ".")


def _show_experiment(console: Console, view: Mapping[str, Any]) -> None:
    config, comparisons = view["config"], view["comparisons"]
    metrics = {metric["name"]: metric for metric in config["metrics"]}
    rows = [
        [
            each["metric"],
            each["arm"],
            verdict_in_words(each),
            f"{each['discovered_at']:,}" if each["discovered"] else "",
            _difference(each["effect"], each["binary"]),
            _interval(each["effect"], each["binary"]),
        ]
        for name in metrics
        for each in comparisons
        if each["metric"] == name
    ]
    headers = ["metric", "arm", "verdict", "since row", "difference", "interval"]
    console.print(_table(headers, rows, text_columns=3))
    # One word does not say what a margin or a single side was tested for.
    sided = {
        name for name, own in metrics.items() if own["margin"] or own["alternative"] != "two_sided"
    }
    if sided and not view["split"]["alarm"]:
        console.print()
        for each in comparisons:
            if each["metric"] in sided:
                console.print(f"{each['metric']}: {each['headline']}")
    levels = sorted({level_in_words(c["effect"]["level"]) for c in comparisons if c["effect"]})
    units = ", ".join(f"{arm} {count:,}" for arm, count in view["counts"].items())
    console.print(f"\nEach arm is compared with {config['control']}. Units: {units}.")
    for name, own in view.get("events", {}).get("metrics", {}).items():
        if own["waiting"]:
            console.print(f"{name} still waits for the windows of {own['waiting']:,} units to end.")
    console.print(
        f"Correction: {config['correction']} at alpha = {config['alpha']:g}."
        + (f" Each interval is asymptotic, at {' or '.join(levels)}." if levels else "")
        + " pp is percentage points." * any(each["binary"] for each in comparisons)
    )


def verdict_in_words(test: Mapping[str, Any]) -> str:
    """The served verdict of a stream or a comparison, as a label."""
    verdict: str = test["verdict"]
    if (test["role"], verdict) == ("guardrail", "undecided"):
        return "not shown safe"
    return _VERDICTS.get(verdict, verdict)


def _table(headers: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, header in enumerate(headers):
        side: Any = "left" if place < text_columns else "right"
        table.add_column(Text(header), justify=side, overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _number(value: float | None, sign: str = "", digits: int = 4) -> str:
    if value is None:
        return "-"
    is_long = 10**digits - 0.5 <= abs(value) < 1e15
    return f"{value:{sign},.0f}" if is_long else f"{value:{sign}.{digits}g}"


def _mean(value: float | None, binary: bool) -> str:
    return f"{_number(100 * value)}%" if binary and value is not None else _number(value)


def _change(value: float | None, binary: bool) -> str:
    sign = "+" if value else ""
    if binary and value is not None:
        return f"{_number(100 * value, sign, 3)} pp"
    return _number(value, sign, 3)


def _difference(effect: Effect | None, binary: bool) -> str:
    if effect is None:
        return "-"
    relative = effect["relative"] and effect["relative"]["estimate"]
    percent = "" if relative is None else f" ({_number(100 * relative, '+', 3)}%)"
    return _change(effect["estimate"], binary) + percent


def _interval(interval: Interval | None, binary: bool) -> str:
    if interval is None or (interval["lower"] is None and interval["upper"] is None):
        return "-"
    lower, upper = (_change(end, binary) for end in (interval["lower"], interval["upper"]))
    if interval["lower"] is None or interval["upper"] is None:
        return f"below {upper}" if interval["lower"] is None else f"above {lower}"
    return f"{lower.removesuffix(' pp')} to {upper}"


def _e_value(view: Mapping[str, Any]) -> str:
    return f"e^{view['log_e_value']:,.0f}" if view["e_value"] is None else _number(view["e_value"])
