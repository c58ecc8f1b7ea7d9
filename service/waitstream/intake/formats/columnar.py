"""Parquet and Arrow."""

import io
import os
from collections.abc import Collection, Iterator, Sequence
from typing import IO

import polars as pl

from waitstream.intake.chunks import Cells, Chunk, header_chunk
from waitstream.intake.formats.header import readable_places, wanted_places
from waitstream.intake.formats.series import series_cells
from waitstream.intake.limits import Limits

_ROWS_AT_ONCE = 2**18
_CELLS_AT_ONCE = 2**21

# Or polars panics at a zone such as +05:30, even in a column that is not read. It has no other
# switch for this, and reads the variable while a file is being scanned.
os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")


def columnar_chunks(
    stream: IO[bytes], kind: str, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    is_arrow_file = stream.read(6) == b"ARROW1"
    stream.seek(0)
    source = stream if isinstance(stream, io.BufferedReader) else io.BytesIO(stream.read())
    if kind == "parquet":
        table = pl.scan_parquet(source)
    else:
        table = pl.scan_ipc(source) if is_arrow_file else pl.read_ipc_stream(source).lazy()
    names = tuple(table.collect_schema())
    limits.enforce(columns=len(names))
    size = table.select(pl.len()).collect().item()
    places = readable_places(names, wanted)
    limits.enforce(rows=size, cells=size * len(wanted_places(names, wanted)))
    yield header_chunk(names)
    if not places:
        return
    unpacked = done = 0
    rows = min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // len(places))
    for frame in table.select(pl.nth(places)).collect_batches(chunk_size=rows, lazy=True):
        unpacked += sum(map(_unpacked_bytes, frame))
        limits.enforce(unpacked_bytes=unpacked)

        def read(places: Sequence[int], frame: pl.DataFrame = frame) -> list[Cells]:
            return [series_cells(frame.get_column(names[place])) for place in places]

        done += len(frame)
        yield Chunk(names, len(frame), read, share=done / max(size, 1))


def _unpacked_bytes(series: pl.Series) -> int:
    """Text counts in full each time it occurs, although a dictionary may hold it once."""
    if series.dtype in (pl.Categorical, pl.Enum):
        series = series.cast(pl.String)
    if series.dtype in (pl.String, pl.Binary):
        return int(series.cast(pl.Binary).bin.size().cast(pl.Int64).sum())
    return int(series.estimated_size())
