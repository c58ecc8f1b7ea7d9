"""Draw a run: the evidence against its threshold, and the effect with its interval."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from waitstream.analysis.presentation.numbers import level_in_words
from waitstream.analysis.presentation.views import HistoryPoint
from waitstream.cli._analyze.report import decided_at, subject
from waitstream.cli._analyze.scoring import Result

MOST_PANELS = 24
_INK, _LIGHT, _ALARM = "#1f5fa8", "#9dbfe3", "#b3401d"
_STYLE: Any = {
    "text.parse_math": False,  # A name may hold dollar signs.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
}


def draw(result: Result, path: Path) -> None:
    view, arms = result.view, result.setup.engine.arms
    if "comparisons" in view:
        every = view["comparisons"]
        tests = [(f"{subject(each)}: {each['arm']} against {arms[0]}", each) for each in every]
    else:
        names = [result.setup.outcome, f"{arms[1]} against {arms[0]}" if arms else None]
        tests = [(": ".join(filter(None, names)) or view["config"]["test"]["kind"], view)]
    remarks = []
    if view["split"] and view["split"]["alarm"]:
        remarks.append("Split alarm: do not trust this result.")
    if len(tests) > MOST_PANELS:
        remarks.append(f"The first {MOST_PANELS} of {len(tests)} comparisons.")
    tests = tests[:MOST_PANELS]
    with rc_context(_STYLE):
        figure = Figure(figsize=(10, 1.6 + 2.2 * len(tests)), layout="constrained")
        grid = figure.subplots(len(tests), 2, sharex=True, squeeze=False)
        for index, ((title, test), (left, right)) in enumerate(zip(tests, grid, strict=True)):
            points = result.history(index)
            left.set_title(title, loc="left", fontweight="bold")
            _evidence(left, points, test)
            _effect(right, points, test["binary"], test["confidence"])
            if (row := decided_at(test)) is not None:
                for axes in (left, right):
                    axes.axvline(row, color="black", linewidth=0.8, linestyle=":")
            _mark_deadline((left, right), points)
            since = "" if row is None else f", decided at {row:,}"
            right.set_title(test["label"] + since, loc="right")
        figure.legend(*grid[0][0].get_legend_handles_labels(), loc="outside lower left", ncols=4)
        for axes in grid[-1]:
            axes.set_xlabel("units")
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if remarks:
            figure.suptitle(" ".join(remarks), color=_ALARM)
        figure.savefig(path, dpi=150)


def _mark_deadline(panels: Sequence[Axes], points: Sequence[HistoryPoint]) -> None:
    """Draw a deadline that was reached. It counts a comparison's rows, and the axis all rows."""
    deadline = points[-1]["deadline"]
    if deadline is None or not deadline["reached"]:
        return
    own = [point.get("n", point["t"]) for point in points]
    row = float(np.interp(deadline["n"] or 0, own, [point["t"] for point in points]))
    for axes in panels:
        axes.axvline(row, color="grey", linewidth=1, linestyle="-.", label="deadline")


def _evidence(axes: Axes, points: Sequence[HistoryPoint], test: Mapping[str, Any]) -> None:
    times = [point["t"] for point in points]
    axes.plot(times, _floats([point["score"] for point in points]), color=_LIGHT, label="score")
    axes.plot(times, [point["running_max"] for point in points], color=_INK, label="running max")
    if test["threshold"] is not None:
        axes.axhline(test["threshold"], color=_ALARM, linestyle="--", lw=1, label="threshold")
    of = " of safety" if test["role"] == "guardrail" else ""
    axes.set_ylabel(f"evidence{of} (log scale)")


def _effect(axes: Axes, points: Sequence[HistoryPoint], binary: bool, level: float) -> None:
    effects = [(point["t"], point["effect"]) for point in points if point["effect"]]
    times = [time for time, _ in effects]
    estimate = _floats([effect["estimate"] for _, effect in effects])
    lower = _floats([effect["lower"] for _, effect in effects])
    upper = _floats([effect["upper"] for _, effect in effects])
    # The first intervals are so wide that they would flatten the rest.
    settled = np.concatenate([ends[len(ends) // 8 :] for ends in (estimate, lower, upper)])
    settled = settled[np.isfinite(settled)]
    if not len(settled):
        axes.text(0.5, 0.5, "no estimate of the effect", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    low, high = min(settled.min(), 0), max(settled.max(), 0)
    room = 0.15 * (high - low) or 1.0
    low, high = low - room, high + room
    known = np.isfinite(lower) | np.isfinite(upper)
    band = np.nan_to_num(lower, nan=low), np.nan_to_num(upper, nan=high)
    axes.fill_between(times, *band, where=known.tolist(), color=_LIGHT, alpha=0.5, linewidth=0)
    axes.plot(times, estimate, color=_INK)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set_ylim(low, high)
    if binary:
        axes.yaxis.set_major_formatter(lambda value, _: f"{round(100 * value, 9) + 0.0:g} pp")
    axes.set_ylabel(f"difference, {level_in_words(level)} interval")


def _floats(values: Sequence[float | None]) -> Any:
    return np.array(values, np.float64)
