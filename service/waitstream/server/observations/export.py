"""Exporting stored observations, in the order scored."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
import orjson

from waitstream.intake import Exporter, ExportFormat
from waitstream.server.analyses.catalog import require
from waitstream.server.analyses.states import (
    engine_for,
    not_found,
    plan_for,
    stored_stages,
    takes_events,
)
from waitstream.store import analyses, queries
from waitstream.store.analyses import Analysis, Kind
from waitstream.store.codec import Rows
from waitstream.store.database import Database
from waitstream.store.events import erasures
from waitstream.store.events.erasures import ErasedIds

_VALUES_PER_PAGE = 500_000


def without_erased(analysis: Analysis, erased: ErasedIds, rows: Rows) -> Rows:
    """The rows with none of these ids. It is `rows` itself if they had none."""
    if rows.ids is None or not erased.texts:
        return rows
    if takes_events(engine_for(analysis.kind, analysis.config)):
        keys = plan_for(analysis).keys_of([id or "" for id in rows.ids])
        theirs = set(compress(rows.ids, np.isin(keys, erased.keys).tolist()))
    else:
        theirs = set(rows.ids).intersection(erased.texts)
    return Rows(rows.columns, [None if id in theirs else id for id in rows.ids]) if theirs else rows


class Export:
    """Reads an analysis's stored rows, up to the last that it had when the export began.

    Stored values never change, so each part has a short transaction of its own, and a slow reader
    holds nothing up. If the analysis is deleted meanwhile, it raises rather than end early.
    """

    def __init__(self, database: Database, kind: Kind, name: str) -> None:
        with database.read() as connection:
            analysis = require(connection, kind, name)
        self.engine = engine_for(kind, analysis.config)
        self._database, self.analysis = database, analysis
        self._stored: int = stored_stages(self.engine, orjson.loads(analysis.state))[-1].rows

    def parts(self, after: int = 0, limit: int | None = None) -> Iterator[Rows]:
        through = self._stored if limit is None else min(self._stored, after + limit)
        while after < through:
            rows = self._next_rows(after, through)
            after += len(rows)
            yield rows

    def _next_rows(self, after: int, through: int) -> Rows:
        key, kind, name = self.analysis.key, self.analysis.kind, self.analysis.name
        with self._database.read() as connection:
            current = analyses.find(connection, kind, name)
            if current is None or current.key != key:
                raise not_found(kind, name)
            rows = queries.next_rows(connection, key, after, through)
            return without_erased(self.analysis, erasures.hidden(connection), rows)

    def page(self, after: int, limit: int) -> tuple[list[dict[str, Any]], int | None]:
        """Up to `limit` rows as JSON objects, and the `after` of the next page if there is one."""
        limit = min(limit, _VALUES_PER_PAGE // len(self.engine.fields))
        exporter = Exporter(self.engine, "json")
        parts = self.parts(after, limit)
        records = [row for rows in parts for row in exporter.records(rows.columns, rows.ids)]
        return records, after + limit if after + limit < self._stored else None

    def file(
        self, format: ExportFormat, after: int, limit: int | None
    ) -> tuple[str, Iterator[bytes]]:
        """The file's media type, and its pieces."""
        exporter = Exporter(self.engine, format)
        parts = ((rows.columns, rows.ids) for rows in self.parts(after, limit))
        return exporter.media_type, exporter.file(parts)
