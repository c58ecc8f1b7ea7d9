"""Polars columns as cells."""

import re
from typing import Any

import numpy as np
import polars as pl

from waitstream.intake.cells.dates import LOCAL, ZONED
from waitstream.intake.chunks import Cells, Positions, TextColumn
from waitstream.stats.fields import Floats

_ISO = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,6})?"
_FIXED_WIDTH = re.compile(r".{10}(.).{8}(?:\.(\d{3}|\d{6}))?(Z|\+00:00)?")


class PolarsText(TextColumn):
    def __init__(self, series: pl.Series) -> None:
        self.series = series

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, position: int) -> Any:
        return self.series[position]

    def tolist(self) -> list[Any]:
        return self.series.to_list()

    def distinct(self) -> tuple[list[Any], Positions]:
        filled = self.series.fill_null("")
        values = filled.unique(maintain_order=True)
        return values.to_list(), filled.cast(pl.Enum(values)).to_physical().to_numpy()

    def holds(self, sign: str) -> bool:
        return bool(self.series.str.contains(sign, literal=True).any())

    def floats(self, decimal: str) -> Floats | None:
        text = self.series
        text = text if decimal == "." else text.str.replace(decimal, ".", literal=True)
        numbers = text.cast(pl.Float64, strict=False)
        if numbers.null_count() > self.series.null_count() or not numbers.is_finite().all():
            return None
        return numbers.to_numpy(writable=True)

    def moments(self) -> tuple[str, Floats] | None:
        text = self.series
        if text.null_count():
            return None
        whole = text.cast(pl.Int64, strict=False)
        if not whole.null_count():
            return "number", whole.to_numpy().astype(np.float64)
        for kind, ending, zone in ((LOCAL, "$", ""), (ZONED, r"(Z|[-+]\d\d:\d\d)$", "%#z")):
            if re.match(_ISO + ending, text[0]) and text.str.contains(_ISO + ending).all():
                times = _like_the_first(text)
                if times is None:
                    spaced = text.str.replace("T", " ", literal=True)
                    times = _parsed(spaced, "%Y-%m-%d %H:%M:%S%.f" + zone)
                if times is not None:
                    return kind, times.dt.epoch("us").to_numpy() / 1e6
        return None


def _like_the_first(text: pl.Series) -> pl.Series | None:
    """A layout of fixed width, in UTC, is parsed five times as fast as a general one."""
    found = _FIXED_WIDTH.fullmatch(text[0])
    if found is None or not (text.str.len_bytes() == len(text[0])).all():
        return None
    separator, fraction, zone = found.groups("")
    return _parsed(text, f"%Y-%m-%d{separator}%H:%M:%S{fraction and f'.%{len(fraction)}f'}{zone}")


def _parsed(text: pl.Series, layout: str) -> pl.Series | None:
    times = text.str.to_datetime(layout, time_unit="us", strict=False, cache=False)
    return None if times.null_count() else times


def series_cells(series: pl.Series) -> Cells:
    dtype = series.dtype
    if isinstance(dtype, pl.BaseExtension):
        return series_cells(series.ext.storage())
    if dtype in (pl.Categorical, pl.Enum):
        return PolarsText(series.cast(pl.String))
    if dtype == pl.Binary:
        try:
            text = series.cast(pl.String)
        except pl.exceptions.PolarsError:
            return series.to_list()
        # Bytes such as those of a UUID are now and then valid UTF-8.
        return series.to_list() if text.str.contains(r"[\x00-\x08]").any() else PolarsText(text)
    if dtype == pl.String:
        return PolarsText(series)
    # As text, a date cannot pass for a value.
    if isinstance(dtype, pl.Datetime):
        zone = "%:z" if dtype.time_zone else ""
        if dtype.time_zone and dtype.time_zone.startswith(("+", "-")):  # polars knows only names.
            series = series.to_physical().cast(pl.Datetime(dtype.time_unit, "UTC"))
        return PolarsText(series.dt.to_string("%Y-%m-%d %H:%M:%S%.6f" + zone))
    if dtype == pl.Date:
        return PolarsText(series.cast(pl.String))
    if dtype.is_float():
        return series.cast(pl.Float64).to_numpy()
    # As floats, the whole numbers around a gap would lose digits, which matters in ids.
    is_native = dtype == pl.Boolean or (dtype.is_integer() and "128" not in str(dtype))
    return series.to_numpy() if is_native and not series.null_count() else series.to_list()
