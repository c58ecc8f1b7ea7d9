"""Giving stored observations back, in the order scored."""

from collections.abc import Iterator
from typing import Any

import orjson

from waitstream.app.catalog import require
from waitstream.app.states import engine_for
from waitstream.intake import Exporter, ExportFormat
from waitstream.store import reading
from waitstream.store.codec import Rows
from waitstream.store.database import Database
from waitstream.store.subjects import Kind


class Export:
    """The rows after row `after`, at most `limit` of them, of those stored when it is made.

    Stored rows never change, so each part has a short transaction of its own, and a slow reader
    holds nothing up. If the subject is deleted meanwhile, it raises rather than end early.
    """

    def __init__(
        self, database: Database, kind: Kind, name: str, after: int = 0, limit: int | None = None
    ) -> None:
        with database.read() as connection:
            subject = require(connection, kind, name)
        stored: int = orjson.loads(subject.state)["rows"]
        self.engine = engine_for(kind, subject.config)
        self._database, self._key, self._after = database, subject.key, after
        self._through = stored if limit is None else min(stored, after + limit)
        self.following = self._through if self._through < stored else None
        """The `after` of the next page, if there is one."""

    def parts(self) -> Iterator[Rows]:
        after = self._after
        while after < self._through:
            with self._database.read() as connection:
                rows = reading.next_rows(connection, self._key, after, self._through)
            after += len(rows)
            yield rows

    def records(self) -> list[dict[str, Any]]:
        exporter = Exporter(self.engine, "json")
        return [row for rows in self.parts() for row in exporter.records(rows.columns, rows.ids)]

    def file(self, format: ExportFormat) -> tuple[str, Iterator[bytes]]:
        """The file's media type, and its pieces."""
        exporter = Exporter(self.engine, format)

        def pieces() -> Iterator[bytes]:
            yield exporter.head()
            for rows in self.parts():
                yield exporter.rows(rows.columns, rows.ids)
            yield exporter.tail()

        return exporter.media_type, pieces()
