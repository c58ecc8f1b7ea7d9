"""Columns of times: sort keys for the option `time`, and the moments of events and exposures."""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np
import polars as pl

from waitstream.events.columns import SHORT
from waitstream.intake.cells.column import ColumnReader, Example, Undecided, first_rows
from waitstream.intake.cells.dates import LOCAL, ORDERS, ZONED, has_clock, read_moment
from waitstream.intake.cells.numbers import read_number
from waitstream.intake.chunks import Cells, Chunk, Positions, distinct, seconds_of
from waitstream.intake.options import ReadOptions
from waitstream.intake.wording import EMPTY_WORDS, is_empty, quote
from waitstream.reading_options import option
from waitstream.stats.fields import Floats
from waitstream.stats.results import DataWarning

_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NUMERAL = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?")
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
_NUMBER, _GAP, _UNREADABLE = "number", "gap", "unreadable"
"""Kinds of cell, beside those of `read_moment`."""
_NO_TIME = (math.nan,) * len(ORDERS)


class TimeReader(ColumnReader):
    """Gives each row a number to sort by: seconds for a date, and NaN for a bad or empty cell.

    A date such as 03/04/2026 is read in every order of day and month, until `finish` chooses one.
    """

    def __init__(self, name: str, options: ReadOptions, *, required: bool = True) -> None:
        super().__init__(name)
        self._options, self._required = options, required
        self._orders = (options.date_order,) if options.date_order else ORDERS
        self._kinds: dict[str, Example] = {}
        self._first_doubt: Example | None = None
        self._doubts: list[tuple[Positions, Floats]] = []
        """The rows whose date depends on the order, and their seconds under each order."""

    def convert(self, cells: Cells, chunk: Chunk) -> Floats:
        if not len(cells):
            return np.empty(0)
        if (plain := _plain_times(cells)) is None:
            return self._one_by_one(cells, chunk)
        kind, seconds = plain
        gaps = np.isnan(seconds)
        self._reject_gaps(gaps)
        if not gaps[row := int(gaps.argmin())]:
            self._kinds.setdefault(kind, (self.size + row, cells[row]))
        return self._in_utc(seconds) if kind == LOCAL else seconds

    def _one_by_one(self, cells: Cells, chunk: Chunk) -> Floats:
        texts, places = distinct(cells)
        names, readings = zip(*(self._read(text, chunk) for text in texts), strict=True)
        kinds, firsts = np.array(names), first_rows(places)
        table = np.array(readings)[:, [ORDERS.index(order) for order in self._orders]]
        table[kinds == LOCAL] = self._in_utc(table[kinds == LOCAL])

        def example(place: int) -> Example:
            return self.size + firsts[place], texts[place]

        for kind in set(names) - {_GAP, _UNREADABLE}:
            self._kinds.setdefault(kind, example(names.index(kind)))
        timeless = np.isnan(table).all(axis=1)
        self._reject_gaps((kinds == _GAP)[places])
        bad = timeless & (kinds != _GAP)
        self.reject(bad[places], lambda i: self._complaint(texts[places[i]]))
        doubtful = (table != table[:, :1]).any(axis=1) & ~timeless
        if doubtful.any():
            self._first_doubt = self._first_doubt or example(int(doubtful.argmax()))
            rows = np.flatnonzero(doubtful[places])
            self._doubts.append((self.size + rows, table[places[rows]]))
        seconds: Floats = table[places, 0]
        return seconds

    def _reject_gaps(self, gaps: Any) -> None:
        if self._required:
            self.reject(gaps, lambda _: "is empty, so the row has no place in time")

    def finish(self) -> Floats:
        seconds: Floats = super().finish()
        if len(self._kinds) > 1:
            (_, one), (position, other) = sorted(self._kinds.values())[:2]
            raise Undecided(
                position,
                f"{quote(other)} and {quote(one)} are different kinds of time, which cannot be "
                "put in order. Write them all alike, with a time zone or without.",
            )
        if self._first_doubt is None:
            return seconds
        rows, table = map(np.concatenate, zip(*self._doubts, strict=True))
        fitting = {}
        for order, dates in zip(ORDERS, table.T, strict=True):
            if not np.isnan(dates).any():
                fitting[order] = seconds.copy()
                fitting[order][rows] = dates
        position, text = self._first_doubt
        choices = (f"{self.advise('date_order', o)} ({_ORDER_WORDS[o]})" for o in fitting or ORDERS)
        if not fitting:
            message = "no one order of day and month fits all dates, such as"
            advice = f"Write them all alike. To list the odd ones, set {' or '.join(choices)}."
            raise Undecided(position, f"{message} {quote(text)}. {advice}")
        seconds, *others = fitting.values()
        if not all(self._are_alike(seconds, other) for other in others):
            message = f"the date {quote(text)} is ambiguous. Set {' or '.join(choices)}."
            raise Undecided(position, message)
        return seconds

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

    def _are_alike(self, one: Floats, other: Floats) -> bool:
        """A doubt about dates matters only if it changes the order of the rows."""
        ranks = [np.unique(each, return_inverse=True)[1] for each in (one, other)]
        return np.array_equal(ranks[0], ranks[1])

    def _read(self, cell: Any, chunk: Chunk) -> tuple[str, tuple[float, ...]]:
        """The cell's kind, and its value under each of `ORDERS`: NaN where it has none."""
        if cell is None or is_empty(str(cell)):
            return _GAP, _NO_TIME
        if isinstance(cell, datetime | date | time):
            cell = cell.isoformat()
        if isinstance(cell, timedelta):
            cell = cell.total_seconds()
        if isinstance(cell, str):
            if not _NUMERAL.fullmatch(text := cell.strip()):
                return read_moment(text) or (_UNREADABLE, _NO_TIME)
            cell = self._number(text, chunk)
        if isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e300:
            return _NUMBER, (float(cell),) * len(ORDERS)
        return _UNREADABLE, _NO_TIME

    def _number(self, text: str, chunk: Chunk) -> float | None:
        """None if nothing says whether its sign is a decimal mark."""
        if (spelled := read_number(text)) is None:
            return None
        decimal = self._options.decimal or ("point" if chunk.point_is_decimal else None)
        if spelled.otherwise is None or spelled.mark == decimal:
            return spelled.value
        return spelled.otherwise if self._options.decimal else None

    def _complaint(self, cell: Any) -> str:
        if isinstance(cell, str) and _NUMERAL.fullmatch(cell.strip()):
            marks = f"{self.advise('decimal', 'point')} or {self.advise('decimal', 'comma')}"
            return f"{quote(cell)} is ambiguous; set {marks}"
        order = self._options.date_order
        how = f" with the {_ORDER_WORDS[order]}" if order else ""
        return f"{quote(cell)} is not a number or a date{how}, such as 2026-03-04 15:30"


class MomentReader(TimeReader):
    """Gives microseconds since 1970, and 0 for a bad or empty cell. A date is that day's start."""

    def __init__(self, name: str, options: ReadOptions, *, required: bool = False) -> None:
        super().__init__(name, options, required=required)
        self.has_bare_dates = False

    def finish(self) -> Floats:
        if LOCAL in self._kinds and self._options.time_zone is UTC:
            message = (
                f"Times without a zone were taken as UTC; {option('time_zone')} names another."
            )
            self.warnings.append(DataWarning(code="times_without_zone", message=message))
        self._kinds.clear()  # Every kind gives seconds since 1970, so they can be mixed.
        seconds = super().finish()
        for _ in ("milliseconds", "microseconds", "nanoseconds"):
            seconds = np.where(seconds >= _LATEST, seconds / 1000, seconds)
        usable = (seconds >= _EARLIEST) & (seconds < _LATEST)
        self.reject(
            ~usable & ~np.isnan(seconds),
            lambda _: "must be a date, a date with its time, or a Unix time, from 1973 on",
        )
        return np.rint(np.where(usable, seconds, 0) * 1e6)

    def _read(self, cell: Any, chunk: Chunk) -> tuple[str, tuple[float, ...]]:
        kind, seconds = super()._read(cell, chunk)
        if kind == LOCAL and not self.has_bare_dates:
            self.has_bare_dates = not has_clock(str(cell))
        return kind, seconds

    def _are_alike(self, one: Floats, other: Floats) -> bool:
        return np.array_equal(one, other, equal_nan=True)


def _plain_times(cells: Cells) -> tuple[str, Floats] | None:
    """The fast path, for numbers or ISO times: their kind, and their values with NaN for a gap."""
    if isinstance(cells, np.ndarray):
        if cells.dtype.kind == "M":
            return LOCAL, seconds_of(cells)
        return None if np.isinf(cells).any() else (_NUMBER, cells.astype(np.float64))
    if isinstance(cells, list):
        if len(cells) <= SHORT:  # An SDK's batch has zones, and is too short for Polars to pay.
            with suppress(TypeError, ValueError):
                moments = map(datetime.fromisoformat, cells)
                return ZONED, np.array([(moment - _EPOCH).total_seconds() for moment in moments])
        try:
            cells = pl.Series(cells, dtype=pl.String, strict=True)
        except (TypeError, OverflowError, UnicodeError, pl.exceptions.PolarsError):
            return None
    if (found := _parsed_text(cells)) is not None:
        return found
    gaps = cells.str.strip_chars().str.to_lowercase().is_in(_EMPTY)
    return _parsed_text(cells.set(gaps, None)) if gaps.any() else None


def _parsed_text(text: pl.Series) -> tuple[str, Floats] | None:
    first = next(iter(text.drop_nulls().head(1)), "")
    if not re.match(_ISO, first):
        whole = text.cast(pl.Int64, strict=False)
        is_whole = whole.null_count() == text.null_count()
        return (_NUMBER, whole.to_numpy().astype(np.float64)) if is_whole else None
    for kind, ending, zone in ((LOCAL, "$", ""), (ZONED, r"(Z|[-+]\d\d:\d\d)$", "%#z")):
        if re.match(_ISO + ending, first) and text.str.contains(_ISO + ending).all():
            layout = _fixed_layout(first, text)
            seconds = None if layout is None else _seconds(text, layout)
            if seconds is None:
                spaced = text.str.replace("T", " ", literal=True)
                seconds = _seconds(spaced, "%Y-%m-%d %H:%M:%S%.f" + zone)
            return None if seconds is None else (kind, seconds)
    return None


def _fixed_layout(first: str, text: pl.Series) -> str | None:
    """A layout of fixed width, in UTC, is parsed five times as fast as a general one."""
    found = _FIXED_WIDTH.fullmatch(first)
    if found is None or not (text.str.len_bytes() == len(first)).all():
        return None
    separator, fraction, zone = found.groups("")
    return f"%Y-%m-%d{separator}%H:%M:%S{fraction and f'.%{len(fraction)}f'}{zone}"


def _seconds(text: pl.Series, layout: str) -> Floats | None:
    times = text.str.to_datetime(layout, time_unit="us", strict=False, cache=False)
    return None if times.null_count() > text.null_count() else times.dt.epoch("us").to_numpy() / 1e6
