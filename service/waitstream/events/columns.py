"""From polars columns to numpy arrays.

Polars hands any expression to another thread. That costs about 0.1 ms, which is more than Python
takes over a short column. An SDK's batch is short, and needs dozens of these.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.stats.fields import Ints

SHORT = 1000
_FEW = 12
_NULL = pl.Series([None], dtype=pl.String)


def present(column: pl.Series) -> NDArray[np.bool_]:
    """Where it is not null."""
    empty = column.null_count()
    if empty in (0, len(column)):
        return np.full(len(column), not empty)
    if len(column) <= SHORT:
        return np.array([cell is not None for cell in column.to_list()])
    return column.is_not_null().to_numpy()


def nulls(count: int) -> pl.Series:
    """An empty column of text."""
    return _NULL.new_from_index(0, count)


def rows_where(frame: pl.DataFrame, chosen: NDArray[np.bool_]) -> pl.DataFrame:
    """As `filter`, but on this thread, and at no cost if all or none are chosen."""
    if (count := int(np.count_nonzero(chosen))) in (0, len(frame)):
        return frame.slice(0, count)
    mask = pl.Series(chosen)
    return pl.DataFrame([column.filter(mask) for column in frame.get_columns()])


def numbers(column: pl.Series) -> Ints:
    """With 0 for a null."""
    return (column.fill_null(0) if column.null_count() else column).to_numpy()


def distinct(column: pl.Series) -> tuple[list[str], Ints]:
    """Its different texts, and each row's place among them. A null comes after the last."""
    if len(column) <= SHORT:
        cells = column.to_list()
        texts = [text for text in dict.fromkeys(cells) if text is not None]
        places = {text: place for place, text in enumerate([*texts, None])}
        return texts, np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
    values = column.drop_nulls().unique()
    if len(values) <= _FEW:  # Comparing takes a twentieth of the time of hashing.
        texts, found = values.to_list(), np.full(len(column), len(values), np.int8)
        for place, text in enumerate(texts):
            found -= column.eq_missing(text).to_numpy() * np.int8(len(texts) - place)
        return texts, found.astype(np.int64)
    codes = column.cast(pl.Enum(values)).to_physical().cast(pl.Int64)
    return values.to_list(), codes.fill_null(len(values)).to_numpy()
