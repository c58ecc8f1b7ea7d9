"""What `send` reads from: a file or a query."""

import io
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from waitstream.cli._arguments import opened
from waitstream.cli._terminal import progress_bar
from waitstream.intake.chunks import Chunk, chunk_of
from waitstream.intake.options import ReadOptions
from waitstream.intake.reader import DataFile
from waitstream.store.warehouse import query_columns


@dataclass(frozen=True)
class File:
    name: str

    @property
    def table_name(self) -> str:
        return DataFile(io.BytesIO(), name=self.name).table_name

    @contextmanager
    def open(self, options: ReadOptions, wanted: Collection[str] = ()) -> Iterator[Iterator[Chunk]]:
        with opened(self.name) as stream, progress_bar("Reading") as advance:
            yield DataFile(stream, advance).chunks(options, wanted)


@dataclass(frozen=True)
class Query:
    name: str
    url: str
    sql: str
    table_name = ""

    @contextmanager
    def open(self, options: ReadOptions, wanted: Collection[str] = ()) -> Iterator[Iterator[Chunk]]:
        with closing(query_columns(self.url, self.sql)) as runs, progress_bar("Querying", None):
            yield (chunk_of(names, columns, typed=True) for names, columns in runs)


Source = File | Query
