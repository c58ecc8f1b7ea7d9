"""The stored form of events, and of the links between ids."""

import io
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray
from sqlalchemy import Connection

from waitstream.events import frames
from waitstream.events.columns import SHORT
from waitstream.events.records import (
    KeyedRecords,
    Lines,
    Table,
    number_frame,
    number_table,
)
from waitstream.stats.fields import Ints
from waitstream.store.events.head import EVENTS, LINKS, RETRACTIONS
from waitstream.store.events.segments import Groups, Segments, stored_order

NUMBERS = ("key", "anonymous", "name", "experiment", "time", "arrived")
EVENT = np.dtype([*((name, "<i8") for name in NUMBERS), ("identity", "V16")])
"""Its line is a JSON object of the frame's text columns."""
LINK = np.dtype([(name, "<i8") for name in frames.LINK_COLUMNS])


def events(connection: Connection) -> Segments:
    return Segments(connection, EVENTS, EVENT)


def links(connection: Connection) -> Segments:
    return Segments(connection, LINKS, LINK)


def retractions(connection: Connection) -> Segments:
    """Copies of the events that were replaced or deleted. Their `arrived` is when they went."""
    return Segments(connection, RETRACTIONS, EVENT)


def event_records(frame: pl.DataFrame, identities: NDArray[Any], times: Ints) -> KeyedRecords:
    """In any order. Their `arrived` is left at 0."""
    table = np.zeros(len(frame), EVENT)
    for name in ("key", "anonymous", "name", "experiment"):
        table[name] = frame[name].to_numpy()
    table["identity"], table["time"] = identities, times
    texts = [*map(frame.get_column, frames.stored_columns(frame.columns))]
    texts = [
        column for column in texts if column.name == "event" or column.null_count() < len(frame)
    ]
    empty = sum(column.null_count() for column in texts)
    if len(frame) <= SHORT or 3 * empty > 2 * len(frame) * len(texts):
        return KeyedRecords(table, _without_nulls(texts))
    order, text = stored_order(table), io.BytesIO()
    pl.DataFrame(texts)[order].write_ndjson(text)
    return KeyedRecords(table.take(order), Lines.of(text.getvalue()))


def _without_nulls(columns: list[pl.Series]) -> Lines:
    """As JSON. Polars would write every empty cell, and takes long to start."""
    objects: list[dict[str, str]] = [{} for _ in range(len(columns[0]))]
    for column in columns:
        name = column.name
        for own, cell in zip(objects, column.to_list(), strict=True):
            if cell is not None:
                own[name] = cell
    return Lines.of(b"\n".join([*map(orjson.dumps, objects), b""]))


def groups_of(names: Collection[int], experiments: Collection[int] = ()) -> Groups:
    """Where the events of these names are, and the exposures to these experiments."""
    return None if frames.name_key(frames.EXPOSURE) in names else [*names, *experiments]


def event_frame(records: KeyedRecords, texts: Sequence[str]) -> pl.DataFrame:
    """The numbers of stored events, and those of their text columns that are asked for."""
    found, schema = number_frame(records.table, NUMBERS), dict.fromkeys(texts, pl.String)
    if not texts:
        return found
    if not len(records.lines):
        return found.hstack(pl.DataFrame(schema=schema))
    return found.hstack(pl.read_ndjson(records.lines.text(), schema=schema))


def whole_frame(records: KeyedRecords) -> pl.DataFrame:
    """Stored events with every text column that any of them has."""
    if not len(records.lines):
        return event_frame(records, ["event"])
    texts = pl.scan_ndjson(records.lines.text(), infer_schema_length=None).collect_schema()
    return event_frame(records, list(texts))


def link_records(frame: pl.DataFrame) -> KeyedRecords:
    return KeyedRecords(number_table(frame, LINK), Lines.of(b"\n" * len(frame)))


def has_any(table: Table, keys: Ints, second: str) -> NDArray[np.bool_]:
    """Which records have one of the keys, as their `key` or in the column `second`."""
    return np.isin(table["key"], keys) | np.isin(table[second], keys)
