"""Draws a `Chart` with matplotlib, as SVG or PNG."""

import io
import math
import textwrap
import threading
import warnings
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import (
    EngFormatter,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullLocator,
    PercentFormatter,
)
from matplotlib.transforms import blended_transform_factory

from waitstream.stats.fields import Floats
from waitstream.studies.charts import Band, Bars, Box, Chart, Line, Mark, Numbers, Panel, Rule

Format = Literal["svg", "png"]

# Okabe and Ito's colours, which colour-blind readers can tell apart, and then some of Tol's.
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#332288", "#882255", "#999933", "#44aa99", "#777777", "#661100"),
)
INK = "#222222"
LONGEST_LABEL = 44
DPI = 130
NARROW_INCHES, NARROW_LETTERS = 4.0, 46
"""On a screen 360 pixels wide, the text of such a figure is 12 pixels high."""
STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "waitstream",
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.1,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "legend.fontsize": 9,
}
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# Matplotlib's settings and font cache belong to the whole process.
_one_at_a_time = threading.Lock()


def render(chart: Chart) -> dict[Format, bytes]:
    """Both formats, from one layout: that takes longer than drawing either."""
    with _one_at_a_time, matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, png, svg = _figure(chart), io.BytesIO(), io.BytesIO()
        canvas = FigureCanvasAgg(figure)
        canvas.print_png(png, pil_kwargs={"compress_level": 3})  # type: ignore[no-untyped-call]
        figure.set_layout_engine(None)
        figure.savefig(svg, format="svg", metadata={"Date": None})
        return {"svg": svg.getvalue(), "png": png.getvalue()}


def _figure(chart: Chart) -> Figure:
    columns = 1 if chart.narrow else min(len(chart.panels), 2)
    rows = math.ceil(len(chart.panels) / columns)
    size = (
        (NARROW_INCHES, 1.9 + 2.3 * rows)
        if chart.narrow
        else (4.6 + 2.8 * columns, 1.3 + 3.3 * rows)
    )
    figure = Figure(figsize=size, dpi=DPI * (1.5 if chart.narrow else 1), layout="constrained")
    figure.suptitle(chart.title, fontsize=12, fontweight="bold", wrap=True)
    legend: dict[str, Any] = {}
    for position, panel in enumerate(chart.panels, 1):
        axes = figure.add_subplot(rows, columns, position)
        legend = legend | _fill(axes, panel)
        if chart.narrow:
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    if chart.subtitle:
        lines = textwrap.fill(chart.subtitle, NARROW_LETTERS, max_lines=3, placeholder="…")
        place = blended_transform_factory(figure.transFigure, figure.axes[0].transAxes)
        lift = (0, 24 if chart.panels[0].title else 8)
        figure.axes[0].annotate(
            lines, (0.5, 1), lift, place, "offset points", ha="center", va="bottom", color="#555555"
        )
    if legend:
        labels = [_shortened(label) for label in legend]
        fitting = int(figure.get_figwidth() / (0.65 + 0.072 * max(map(len, labels)))) or 1
        across = math.ceil(len(labels) / math.ceil(len(labels) / fitting))
        figure.legend(legend.values(), labels, loc="outside lower center", ncols=across)
    return figure


def _fill(axes: Axes, panel: Panel) -> dict[str, Any]:
    """Draw a panel, and return what stands for each label in the legend."""
    legend = {}
    boxes = [mark for mark in panel.marks if isinstance(mark, Box)]
    for position, box in enumerate(boxes):
        _box(axes, box, position)
    # The theory, in black, goes on top and comes last in the legend.
    for mark in sorted(panel.marks, key=lambda mark: mark.colour is None):
        if not isinstance(mark, Box):
            artist = _mark(axes, mark, panel.y_log)
            if mark.label:
                legend[mark.label] = artist
    for axis, log, name in (
        (axes.xaxis, panel.x_log, "xscale"),
        (axes.yaxis, panel.y_log, "yscale"),
    ):
        low, high = axis.get_minpos(), axis.get_data_interval()[1]
        if log and 0 < low <= high < math.inf:
            axes.set(**{name: "log"})
            if high < 100 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(FuncFormatter(_log_tick))
            axis.set_minor_locator(NullLocator())  # They would take a fifth of the drawing time.
    if boxes:
        axes.set_yticks(range(len(boxes)), [_shortened(box.name) for box in boxes])
        axes.set_ylim(len(boxes) - 0.5, -0.5)
    elif panel.y_range != (None, None):
        axes.set_ylim(*panel.y_range)
    if panel.x_from is not None and panel.x_from < axes.get_xlim()[1] / 2:
        axes.set_xlim(left=panel.x_from)
    if panel.y_shares:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if panel.x_ticks:
        axes.set_xticks(list(panel.x_ticks), list(panel.x_ticks.values()))
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, title=_shortened(panel.title or "", 60))
    return legend


def _mark(axes: Axes, mark: Line | Rule | Band | Bars, positive: bool) -> Any:
    colour = _colour(mark)
    if isinstance(mark, Rule):
        across = axes.axhline if mark.axis == "y" else axes.axvline
        return across(mark.value, color=colour, linestyle="--", linewidth=1)
    if isinstance(mark, Band):
        x, low, high = map(_floats, (mark.x, mark.low, mark.high))
        return axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    x, y = _floats(mark.series["x"]), _floats(mark.series["y"])
    if isinstance(mark, Bars):
        return axes.bar(x, np.nan_to_num(y), mark.width, color=colour)
    if positive:
        y[y <= 0] = np.nan
    error = 1.96 * np.nan_to_num(_floats(mark.series["standard_error"]))
    if mark.style == "points":
        return axes.errorbar(x, y, error, fmt="o", color=colour, markersize=3.5, capsize=2)
    if error.any():
        # A band that reaches 0 would stretch a log axis without end.
        low = np.maximum(y - error, y / 10) if positive else y - error
        axes.fill_between(x, low, y + error, color=colour, alpha=0.18, linewidth=0)
    broken = mark.style in ("dashed", "dotted")
    return axes.plot(
        x,
        y,
        color=colour,
        linestyle=mark.style if broken else "solid",
        linewidth={"dashed": 1, "dotted": 3}.get(mark.style, 1.6),
        drawstyle="steps-post" if mark.style == "steps" else "default",
        marker="o" if np.isfinite(y).sum() == 1 else "",
    )[0]


def _box(axes: Axes, box: Box, position: int) -> None:
    low, first, median, third, high = _floats(box.quantiles)
    axes.plot([low, high], [position] * 2, color=INK, linewidth=1, marker="|", zorder=1)
    axes.fill_betweenx([position - 0.25, position + 0.25], first, third, color=_colour(box))
    axes.plot([median] * 2, [position - 0.25, position + 0.25], color=INK, linewidth=1.6)


def _colour(mark: Mark) -> str:
    return INK if mark.colour is None else PALETTE[mark.colour % len(PALETTE)]


def _floats(values: Numbers) -> Floats:
    return np.array(values, dtype=np.float64)


def _shortened(text: str, longest: int = LONGEST_LABEL) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _log_tick(value: float, _: int) -> str:
    if 0.99e-3 <= value <= 1.01e5:
        return f"{value:,g}"
    digit, power = f"{value:.0e}".split("e")
    return ("" if digit == "1" else f"{digit}×") + "10" + str(int(power)).translate(SUPERSCRIPTS)
