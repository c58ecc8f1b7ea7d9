"""The verdict as text for a terminal."""

import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any, cast

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from waitstream.analysis.engines.stream import StreamEngine
from waitstream.analysis.presentation.numbers import (
    ADJUSTMENTS,
    effect_in_words,
    leading_estimate,
    level_in_words,
    rounded_alike,
)
from waitstream.cli._analyze.design import Setup
from waitstream.cli._analyze.scoring import Result
from waitstream.cli._terminal import plain_console
from waitstream.stats.results import Effect, Guarantee, Interval

_OF_INPUT = ("repeated_units", "id_conflicts", "skipped_rows", "tuned_for_more")
_UNWRAPPED = 10_000


def show_json(result: Result) -> None:
    print(json.dumps(result.view, indent=2, allow_nan=False))
    for notice in result.warnings:
        print(f"Warning: {notice['message']}", file=sys.stderr)


def show(result: Result) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    console, view, setup = plain_console(_UNWRAPPED), result.view, result.setup
    advice, summary = view["recommendation"], view["summary"]
    if advice is None or advice["action"] == "broken":
        console.print(Text(summary, style="bold"), end="\n\n")
    else:
        console.print(Text(advice["summary"], style="bold"))
        console.print(view.get("finding", summary), end="\n\n")
    # The warnings about the input say the same as those of the feed, in words that fit a file.
    warnings = [each["message"] for each in view["warnings"] if each["code"] not in _OF_INPUT]
    if "comparisons" in view:
        _show_experiment(console, view)
        warnings += [
            f"{subject(each)}, {each['arm']}: {notice['message']}"
            for each in view["comparisons"]
            for notice in each["warnings"]
            if notice["message"] not in warnings and notice["code"] not in _OF_INPUT
        ]
    else:
        _show_stream(console, view, setup)
    warnings += [notice["message"] for notice in result.warnings]
    remarks = [("Warning: ", "yellow", message) for message in warnings]
    remarks += [("Note: ", "dim", notice["message"]) for notice in setup.notes]
    if view["split"] and view["split"].get("totals_fit") is False and setup.assumed_even:
        remarks.append(("Note: ", "dim", "If the planned split was not even, give --allocation."))
    if remarks:
        console.print()
    for lead, style, message in remarks:
        console.print(Text.assemble((lead, style), message))


def _show_stream(console: Console, view: Mapping[str, Any], setup: Setup) -> None:
    outcome = setup.outcome
    if view["arms"]:
        rows = [
            [arm, f"{own['n']:,}", _mean(own["mean"], view["binary"])]
            for arm, own in view["arms"].items()
        ]
        ratio = view["config"]["test"].get("denominator")
        mean = f"{outcome or 'value'} per {ratio}" if ratio else f"mean {outcome or ''}".strip()
        console.print(_table(["arm", "units", mean], rows, text_columns=1))
        console.print()
    test = cast(StreamEngine, setup.engine).test
    sized = effect_in_words(test, view["effect"], view)
    if sized not in view["summary"]:
        console.print(f"On all {view['t']:,} units the difference is {sized}.")
    alpha = view["config"]["alpha"]
    if view["harm"] and view["harm"]["harmed"]:
        console.print(f"The test for harm rejected at alpha = {alpha:g}.")
    elif view["decision"]:
        console.print(
            f"The e-value is {_e_value(view)}; {1 / alpha:g} rejects at alpha = {alpha:g}."
        )
    elif view["threshold"] is not None and view["safe_as_rare_at"] is None:
        console.print(
            f"On the log scale the evidence has peaked at {view['running_max']:.3g}; "
            f"{view['threshold']:.3g} would reject at alpha = {alpha:g}."
        )
    if (deadline := view["deadline"]) and not deadline["reached"] and not decided_at(view):
        end = deadline.get("time") or f"{deadline['n']:,} units"
        console.print(f"The deadline is at {end}.")
    elif deadline and deadline["effect"] and view["decision"] and view["t"] > deadline["n"]:
        then = effect_in_words(test, deadline["effect"], view)
        console.print(f"At the deadline of {deadline['n']:,} the difference was {then}.")
    console.print(_guarantee(view["guarantee"]))


def _guarantee(guarantee: Guarantee) -> str:
    rejection = {
        "exact": "The bound on false alarms is exact",
        "asymptotic": "The bound on false alarms is asymptotic",
        "caller": "The bound on false alarms rests on your own test",
        "suspect": "No guarantee holds for such data",
    }[guarantee["rejection"]]
    has_interval = guarantee["effect"] in ("exact", "asymptotic")
    return rejection + (f"; the interval is {guarantee['effect']}." if has_interval else ".")


def _show_experiment(console: Console, view: Mapping[str, Any]) -> None:
    config, comparisons = view["config"], view["comparisons"]
    metrics = {metric["name"]: metric for metric in config["metrics"]}
    places = {name: place for place, name in enumerate(dict.fromkeys(map(subject, comparisons)))}
    rows = [
        [
            subject(each),
            each["arm"],
            each["label"],
            "" if (row := decided_at(each)) is None else f"{row:,}",
            _difference(each["effect"], each["binary"]),
            _interval(each["effect"], each["binary"]),
        ]
        for each in sorted(comparisons, key=lambda each: places[subject(each)])
    ]
    headers = ["metric", "arm", "verdict", "since row", "difference", "interval"]
    console.print(_table(headers, rows, text_columns=3))
    # One word does not say what a margin or a single side was tested for.
    sided = {
        name
        for name, own in metrics.items()
        if own["margin"] or own["relative_margin"] or own["alternative"] != "two_sided"
    }
    if sided and not view["split"]["alarm"]:
        console.print()
        for each in comparisons:
            if each["metric"] in sided and each["segment"] is None:
                console.print(f"{each['metric']}: {each['headline']}")
    levels = sorted({level_in_words(c["effect"]["level"]) for c in comparisons if c["effect"]})
    units = ", ".join(f"{arm} {count:,}" for arm, count in view["counts"].items())
    console.print(f"\nEach arm is compared with {config['control']}. Units: {units}.")
    adjusted = {each["metric"]: each["effect"] for each in comparisons if each["effect"]}
    for name, effect in adjusted.items():
        if effect["adjusted_for"]:
            reason = ADJUSTMENTS[effect["adjusted_for"]]
            console.print(f"The difference in {name} is adjusted for {reason}.")
    if config["segments"]:
        console.print("Winning in one segment and not in another is no evidence that they differ.")
    for name, own in view.get("events", {}).get("metrics", {}).items():
        if own["waiting"]:
            console.print(f"{name} still waits for the windows of {own['waiting']:,} units to end.")
    console.print(
        f"Correction: {config['correction']} at alpha = {config['alpha']:g}."
        + (f" Each interval is asymptotic, at {' or '.join(levels)}." if levels else "")
        + " pp is percentage points." * any(each["binary"] for each in comparisons)
    )


def subject(comparison: Mapping[str, Any]) -> str:
    """A comparison's metric, with its segment."""
    where = "".join(f" ({name} {value})" for name, value in (comparison["segment"] or {}).items())
    return f"{comparison['metric']}{where}"


def decided_at(test: Mapping[str, Any]) -> int | None:
    """The row since which a stream or a comparison has had its verdict."""
    harm = test["harm"] and test["harm"]["decision"]
    if not harm and test["safe_as_rare_at"] is not None:
        return int(test["safe_as_rare_at"])
    decision = harm or test.get("decision") or test.get("discovery")
    return decision["t"] if decision else None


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
    lead = leading_estimate(effect)
    relative = lead["relative"]
    percent = "" if relative is None else f" ({_number(100 * relative, '+', 3)}%)"
    return _change(lead["estimate"], binary) + percent


def _interval(interval: Interval | None, binary: bool) -> str:
    if interval is None or (interval["lower"] is None and interval["upper"] is None):
        return "-"
    scale, unit = (100, " pp") if binary else (1, "")
    ends = [scale * end for end in (interval["lower"], interval["upper"]) if end is not None]
    side = "" if len(ends) == 2 else "below " if interval["lower"] is None else "above "
    return side + " to ".join(rounded_alike(ends)) + unit


def _e_value(view: Mapping[str, Any]) -> str:
    return f"e^{view['log_e_value']:,.0f}" if view["e_value"] is None else _number(view["e_value"])
