"""Columns of times: as numbers that put rows in order, or as moments."""

import math
import re
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.events.columns import SHORT
from waitstream.intake.cells.column import ColumnReader, Undecided
from waitstream.intake.cells.dates import LOCAL, ORDERS, ZONED, has_clock, read_moment
from waitstream.intake.cells.numbers import read_number
from waitstream.intake.chunks import Cells, Chunk, as_list, distinct, joined
from waitstream.intake.options import ReadOptions
from waitstream.intake.wording import EMPTY_WORDS, is_empty, quote
from waitstream.reading_options import option
from waitstream.stats.fields import Fault, Floats, faults_where
from waitstream.stats.results import DataWarning

_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?")
_ISO = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,6})?"
_FIXED_WIDTH = re.compile(r".{10}(.).{8}(?:\.(\d{3}|\d{6}))?(Z|\+00:00)?")
_EARLIEST, _LATEST = 1e8, 1e11
"""Seconds since 1970: the years 1973 to 5138. Within them, a number's size tells its unit."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EMPTY = sorted(EMPTY_WORDS)
TIME_NAMES = frozenset(
    ["time", "timestamp", "ts", "date", "datetime", "eventtime", "createdat"]
    + [f"event_{word}" for word in ("time", "timestamp", "date")]
    + [f"{verb}_at" for verb in ("created", "occurred", "exposed", "sent", "received")]
)
"""The usual names of a column that says when something happened."""
Reading = tuple[str, tuple[float, ...]]
"""A kind of time, and its value under each of `ORDERS`: NaN where it has none."""
NOTHING: Reading = ("", (math.nan,) * len(ORDERS))


class TimeReader(ColumnReader):
    """Reads dates in every order of day and month, and keeps the order that fits the most."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        super().__init__(name)
        self._options = options
        self._orders = (options.date_order,) if options.date_order else ORDERS
        self._readings: dict[str, list[NDArray[Any]]] = {order: [] for order in self._orders}
        self._kinds: dict[str, tuple[int, Any]] = {}
        self._doubts: list[tuple[int, Any]] = []
        self._unreadable = 0

    def convert(self, cells: Cells, chunk: Chunk) -> NDArray[Any]:
        plain = _plain_times(cells) if isinstance(cells, pl.Series) else None
        if isinstance(cells, np.ndarray) and np.isfinite(cells).all():
            plain = "number", cells.astype(np.float64)
        if plain is not None and len(cells):
            self._kinds.setdefault(plain[0], (self.size, cells[0]))
            seconds = self._in_utc(plain[1]) if plain[0] == LOCAL else plain[1]
            for parts in self._readings.values():
                parts.append(seconds)
            return np.empty(0)
        texts, places = distinct(cells)
        readings = [self._read(text, chunk) for text in texts]
        table = np.array([values for _, values in readings]).reshape(-1, len(ORDERS))
        table = table[:, [ORDERS.index(order) for order in self._orders]]
        is_local = np.array([kind == LOCAL for kind, _ in readings], bool)
        table[is_local] = self._in_utc(table[is_local])

        def first(flags: Any) -> tuple[int, Any]:
            position = int(np.asarray(flags)[places].argmax())
            return self.size + position, texts[places[position]]

        for kind in {kind for kind, _ in readings if kind} - self._kinds.keys():
            self._kinds[kind] = first([other == kind for other, _ in readings])
        unreadable = np.isnan(table).all(axis=1)
        self._unreadable += int(unreadable[places].sum())
        self.reject(unreadable[places], lambda i: self._complaint(texts[places[i]]))
        differing = (table != table[:, :1]).any(axis=1) & ~unreadable
        if differing.any():
            self._doubts.append(first(differing))
        shared = None if differing.any() else table[places, 0]
        for column, parts in enumerate(self._readings.values()):
            parts.append(table[places, column] if shared is None else shared)
        return np.empty(0)

    def finish(self) -> NDArray[Any]:
        super().finish()
        if len(self._kinds) > 1:
            (_, one), (position, other) = sorted(self._kinds.values(), key=lambda k: k[0])[:2]
            raise Undecided(
                position,
                f"{quote(other)} and {quote(one)} are different kinds of time, which cannot be "
                "put in order. Write them all alike, with a time zone or without.",
            )
        if not self._doubts:
            values = joined(self._readings[self._orders[0]], np.float64)
            self._readings.clear()
            return values
        readings = {order: joined(parts, np.float64) for order, parts in self._readings.items()}
        fitting = {
            order: values
            for order, values in readings.items()
            if np.isnan(values).sum() == self._unreadable
        }
        position, text = self._doubts[0]
        choices = (f"{self.advise('date_order', o)} ({_ORDER_WORDS[o]})" for o in fitting or ORDERS)
        if not fitting:
            message = "no one order of day and month fits all dates, such as"
            advice = f"Write them all alike. To list the odd ones, set {' or '.join(choices)}."
            raise Undecided(position, f"{message} {quote(text)}. {advice}")
        values, *others = fitting.values()
        if not all(self._are_alike(values, other) for other in others):
            message = f"the date {quote(text)} is ambiguous. Set {' or '.join(choices)}."
            raise Undecided(position, message)
        return values

    def _in_utc(self, seconds: Floats) -> Floats:
        """Local times. Clocks change only on a quarter of an hour, so few need looking up."""
        if self._options.time_zone is UTC:
            return seconds
        known = np.nan_to_num(seconds).clip(0, _LATEST)
        quarters, places = np.unique(known // 900 * 900, return_inverse=True)
        zone = self._options.time_zone
        clocks = (datetime.fromtimestamp(each, UTC).replace(tzinfo=zone) for each in quarters)
        shifts = np.array([clock.timestamp() for clock in clocks]) - quarters
        shifted: Floats = seconds + shifts[places].reshape(seconds.shape)
        return shifted

    def _are_alike(self, one: NDArray[Any], other: NDArray[Any]) -> bool:
        """A doubt about dates matters only if it changes the order of the rows."""
        return np.array_equal(_ranks(one), _ranks(other))

    def _read(self, cell: Any, chunk: Chunk) -> Reading:
        if isinstance(cell, datetime | date | time):
            cell = cell.isoformat()
        if isinstance(cell, timedelta):
            cell = cell.total_seconds()
        if isinstance(cell, str):
            text = cell.strip()
            if not _NUMBER.fullmatch(text):
                return read_moment(text) or NOTHING
            spelled = read_number(text)
            if spelled is None:
                return NOTHING
            decimal = self._options.decimal or ("point" if chunk.point_is_decimal else None)
            if spelled.otherwise is not None and spelled.mark != decimal:
                cell = spelled.otherwise if self._options.decimal else None
            else:
                cell = spelled.value
        if isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e300:
            return "number", (float(cell),) * len(ORDERS)
        return NOTHING

    def _complaint(self, cell: Any) -> str:
        if cell is None or is_empty(str(cell)):
            return "is empty, so the row has no place in time"
        if isinstance(cell, str) and _NUMBER.fullmatch(cell.strip()):
            marks = f"{self.advise('decimal', 'point')} or {self.advise('decimal', 'comma')}"
            return f"{quote(cell)} is ambiguous; set {marks}"
        order = self._options.date_order
        how = f" with the {_ORDER_WORDS[order]}" if order else ""
        return f"{quote(cell)} is not a number or a date{how}, such as 2026-03-04 15:30"


def _ranks(values: NDArray[Any]) -> NDArray[Any]:
    return np.unique(values, return_inverse=True)[1]


class MomentReader(TimeReader):
    """Microseconds since 1970, and 0 for an empty cell. A date is that day's start."""

    def __init__(self, name: str, options: ReadOptions, *, required: bool = False) -> None:
        super().__init__(name, options)
        self._required = required
        self._empty = [np.empty(0, bool)]
        self._lacks_zone = False
        self.has_bare_dates = False

    def convert(self, cells: Cells, chunk: Chunk) -> NDArray[Any]:
        cells, empty = _filled(cells)
        self._empty.append(empty)
        nothing = super().convert(np.full(len(empty), _EARLIEST) if empty.all() else cells, chunk)
        self._lacks_zone |= LOCAL in self._kinds
        self._kinds.clear()  # Every kind gives seconds since 1970, so they can be mixed.
        return nothing

    def finish(self) -> NDArray[Any]:
        seconds = super().finish()
        for _ in ("milliseconds", "microseconds", "nanoseconds"):
            seconds = np.where(seconds >= _LATEST, seconds / 1000, seconds)
        empty = np.concatenate(self._empty)
        usable = (seconds >= _EARLIEST) & (seconds < _LATEST) & ~empty
        self.reject(
            ~usable & ~np.isnan(seconds) & ~empty,
            lambda _: "must be a date, a date with its time, or a Unix time, from 1973 on",
        )
        if self._lacks_zone and self._options.time_zone is UTC:
            message = (
                f"Times without a zone were taken as UTC; {option('time_zone')} names another."
            )
            self.warnings.append(DataWarning(code="times_without_zone", message=message))
        return np.rint(np.where(usable, seconds, 0) * 1e6)

    def faults(self) -> list[Fault]:
        """An empty cell borrowed its neighbour's time, but not that neighbour's fault."""
        empty = np.concatenate(self._empty)
        own: list[Fault] = [
            replace(f, positions=f.positions[~empty[f.positions]]) for f in super().faults()
        ]
        return own + faults_where(empty & self._required, self.name, "is empty")

    def _read(self, cell: Any, chunk: Chunk) -> Reading:
        reading = super()._read(cell, chunk)
        if reading[0] == LOCAL and not self.has_bare_dates:
            self.has_bare_dates = not has_clock(str(cell))
        return reading

    def _are_alike(self, one: Floats, other: Floats) -> bool:
        return np.array_equal(one, other, equal_nan=True)


def _plain_times(text: pl.Series) -> tuple[str, Floats] | None:
    """Their kind and their values, if all cells are whole numbers or all are ISO times."""
    if text.null_count() or text.is_empty():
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
    if not isinstance(cells, pl.Series):
        given = as_list(cells)
        if len(given) <= SHORT and (seconds := _zoned(given)) is not None:
            return seconds, np.zeros(len(given), bool)
        try:
            cells = pl.Series(given, dtype=pl.String, strict=True)
        except (TypeError, OverflowError, UnicodeError, pl.exceptions.PolarsError):
            empty = np.array(
                [c is None or c != c or str(c).strip().lower() in _EMPTY for c in given]
            )
            return [
                _EARLIEST if gap else cell for cell, gap in zip(given, empty, strict=True)
            ], empty
    series = cells
    if not series.has_nulls() and series.str.len_bytes().gt(9).all():
        return cells, np.zeros(len(series), bool)
    gaps = series.str.strip_chars().str.to_lowercase().is_in(_EMPTY).fill_null(True)
    series = series.set(gaps, None).fill_null(strategy="forward").fill_null(strategy="backward")
    return series, gaps.to_numpy()
