"""Running sums that work on one row of floats or on a batch of arrays.

A formula written with these is written once. A single row then skips numpy's fixed cost, which is
many times the arithmetic. Sums add in row order from the carried total, so every batching of the
same rows gives the same bits.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from waitstream.stats.fields import row_count

Values: TypeAlias = Any
"""A float for one row, or an array for a batch."""

_FAR_TAIL, _SQRT_HALF = -30.0, math.sqrt(0.5)


@dataclass(frozen=True, slots=True)
class Operations:
    """The arithmetic for one row (`ONE_ROW`) or for a batch (`BATCH`)."""

    sum: Callable[[float, Values], Values]
    """From the carried total and each row's term, the total after each row."""
    sums: Callable[[Mapping[str, Any], Mapping[str, Values]], dict[str, Values]]
    """`sum` for several named quantities at once."""
    count: Callable[[float, Values], Values]
    """From the rows before the batch and any of its columns, the count after each row."""
    peak: Callable[[float, Values], Values]
    """From the carried maximum and each row's value, the maximum after each. NaN is ignored."""
    before: Callable[[float, Values], Values]
    """From the carried value and the value after each row, the value before each row."""
    first: Callable[[Values], float]
    last: Callable[[Values], float]
    largest: Callable[[Values], float]
    where: Callable[[Values, Values, Values], Values]
    maximum: Callable[[Values, Values], Values]
    minimum: Callable[[Values, Values], Values]
    clip: Callable[[Values, Values, Values], Values]
    copysign: Callable[[Values, Values], Values]
    log: Callable[[Values], Values]
    log1p: Callable[[Values], Values]
    exp: Callable[[Values], Values]

    def ratio(self, top: Values, bottom: Values) -> Values:
        """top / bottom, and 0 where bottom is 0."""
        return top / self.where(bottom == 0, math.inf, bottom)


def _running_sum(start: float, terms: Values) -> Values:
    totals = np.array(terms, dtype=np.float64)
    totals[0] += start
    return totals.cumsum(out=totals)


def _running_sums(starts: Mapping[str, float], terms: Mapping[str, Values]) -> dict[str, Values]:
    # Each addition waits for the one before it, so a complex sum does two in the time of one.
    # For nine sums of 10,000 rows that saves a third.
    pairs = np.zeros(((len(terms) + 1) // 2, row_count(terms)), np.complex128)
    halves = (half for pair in pairs for half in (pair.real, pair.imag))
    totals = dict(zip(terms, halves, strict=False))
    for name, values in totals.items():
        values[:] = terms[name]
        values[0] += starts[name]
    pairs.cumsum(axis=1, out=pairs)
    return totals


def _running_peak(start: float, values: Values) -> Values:
    peaks = np.fmax(values, start)
    return peaks if peaks.max() == start else np.fmax.accumulate(peaks, out=peaks)


def log_normal_cdf(u: Values) -> Values:
    """log Φ. The plain formula is much quicker than scipy's, which only the far tail needs."""
    if isinstance(u, float) and u > _FAR_TAIL:
        return math.log(math.erfc(u * -_SQRT_HALF) / 2)
    from scipy.special import erfc, log_ndtr

    return np.log(erfc(u * -_SQRT_HALF) / 2) if np.min(u) > _FAR_TAIL else log_ndtr(u)


ONE_ROW = Operations(
    sum=lambda start, term: start + term,
    sums=lambda starts, terms: {name: starts[name] + term for name, term in terms.items()},
    count=lambda rows, _: rows + 1,
    peak=lambda start, value: value if value > start else start,
    before=lambda start, _: start,
    first=float,
    last=float,
    largest=float,
    where=lambda condition, yes, no: yes if condition else no,
    maximum=lambda value, floor: floor if floor > value else value,
    minimum=lambda value, ceiling: ceiling if ceiling < value else value,
    clip=lambda value, low, high: high if value > high else low if value < low else value,
    copysign=math.copysign,
    log=math.log,
    log1p=math.log1p,
    exp=math.exp,
)

BATCH = Operations(
    sum=_running_sum,
    sums=_running_sums,
    count=lambda rows, values: np.arange(rows + 1, rows + 1 + len(values), dtype=np.float64),
    peak=_running_peak,
    before=lambda start, values: np.concatenate(([start], values[:-1])),
    first=lambda values: float(values[0]),
    last=lambda values: float(values[-1]),
    largest=lambda values: float(np.max(values)),
    where=np.where,
    maximum=np.maximum,
    minimum=np.minimum,
    clip=lambda values, low, high: np.minimum(np.maximum(values, low), high),
    copysign=np.copysign,
    log=np.log,
    log1p=np.log1p,
    exp=np.exp,
)


def operations_for(values: Values) -> Operations:
    return BATCH if isinstance(values, np.ndarray) else ONE_ROW


def at(values: Values, rows: Any) -> Values:
    """The values at some rows. A number stands for every row."""
    return values[rows] if isinstance(values, np.ndarray) else values


def first_true(truths: Values) -> int | None:
    """The position of the first row for which something is true."""
    if not isinstance(truths, np.ndarray):
        return 0 if truths else None
    position = int(truths.argmax())
    return position if truths[position] else None


def finite(value: float | None) -> float | None:
    """The value as JSON may hold it."""
    return value if value is not None and math.isfinite(value) else None


quietly = np.errstate(over="ignore", under="ignore")
"""A decorator that silences numpy's overflow warnings, for code that clips its results."""
