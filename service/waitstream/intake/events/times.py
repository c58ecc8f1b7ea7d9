"""An event's time, which must be a moment and not only a place in an order."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import polars as pl

from waitstream.events.columns import SHORT
from waitstream.intake.cells.dates import LOCAL, has_clock, read_moment
from waitstream.intake.cells.times import NOTHING, Reading, TimeReader
from waitstream.intake.chunks import Cells, Chunk, as_list
from waitstream.intake.formats.series import PolarsText
from waitstream.intake.options import ReadOptions
from waitstream.intake.wording import EMPTY_WORDS, quote
from waitstream.stats.fields import Fault, Floats
from waitstream.stats.results import DataWarning

_EARLIEST, _LATEST = 1e8, 1e11
"""Seconds since 1970: the years 1973 to 5138. Within them, a number's size tells its unit."""
_MANY_MIDNIGHTS = 10
_DATES_MISLEAD = "an outcome at midnight comes before that day's exposure, and is not counted"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EMPTY = sorted(EMPTY_WORDS)


class EventTimeReader(TimeReader):
    """A cell may be empty. Times without a zone are in UTC, and numbers are Unix times."""

    def __init__(self, options: ReadOptions) -> None:
        super().__init__("time", options)
        self._empty: list[Any] = []
        self._lacks_zone = self._are_midnights = False

    def add(self, cells: Cells | None, chunk: Chunk) -> None:
        cells, empty = _filled([None] * chunk.size if cells is None else cells)
        self._empty.append(empty)
        if empty.all():
            cells = np.full(len(empty), _EARLIEST)
        self.feed(cells, chunk)
        self._lacks_zone |= LOCAL in self._kinds
        self._kinds.clear()  # Every kind gives seconds since 1970, so they can be mixed.

    def column(self) -> pl.Series:
        """Microseconds since 1970, and null where there is no time."""
        seconds = self.finish()
        for _ in ("milliseconds", "microseconds", "nanoseconds"):
            seconds = np.where(seconds >= _LATEST, seconds / 1000, seconds)
        empty = np.concatenate([np.empty(0, bool), *self._empty])
        usable = (seconds >= _EARLIEST) & (seconds < _LATEST)
        self.reject(
            ~usable & ~np.isnan(seconds) & ~empty,
            lambda _: "must be a date with its time, or a Unix time, from 1973 on",
        )
        given = seconds[usable & ~empty]
        self._are_midnights = len(given) >= _MANY_MIDNIGHTS and not np.any(given % 86400)
        times = pl.Series("time", np.rint(np.where(usable, seconds, 0) * 1e6).astype(np.int64))
        return times.scatter(np.flatnonzero(empty), None) if empty.any() else times

    def faults(self) -> list[Fault]:
        """An empty cell borrowed its neighbour's time, but not that neighbour's fault."""
        empty = np.concatenate([np.empty(0, bool), *self._empty])
        return [replace(f, positions=f.positions[~empty[f.positions]]) for f in super().faults()]

    def notices(self) -> list[DataWarning]:
        found = {}
        if self._lacks_zone:
            found["times_without_zone"] = "Times without a zone were taken as UTC."
        if self._are_midnights:
            found["times_at_midnight"] = f"These look like dates with no time: {_DATES_MISLEAD}."
        return [DataWarning(code=code, message=message) for code, message in found.items()]

    def _read(self, cell: Any, chunk: Chunk) -> Reading:
        reading = super()._read(cell, chunk)
        return NOTHING if reading[0] == LOCAL and not has_clock(str(cell)) else reading

    def _complaint(self, cell: Any) -> str:
        if read_moment(text := str(cell).strip()) and not has_clock(text):
            return f"{quote(text)} needs its time of day, since {_DATES_MISLEAD}"
        return super()._complaint(cell)

    def _are_alike(self, one: Floats, other: Floats) -> bool:
        return np.array_equal(one, other, equal_nan=True)


def _zoned(cells: list[Any]) -> Floats | None:
    """Seconds since 1970, if all are ISO times with a zone, as SDKs send them."""
    try:
        return np.array([(datetime.fromisoformat(cell) - _EPOCH).total_seconds() for cell in cells])
    except (TypeError, ValueError):
        return None


def _filled(cells: Cells) -> tuple[Cells, Any]:
    """The cells with another's time in each empty one, and which those are."""
    if isinstance(cells, np.ndarray):
        empty = cells != cells
        return np.where(empty, _EARLIEST, cells), empty
    if not isinstance(cells, PolarsText):
        given = as_list(cells)
        if len(given) <= SHORT and (seconds := _zoned(given)) is not None:
            return seconds, np.zeros(len(given), bool)
        try:
            cells = PolarsText(pl.Series(given, dtype=pl.String, strict=True))
        except (TypeError, OverflowError, UnicodeError, pl.exceptions.PolarsError):
            empty = np.array(
                [c is None or c != c or str(c).strip().lower() in _EMPTY for c in given]
            )
            return [
                _EARLIEST if gap else cell for cell, gap in zip(given, empty, strict=True)
            ], empty
    series = cells.series
    if not series.has_nulls() and series.str.len_bytes().gt(9).all():
        return cells, np.zeros(len(series), bool)
    gaps = series.str.strip_chars().str.to_lowercase().is_in(_EMPTY).fill_null(True)
    series = series.set(gaps, None).fill_null(strategy="forward").fill_null(strategy="backward")
    return PolarsText(series), gaps.to_numpy()
