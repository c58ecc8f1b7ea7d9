"""Figures as plain data. Studies describe them, and only `drawing` knows matplotlib.

All text is shown as it is. A `colour` is a position in the palette, and None is black.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from waitstream.studies.results import Series

Numbers = Sequence[float | None]


@dataclass(frozen=True)
class Line:
    """A series with its 95% errors: as a band, or as bars on `points`. Theory is `dashed`."""

    series: Series
    label: str | None = None
    colour: int | None = None
    style: Literal["solid", "dashed", "dotted", "points", "steps"] = "solid"


@dataclass(frozen=True)
class Rule:
    """A dashed line across the panel, at a value of one axis."""

    value: float
    label: str | None = None
    colour: int | None = None
    axis: Literal["x", "y"] = "y"


@dataclass(frozen=True)
class Band:
    x: Numbers
    low: Numbers
    high: Numbers
    label: str | None = None
    colour: int | None = None


@dataclass(frozen=True)
class Bars:
    series: Series
    width: float
    label: str | None = None
    colour: int | None = None


@dataclass(frozen=True)
class Box:
    """Five quantiles, from whisker to whisker. A panel's boxes lie one above another."""

    quantiles: Numbers
    name: str
    colour: int | None = None


Mark = Line | Rule | Band | Bars | Box


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    title: str | None = None
    x_log: bool = False
    y_log: bool = False
    y_range: tuple[float | None, float | None] = (None, None)
    x_from: float | None = None
    x_ticks: Mapping[float, str] | None = None
    y_shares: bool = False
    """Whether to write y as percentages."""


@dataclass(frozen=True)
class Chart:
    """Panels, two to a row, with one legend for them all."""

    title: str
    panels: Sequence[Panel]
    subtitle: str | None = None
    narrow: bool = False
    """One panel to a row, at a width whose text can be read on a phone."""
