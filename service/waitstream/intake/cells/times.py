"""A column of times, as numbers that sort in the same order."""

import math
import re
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.intake.cells.column import ColumnReader, Undecided
from waitstream.intake.cells.dates import ORDERS, read_moment
from waitstream.intake.cells.spelling import read_number
from waitstream.intake.chunks import Cells, Chunk, TextColumn, distinct, joined
from waitstream.intake.options import ReadOptions
from waitstream.intake.wording import is_empty, quote

_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?")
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
        plain = cells.moments() if isinstance(cells, TextColumn) else None
        if isinstance(cells, np.ndarray) and np.isfinite(cells).all():
            plain = "number", cells.astype(np.float64)
        if plain is not None and len(cells):
            self._kinds.setdefault(plain[0], (self.size, cells[0]))
            for parts in self._readings.values():
                parts.append(plain[1])
            return np.empty(0)
        texts, places = distinct(cells)
        readings = [self._read(text, chunk) for text in texts]
        table = np.array([values for _, values in readings]).reshape(-1, len(ORDERS))
        table = table[:, [ORDERS.index(order) for order in self._orders]]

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
        choices = [f"`date_order={order}` ({_ORDER_WORDS[order]})" for order in fitting or ORDERS]
        if not fitting:
            message = "no one order of day and month fits all dates, such as"
            advice = f"Write them all alike. To list the odd ones, set {' or '.join(choices)}."
            raise Undecided(position, f"{message} {quote(text)}. {advice}")
        values, *others = fitting.values()
        if not all(self._are_alike(values, other) for other in others):
            message = f"the date {quote(text)} is ambiguous. Set {' or '.join(choices)}."
            raise Undecided(position, message)
        return values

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
            return f"{quote(cell)} is ambiguous; set `decimal=point` or `decimal=comma`"
        order = self._options.date_order
        how = f" with the {_ORDER_WORDS[order]}" if order else ""
        return f"{quote(cell)} is not a number or a date{how}, such as 2026-03-04 15:30"


def _ranks(values: NDArray[Any]) -> NDArray[Any]:
    return np.unique(values, return_inverse=True)[1]
