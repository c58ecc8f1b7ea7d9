"""Parquet and Arrow, and the errors of all formats that a native library decodes."""

import io
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import IO

import polars as pl

from waitstream.errors import InvalidObservations, LimitExceeded, WaitstreamError
from waitstream.intake.chunks import Cells, Chunk, header_chunk, seconds_of
from waitstream.intake.formats.header import wanted_places
from waitstream.intake.formats.objects import series_cells
from waitstream.intake.formats.packing import peek
from waitstream.intake.limits import Interrupted, Limits, NeedsIsolation
from waitstream.intake.wording import quote

_NAMES = {"parquet": "Parquet file", "arrow": "Arrow data", "xlsx": "workbook"}
_NOT_DAMAGE = (WaitstreamError, Interrupted, ImportError, MemoryError)
_ROWS_AT_ONCE = 2**17
_CELLS_AT_ONCE = 2**20
_BYTES_AT_ONCE = 2**24

# Or polars panics at a zone such as +05:30, even in a column that is not read. It has no other
# switch for this, and reads the variable while a file is being scanned.
os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")


def binary_chunks(
    stream: IO[bytes], kind: str, sheet: str | None, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    if limits.isolate:
        raise NeedsIsolation(_NAMES[kind])
    try:
        if kind == "xlsx":
            from waitstream.intake.formats.workbook import workbook_chunks

            yield from workbook_chunks(stream, sheet, wanted, limits)
        else:
            yield from _columnar_chunks(stream, kind, wanted, limits)
    except (*_NOT_DAMAGE, GeneratorExit, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        if "limit exceeded" in str(error):
            raise LimitExceeded(
                "A sheet spans too many cells. Delete the stray ones far from the table."
            ) from None
        cause = quote(str(error).partition("\n")[0])
        raise InvalidObservations(
            f"The {_NAMES[kind]} is damaged or cut short ({cause}). Save it again."
        ) from None


def _columnar_chunks(
    stream: IO[bytes], kind: str, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    is_arrow_file = peek(stream, 6) == b"ARROW1"
    source = stream if isinstance(stream, io.BufferedReader) else io.BytesIO(stream.read())
    source.seek(0, os.SEEK_END)  # Polars reads a file past its buffer, so empty that.
    source.seek(0)
    if kind == "parquet":
        table = pl.scan_parquet(source)
    else:
        table = pl.scan_ipc(source) if is_arrow_file else pl.read_ipc_stream(source).lazy()
    names = tuple(table.collect_schema())
    limits.enforce(columns=len(names))
    size = table.select(pl.len()).collect().item()
    places = wanted_places(names, wanted)
    limits.enforce(rows=size, cells=size * len(places))
    yield header_chunk(names)
    if not places:
        return
    unpacked = done = 0
    rows = min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // len(places))
    chosen = table.select(pl.nth(places))
    frames: Iterable[pl.DataFrame]
    if kind == "parquet":  # In batches, it would decode each row group whole.
        frames = (chosen.slice(start, 2 * rows).collect() for start in range(0, size, 2 * rows))
    else:
        frames = chosen.collect_batches(chunk_size=rows, lazy=True)
    for frame in frames:
        unpacked += (own_bytes := sum(map(_unpacked_bytes, frame)))
        limits.enforce(unpacked_bytes=unpacked)
        for part in frame.iter_slices(
            min(rows, len(frame) * _BYTES_AT_ONCE // (own_bytes + 1) + 1)
        ):
            read = partial(_read, names, part, table.slice(done, len(part)))
            done += len(part)
            moments = partial(_moments, names, part)
            yield Chunk(names, len(part), read, share=done / max(size, 1), moments=moments)


def _moments(names: Sequence[str], frame: pl.DataFrame, place: int) -> Cells | None:
    column = frame.get_column(names[place], default=None)
    if column is None or not isinstance(column.dtype, pl.Datetime):
        return None
    moments = column.to_physical().cast(pl.Datetime(column.dtype.time_unit)).to_numpy()
    return seconds_of(moments) if column.dtype.time_zone else moments


def _read(
    names: Sequence[str], frame: pl.DataFrame, rest: pl.LazyFrame, places: Sequence[int]
) -> list[Cells]:
    """`frame` has the wanted columns. Any other is decoded only now, and only if it is flat."""

    def cells(place: int) -> Cells:
        if names[place] in frame:
            return series_cells(frame[names[place]])
        column = rest.select(pl.nth(place))
        with suppress(pl.exceptions.PolarsError):
            if not column.collect_schema().dtypes()[0].is_nested():
                return series_cells(column.collect().to_series())
        return [None] * len(frame)

    return list(map(cells, places))


def _unpacked_bytes(series: pl.Series) -> int:
    """Text counts in full each time it occurs, although a dictionary may hold it once."""
    if series.dtype in (pl.Categorical, pl.Enum):
        series = series.cast(pl.String)
    if series.dtype in (pl.String, pl.Binary):
        return int(series.cast(pl.Binary).bin.size().cast(pl.Int64).sum())
    return int(series.estimated_size())
