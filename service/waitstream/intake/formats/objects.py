"""Data that is in memory already: parsed JSON, a caller's rows or columns, or a data frame."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, repeat
from typing import Any

import narwhals as nw
import numpy as np
import polars as pl

from waitstream.analysis.names import fold_header
from waitstream.errors import InvalidObservations
from waitstream.intake.chunks import Cells, Chunk, chunk_of
from waitstream.intake.limits import Limits
from waitstream.intake.wording import quote
from waitstream.stats.results import DataWarning

_NARROW = 4
_SHAPES = 'Send one object, an array of objects, or {"columns": {"value": [1, 0]}}.'


def document_chunk(document: Any, limits: Limits, warnings: Sequence[DataWarning] = ()) -> Chunk:
    """The rows of a parsed JSON document."""
    chunk = _shaped(document, limits)
    chunk.typed, chunk.warnings = True, warnings
    return chunk


def _shaped(document: Any, limits: Limits) -> Chunk:
    if isinstance(document, list):
        return records_chunk(document, limits)
    if not isinstance(document, dict):
        raise InvalidObservations(f"The JSON holds no rows. {_SHAPES}")
    if isinstance(document.get("columns"), dict | list):
        if not isinstance(document["columns"], dict) or len(document) > 1:
            raise InvalidObservations(f'"columns" must be an object, and stand alone. {_SHAPES}')
        return columns_chunk(document["columns"])
    if isinstance(document.get("items"), list) and document.keys() <= {"items", "next"}:
        if document.get("next") is not None:
            raise InvalidObservations(
                'These rows are cut short: "next" says that they are one page of an export. Export '
                'all rows at once as CSV or NDJSON, or send the "items" of every page.'
            )
        return records_chunk(document["items"], limits)
    return records_chunk([document], limits)


def columns_chunk(columns: Mapping[Any, Any]) -> Chunk:
    names = [str(name) for name in columns]
    cells = [_cells(name, column) for name, column in zip(names, columns.values(), strict=True)]
    enforce_equal_lengths(names, list(map(len, cells)))
    return chunk_of(names, cells)


def enforce_equal_lengths(names: Sequence[str], lengths: Sequence[int]) -> None:
    for name, length in zip(names, lengths, strict=True):
        if length != lengths[0]:
            raise InvalidObservations(
                f"The column {quote(name)} has {length:,} values, but {quote(names[0])} has "
                f"{lengths[0]:,}. All columns must be equally long."
            )


def records_chunk(rows: list[Any], limits: Limits) -> Chunk:
    limits.enforce(rows=len(rows))
    if (uniform := _uniform_chunk(rows)) is not None:
        return uniform
    broken = {}
    if set(map(type, rows)) != {dict}:
        broken = {
            position: "must be an object with a key for each field"
            for position, row in enumerate(rows)
            if not isinstance(row, Mapping)
        }
        rows = [{} if position in broken else row for position, row in enumerate(rows)]
    keys = list(rows[0]) if rows else []
    if len(set(keys).union(*rows)) > len(keys):
        keys = list(dict.fromkeys(chain.from_iterable(rows)))
    limits.enforce(columns=len(keys))
    spellings = _spellings(keys, rows)

    def read(wanted: Sequence[int]) -> list[Cells]:
        return [_gather(rows, spellings[place]) for place in wanted]

    names = tuple(str(group[0]) for group in spellings)
    return Chunk(names, len(rows), read, broken=broken, keyed=True)


def _uniform_chunk(rows: list[Any]) -> Chunk | None:
    """The fast path, for narrow rows that all have the same keys."""
    if not rows or type(rows[0]) is not dict or not 0 < len(rows[0]) <= _NARROW:
        return None
    keys = list(rows[0])
    if not all(type(key) is str for key in keys):
        return None
    try:
        if sum(map(len, rows)) != len(rows) * len(keys):
            return None
        columns = [[row[key] for row in rows] for key in keys]
    except (KeyError, TypeError):
        return None
    return chunk_of(keys, columns, keyed=True)


def python_chunk(data: Any, limits: Limits, *, list_fields: Iterable[str]) -> Chunk:
    """A caller's frame, columns or rows. `list_fields` have a list as a single row's value."""
    if not isinstance(data, Mapping | list) and (chunk := frame_chunk(data)) is not None:
        return chunk
    if isinstance(data, Mapping):
        if isinstance(data.get("columns"), Mapping):
            return columns_chunk(data["columns"])
        plain = [value for name, value in data.items() if name not in list_fields]
        if any(map(is_column, plain)):
            return columns_chunk(data)
        data = [data]
    if not is_column(data):
        raise InvalidObservations(
            "Give a data frame, a dict of columns, a dict for one row, or a list of such rows, "
            f"not a {type(data).__name__}."
        )
    return records_chunk([_plain_row(row) for row in data], limits)


def is_column(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _plain_row(row: Any) -> Any:
    if not isinstance(row, Mapping):
        return row
    return {key: cell.item() if isinstance(cell, np.generic) else cell for key, cell in row.items()}


def _cells(name: str, column: Any) -> Cells:
    if type(column) is list:
        return column
    if not is_column(column) or getattr(column, "ndim", 1) != 1:
        raise InvalidObservations(f"The column {quote(name)} must be a list of values.")
    if isinstance(column, np.ndarray) and not np.ma.is_masked(column):
        if column.dtype.kind in "biuf":
            return np.asarray(column)
        if column.dtype.kind in "mM":
            column = column.astype(f"{column.dtype.kind}8[us]")
    elif isinstance(series := _as_series(column), nw.Series):
        return _frame_cells(series)
    return column.tolist() if hasattr(column, "tolist") else list(column)


def _spellings(keys: list[Any], rows: list[Any]) -> list[list[Any]]:
    """Group the keys that different rows spell differently. Two keys of one row stay apart."""
    groups: dict[str, list[Any]] = {}
    for key in keys:
        groups.setdefault(fold_header(str(key)), []).append(key)
    group_of = {key: name for name, group in groups.items() if len(group) > 1 for key in group}
    apart = set()
    for shape in set(map(tuple, rows)) if group_of else ():
        counts = Counter(group_of[key] for key in shape if key in group_of)
        apart |= {name for name, count in counts.items() if count > 1}
    spellings = []
    for name, group in groups.items():
        spellings += [[key] for key in group] if name in apart else [group]
    return spellings


def _gather(rows: list[Any], keys: list[Any]) -> list[Any]:
    if len(keys) > 1:
        variants = set(keys)
        return [next((row[key] for key in row if key in variants), None) for row in rows]
    try:
        return list(map(dict.get, rows, repeat(keys[0])))
    except TypeError:  # Another kind of mapping.
        return [row.get(keys[0]) for row in rows]


def frame_chunk(data: Any) -> Chunk | None:
    """The rows of a frame, or None if `data` is not one. A lazy frame is collected."""
    names = None
    try:
        frame = nw.from_native(data, pass_through=True)
    except nw.exceptions.DuplicateError:
        # pandas lets columns share a name, which matters only if that name is asked for.
        names = list(data.columns)
        frame = nw.from_native(data.set_axis(range(len(names)), axis=1))
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    columns = list(frame.iter_columns())

    def read(places: Sequence[int]) -> list[Cells]:
        return [_frame_cells(columns[place]) for place in places]

    return Chunk(tuple(map(str, names or frame.columns)), len(frame), read)


def _as_series(column: Any) -> Any:
    """A frame's column or index as a narwhals series. Anything else stays as it is."""
    if nw.dependencies.is_pandas_like_index(column):
        column = column.to_series()
    elif (pandas := nw.dependencies.get_pandas()) and isinstance(
        column, pandas.api.extensions.ExtensionArray
    ):
        column = pandas.Series(column)
    return nw.from_native(column, series_only=True, pass_through=True)


def _frame_cells(series: nw.Series[Any]) -> Cells:
    if series.implementation.is_polars():
        return series_cells(series.to_native())
    empty = series.is_null().to_numpy()
    dtype = series.dtype
    # As floats, the whole numbers around a gap would lose digits, which matters in ids.
    if dtype.is_float() or ((dtype.is_integer() or dtype == nw.Boolean) and not empty.any()):
        values = series.to_numpy()
        if values.dtype.kind in "biuf":
            return values
    cells = series.to_list()
    for position in empty.nonzero()[0].tolist():
        cells[position] = None
    return cells


def series_cells(series: pl.Series) -> Cells:
    """The cells of a Polars column of any type."""
    dtype = series.dtype
    if isinstance(dtype, pl.BaseExtension):
        return series_cells(series.ext.storage())
    if dtype in (pl.Categorical, pl.Enum):
        return series.cast(pl.String)
    if dtype == pl.Binary:
        try:
            text = series.cast(pl.String)
        except pl.exceptions.PolarsError:
            return series.to_list()
        # Bytes such as those of a UUID are now and then valid UTF-8.
        return series.to_list() if text.str.contains(r"[\x00-\x08]").any() else text
    if dtype == pl.String:
        return series
    # As text, a date cannot pass for a value.
    if isinstance(dtype, pl.Datetime):
        zone = "%:z" if dtype.time_zone else ""
        if dtype.time_zone and dtype.time_zone.startswith(("+", "-")):  # polars knows only names.
            series = series.to_physical().cast(pl.Datetime(dtype.time_unit, "UTC"))
        return series.dt.to_string("%Y-%m-%d %H:%M:%S%.6f" + zone)
    if dtype == pl.Date:
        return series.cast(pl.String)
    if dtype.is_float():
        return series.cast(pl.Float64).to_numpy()
    # As floats, the whole numbers around a gap would lose digits, which matters in ids.
    is_native = dtype == pl.Boolean or (dtype.is_integer() and "128" not in str(dtype))
    return series.to_numpy() if is_native and not series.null_count() else series.to_list()
