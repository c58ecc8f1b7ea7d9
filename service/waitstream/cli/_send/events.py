"""Events as `send` posts them: checked, in a safe order, and cut into batches."""

from collections.abc import Iterator
from datetime import datetime, tzinfo

import orjson
import polars as pl

from waitstream.cli._send.sources import Source
from waitstream.events import frames
from waitstream.events.identity import as_sent
from waitstream.intake.events import AS_NUMBER, EventBatch, read_events
from waitstream.intake.limits import LOCAL_LIMITS
from waitstream.intake.options import ReadOptions

_MOST_CELLS = 1_000_000
_OWN_FIELDS = (*frames.TEXT_COLUMNS, "time", "properties")


def read(source: Source, options: ReadOptions) -> EventBatch:
    with source.open(options) as chunks:
        # The server would date an event by its arrival, and without an id count it on each run.
        return read_events(
            options, chunks, LOCAL_LIMITS, table_name=source.table_name, needs_times=True
        )


def in_sending_order(parts: list[EventBatch], zone: tzinfo) -> pl.DataFrame:
    """Exposures go last, so that a send which breaks off enrols nobody whose outcomes it lacks."""
    events = pl.concat([_with_written_times(part, zone) for part in parts], how="diagonal")
    # By key too, so that twins share a request and the server can warn of them.
    return events.sort(pl.col("event") == frames.EXPOSURE, "time", "key", maintain_order=True)


def _with_written_times(events: EventBatch, zone: tzinfo) -> pl.DataFrame:
    """Dates stay dates, so that the server can refuse a window that is too short for them."""
    frame, is_dated = events.frame, pl.col("event").is_in(sorted(events.dated))
    written = pl.col("time").cast(pl.Datetime("us")).dt.to_string("%FT%T%.6fZ")
    if events.dated:
        days = frame.filter(is_dated)["time"].unique()
        dates = {day: datetime.fromtimestamp(day / 1e6, zone).date().isoformat() for day in days}
        date = pl.col("time").replace_strict(dates, default=None)
        written = pl.when(is_dated).then(date).otherwise(written)
    return frame.with_columns(written=written)


def batches(events: pl.DataFrame, size: int) -> Iterator[tuple[int, bytes]]:
    """The number of events and the body of each request."""
    for part in events.iter_slices(max(1, min(size, _MOST_CELLS // events.width))):
        yield len(part), body(part)


def body(events: pl.DataFrame) -> bytes:
    columns = {name: events[name].to_list() for name in frames.TEXT_COLUMNS}
    columns["time"] = events["written"].to_list()
    nested = []
    for column in frames.property_columns(events.columns):
        cells = as_sent(events, column).alias(column.removeprefix(frames.PROPERTY))
        if cells.name in _OWN_FIELDS:
            nested.append(cells)
        elif cells.null_count() < len(cells):
            columns[cells.name] = cells.to_list()
        # Only the whole source shows what 1.234 means, and the text must arrive unchanged.
        if (number := frames.number_column(column)) in events:
            columns[cells.name + AS_NUMBER] = events[number].to_list()
    if nested:
        columns["properties"] = pl.DataFrame(nested).to_dicts()
    return orjson.dumps({"columns": columns})
