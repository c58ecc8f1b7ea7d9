"""A file on the user's own machine, of any length, read without holding its text."""

import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import IO

from waitstream.analysis.engines.base import Engine
from waitstream.errors import InvalidObservations
from waitstream.intake.assembly import assemble
from waitstream.intake.batch import Batch
from waitstream.intake.cells.arms import MOST_ARM_VALUES
from waitstream.intake.chunks import Chunk
from waitstream.intake.column_mapping import ColumnMapping, find_column, no_column
from waitstream.intake.column_profile import Tally
from waitstream.intake.formats.detect import read_chunks
from waitstream.intake.limits import LOCAL_LIMITS
from waitstream.intake.options import ReadOptions
from waitstream.intake.wording import listing, quote


@dataclass(frozen=True)
class DataFile:
    stream: IO[bytes]
    """It must be able to seek."""
    on_progress: Callable[[float], None] = lambda share: None
    """Told which share of the file has been read."""

    def count_arms(
        self, column: str, options: ReadOptions, others: Collection[str]
    ) -> tuple[dict[str, int], list[str]]:
        """The rows of each value in a column, commonest first, and the names of all columns."""
        tally = Tally(MOST_ARM_VALUES)
        names: dict[str, None] = {}
        for chunk in self.chunks(options, [column, *others]):
            names.update(dict.fromkeys(chunk.names))
            place = find_column(column, chunk.names)
            if place is not None:
                tally.add(chunk.read([place])[0], chunk)
            elif not chunk.keyed:
                break
            if tally.overflowed:
                raise InvalidObservations(
                    f"The column {quote(column)} has too many different values to hold the arms, "
                    f"such as {listing(list(tally.counts())[:3])}. "
                    f"The columns are {listing(names)}."
                )
        if find_column(column, list(names)) is None:
            raise no_column(column, "arm", list(names))
        return tally.counts(), list(names)

    def read(
        self,
        engine: Engine,
        options: ReadOptions,
        other_arms: Collection[str] = (),
        *,
        digests: bool = True,
    ) -> Batch:
        """The rows, but for those of `other_arms`. With `digests`, ids are kept only as those."""
        mapping = ColumnMapping(engine, options, other_arms)
        chunks = self.chunks(options, mapping.headers.values())
        return assemble(chunks, mapping, LOCAL_LIMITS, digests=digests)

    def chunks(self, options: ReadOptions, wanted: Collection[str] = ()) -> Iterator[Chunk]:
        size = self.stream.seek(0, os.SEEK_END)
        self.stream.seek(0)
        for chunk in read_chunks(self.stream, options, wanted, LOCAL_LIMITS):
            yield chunk
            self.on_progress(self.stream.tell() / size if chunk.share is None else chunk.share)
