"""Events on their way through `send`. They wait on disk, so a source may be larger than memory."""

from collections.abc import Iterable, Iterator
from datetime import datetime, tzinfo
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import polars as pl

from waitstream.cli._send.sources import Source
from waitstream.errors import InvalidInput, InvalidObservations
from waitstream.events import frames, identity
from waitstream.events.source import ALWAYS
from waitstream.intake.chunks import Chunk, chunk_of
from waitstream.intake.events import OCCURRENCE, EventBatch, read_events
from waitstream.intake.limits import LOCAL_LIMITS
from waitstream.intake.options import ReadOptions
from waitstream.intake.scratch import SpooledList
from waitstream.intake.wording import quote
from waitstream.reading_options import option

PART_EVENTS = 500_000
"""About how many are in memory at a time."""
_SAMPLES_A_PART = 500
_DECIMAL_COMMA, _EITHER_MARK = r"\d,\d{1,2}\D*$", r"^\D*[1-9]\d{0,2}[.,]\d{3}\D*$"


def read_parts(source: Source, options: ReadOptions) -> Iterator[EventBatch]:
    """A source's events, checked a part at a time."""
    done, whole = 0, _AcrossParts(options)
    with source.open(options) as chunks:
        for first in chunks:
            try:
                # The server would date an event by its arrival, and without an id count it on
                # each run.
                events = read_events(
                    options,
                    whole.part(chain([first], chunks)),
                    LOCAL_LIMITS,
                    table_name=source.table_name,
                    needs_times=True,
                )
            except InvalidInput as error:
                if not done:
                    raise
                message = f"In the rows after the first {done:,}: {error}"
                raise type(error)(message, error.problems) from None
            done = whole.rows
            whole.check_marks(events.frame)
            yield whole.with_twins_numbered(events)


class _AcrossParts:
    """What a part of a source must know of those before it, to be read as the whole would be."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self.rows = options, 0
        self._names: dict[tuple[str, ...], None] = {}
        self._with_commas, self._with_either = set[str](), set[str]()
        self._dated = np.empty(0, np.uint64)

    def part(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """The next chunks. They come after the first part's names, which JSON's rows may lack."""
        start = self.rows
        yield from (chunk_of(names, [[] for _ in names], keyed=True) for names in [*self._names])
        for chunk in chunks:
            self._names |= {} if start else {chunk.names: None}
            self.rows += chunk.size
            yield chunk
            if self.rows - start >= PART_EVENTS:
                return

    def check_marks(self, events: pl.DataFrame) -> None:
        """One part may have taken 1.234 at face value, where another shows a decimal comma."""
        for column in () if self._options.decimal else frames.property_columns(events.columns):
            number, cells = frames.number_column(column), events[column]
            if number in events and cells.str.contains(_DECIMAL_COMMA).any():
                self._with_commas.add(column)
            elif cells.str.contains(_EITHER_MARK).any():
                self._with_either.add(column)
        for column in self._with_commas & self._with_either:
            raise InvalidObservations(
                f"Only some stretches of {quote(column.removeprefix(frames.PROPERTY))} show what a "
                f"number such as 1.234 means. Set {option('decimal', 'comma')} or "
                f"{option('decimal', 'point')}."
            )

    def with_twins_numbered(self, events: EventBatch) -> EventBatch:
        """Two equal orders on one date are two orders, in whichever parts they are."""
        frame = events.frame
        if not events.dated:
            return events
        is_dated = (frame["id"].is_null() & frame["event"].is_in(sorted(events.dated))).to_numpy()
        digests = identity.halves(identity.identities(frame.drop(OCCURRENCE)))[:, 0]
        earlier = self._dated.searchsorted(digests, "right") - self._dated.searchsorted(digests)
        self._dated = np.sort(np.append(self._dated, digests[is_dated]))
        number = frame[OCCURRENCE].cast(pl.Int64, strict=False).fill_null(1) + pl.Series(earlier)
        numbers = number.cast(pl.String).zip_with(pl.Series(earlier > 0), frame[OCCURRENCE])
        events.parts = SpooledList([frame.with_columns(numbers)])
        return events


class Spool:
    """Parts of events, as files in a folder."""

    def __init__(self, folder: Path, zone: tzinfo) -> None:
        self._folder, self._zone, self.size = folder, zone, 0
        self._files: list[Path] = []
        self._times = [np.empty(0, np.int64)]
        """A sample, by which they are cut into parts anew."""

    def add(self, events: EventBatch) -> None:
        frame = _with_written_times(events, self._zone).sort("time", maintain_order=True)
        self._files.append(self._folder / f"{len(self._files)}.parquet")
        frame.write_parquet(self._files[-1], compression="lz4", row_group_size=PART_EVENTS // 10)
        every = max(1, PART_EVENTS // _SAMPLES_A_PART)
        self._times.append(frame["time"].gather_every(every).to_numpy().copy())
        self.size += len(frame)

    def in_sending_order(self) -> Iterator[pl.DataFrame]:
        """Exposures go last, so that a send which breaks off enrols nobody without outcomes."""
        if not self._files:
            return
        events = pl.concat([*map(pl.scan_parquet, self._files)], how="diagonal")
        cuts = np.unique(np.sort(np.concatenate(self._times))[_SAMPLES_A_PART::_SAMPLES_A_PART])
        is_exposure = pl.col("event") == frames.EXPOSURE
        for kind in (~is_exposure, is_exposure):
            for start, end in pairwise([ALWAYS[0], *cuts.tolist(), ALWAYS[1]]):
                own = events.filter(kind, pl.col("time") >= start, pl.col("time") < end)
                # By key too, so that twins share a request and the server can warn of them.
                yield own.sort("time", "key", maintain_order=True).collect()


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
