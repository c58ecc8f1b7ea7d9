"""All the figures of some results, drawn side by side where there are processes for it."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import TYPE_CHECKING

from waitstream.studies.charts import Chart
from waitstream.studies.registry import STUDIES
from waitstream.studies.results import Results

if TYPE_CHECKING:
    from waitstream.studies.drawing import Format

FEW_FIGURES = 2
"""So few are drawn before other processes would have started."""


def draw_all(
    results: Results, executor: Executor | None = None
) -> Iterator[tuple[str, "dict[Format, bytes]"]]:
    """Each figure's name, and its file in each format."""
    charts = {
        name: chart
        for study, result in results.items()
        for name, chart in STUDIES[study].charts(result).items()
    }
    if executor is None or len(charts) <= FEW_FIGURES:
        return zip(charts, map(_render, charts.values()), strict=True)
    return zip(charts, executor.map(_render, charts.values()), strict=True)


def _render(chart: Chart) -> "dict[Format, bytes]":
    from waitstream.studies.drawing import render  # Only a process that draws loads matplotlib.

    return render(chart)
