"""Data frames and their columns, of any library that narwhals knows: pandas, polars, PyArrow."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from waitstream.intake.chunks import Cells, Chunk

if TYPE_CHECKING:
    import narwhals as nw


def frame_chunk(data: Any) -> Chunk | None:
    """The rows of a frame, or None if `data` is not one. A lazy frame is collected."""
    import narwhals as nw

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
        return [_cells(columns[place]) for place in places]

    return Chunk(tuple(map(str, names or frame.columns)), len(frame), read)


def column_cells(column: Any) -> Cells | None:
    """The cells of a frame's column, or None if `column` is not one."""
    import narwhals as nw

    if nw.dependencies.is_pandas_like_index(column):
        column = column.to_series()
    elif (pandas := nw.dependencies.get_pandas()) and isinstance(
        column, pandas.api.extensions.ExtensionArray
    ):
        column = pandas.Series(column)
    series = nw.from_native(column, series_only=True, pass_through=True)
    return _cells(series) if isinstance(series, nw.Series) else None


def _cells(series: "nw.Series[Any]") -> Cells:
    import narwhals as nw

    if series.implementation.is_polars():
        from waitstream.intake.formats.series import series_cells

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
