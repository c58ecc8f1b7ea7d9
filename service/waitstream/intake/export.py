"""Write stored rows so that reading them back gives the very same columns and ids."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
import orjson

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.names import fold_header
from waitstream.intake.wording import defuse
from waitstream.stats.fields import Columns, Field, row_count

ExportFormat = Literal["csv", "ndjson", "json"]
_MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "ndjson": "application/x-ndjson",
    "json": "application/json",
}
_LARGEST_EXACT = 2**53


class Exporter:
    """Writes one test's rows as a file, or as JSON objects."""

    def __init__(self, engine: Engine, format: ExportFormat) -> None:
        self.media_type = _MEDIA_TYPES[format]
        self._engine = engine
        self._format = format
        sources = [field.source for field in engine.fields]
        self.id_column = "row_id" if "id" in map(fold_header, sources) else "id"
        self._names = [self.id_column, *sources]

    def file(self, parts: Iterable[tuple[Columns, Sequence[str | None] | None]]) -> Iterator[bytes]:
        """The pieces of a file, given the columns and the ids of each run of rows."""
        if self._format == "csv":
            yield _csv([list(map(defuse, self._names))])
            for columns, ids in parts:
                cells = [self._csv_cells(field, columns) for field in self._engine.fields]
                texts = [i and defuse(i) for i in ids] if ids else [None] * row_count(columns)
                yield _csv(zip(texts, *cells, strict=True))
        elif self._format == "ndjson":
            for part in parts:
                yield b"".join(orjson.dumps(record) + b"\n" for record in self.records(*part))
        else:
            yield b"["
            runs = filter(None, (self.records(*part) for part in parts))
            for number, records in enumerate(runs):
                yield b"," * (number > 0) + orjson.dumps(records)[1:-1]
            yield b"]"

    def records(
        self, columns: Columns, ids: Sequence[str | None] | None = None
    ) -> list[dict[str, Any]]:
        """The rows as JSON objects. An empty value is null."""
        cells = [self._cells(field, columns) for field in self._engine.fields]
        names = self._names if ids else self._names[1:]
        rows = zip(ids, *cells, strict=True) if ids else zip(*cells, strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]

    def _cells(self, field: Field, columns: Columns) -> list[Any]:
        values = columns[field.name]
        if field.type == "arm":
            return list(map(self._engine.arms.__getitem__, values.tolist()))
        if field.type == "segment":
            return [field.values[int(code)] if code == code else None for code in values.tolist()]
        if field.type == "time":
            return [f"{time}Z" for time in values.astype(np.int64).astype("M8[us]")]
        if field.type == "levels":
            return [list(map(int, levels)) for levels in values]
        whole = (np.floor(values) == values) & (np.abs(values) < _LARGEST_EXACT)
        whole &= (values != 0) | ~np.signbit(values)
        cells = values.astype(object)
        cells[whole] = values[whole].astype(np.int64)
        cells[np.isnan(values)] = None
        return list(cells)

    def _csv_cells(self, field: Field, columns: Columns) -> list[Any]:
        cells = self._cells(field, columns)
        if field.type in ("arm", "segment"):
            defused = {name: defuse(name) for name in field.values or self._engine.arms}
            return list(map(defused.get, cells))
        return [" ".join(map(str, c)) for c in cells] if field.type == "levels" else cells


def _csv(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    rows = list(rows)
    csv.writer(text).writerows(rows)
    if ";" in text.getvalue():
        # Where spreadsheets split at semicolons, a formula could start after one.
        text = io.StringIO()
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue().encode()
