"""From chunks of cells to a checked frame of events."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
import polars as pl

from waitstream.analysis.config import share_column
from waitstream.analysis.names import fold_header
from waitstream.errors import InvalidConfig, InvalidObservations, LimitExceeded, Problem
from waitstream.events import frames, identity
from waitstream.events.columns import nulls, present
from waitstream.intake.batch import Batch
from waitstream.intake.cells.column import ColumnReader, Gathering, Undecided
from waitstream.intake.cells.dates import read_moment
from waitstream.intake.cells.texts import (
    EventIdReader,
    NameReader,
    PropertyReader,
    TextReader,
    storable,
)
from waitstream.intake.cells.times import TIME_NAMES, MomentReader
from waitstream.intake.chunks import Cells, Chunk, as_list
from waitstream.intake.event_faults import LONGEST_NAME, faults_in, markers_of_each
from waitstream.intake.limits import Limits, check_allowance
from waitstream.intake.mapping import find_column, no_column
from waitstream.intake.options import ReadOptions
from waitstream.intake.scratch import SpooledList
from waitstream.intake.wording import listing, printable, quote
from waitstream.reading_options import OPTIONS, option
from waitstream.stats.fields import Fault, Floats, Ints, faults_where
from waitstream.stats.split import shares_of

MAPPED_FIELDS = ("unit", "anonymous_id", "event", "experiment", "arm")
AS_NUMBER = ":number"
"""Ends the name of a column that gives the number which a property's text stands for."""

_BYTES_A_CELL = 16
OCCURRENCE = frames.PROPERTY + "$occurrence"
_USERS = frozenset(["user_id", "userid", "user", "unit_id", "customer_id"])
_USUAL_NAMES = {
    "time": TIME_NAMES,
    "unit": _USERS | {"uid", "visitor_id", "visitorid", "distinct_id", "member_id", "player_id"},
    "event": frozenset(["event_name", "eventname", "event_type", "eventtype", "action"]),
}
_USUAL_PROPERTIES = {
    "arm": (
        *("variant", "variant_id", "variant_name", "variation", "variation_id", "variation_name"),
        *("group", "test_group", "experiment_group", "treatment", "bucket"),
    ),
    "experiment": ("experiment_id", "experiment_name", "experiment_key"),
}
"""Unlike the above, these stay properties too, since a purchase may have a product's variant."""
_SUGGESTS_TIME = re.compile(r"(^|_)(at|ts|date|datetime|timestamp)$")


@dataclass(slots=True)
class EventBatch:
    """The events of one request or file."""

    parts: SpooledList[pl.DataFrame]
    """As `events.frames` describes, with their keys. Markers of the skipped events come last."""
    part_sizes: list[int]
    report: Batch
    """What was skipped and why, and where each remaining event stood in the input."""
    columns: dict[str, str] = field(default_factory=dict)
    """The input's column for each field."""
    dated: frozenset[str] = frozenset()
    """The names of the events that have dates with no time."""
    skip_invalid: bool = False
    restamped: bool = False
    """Whether its sender may give an event another time when it tries again, as SDKs do."""

    def __len__(self) -> int:
        return sum(self.part_sizes)

    @property
    def frame(self) -> pl.DataFrame:
        """Under `LOCAL_LIMITS` there is only one part."""
        [frame] = self.parts
        return frame


def read_events(
    options: ReadOptions,
    chunks: Iterable[Chunk],
    limits: Limits,
    *,
    table_name: str = "",
    needs_times: bool = False,
    only_experiment: str | None = None,
) -> EventBatch:
    """Raises an `InvalidInput` that names the row and the field at fault.

    `only_experiment` is that of the exposures in an input that has no column of experiments.
    """
    columns = _EventColumns(options, limits)
    for chunk in chunks:
        columns.add(chunk)
    report, faults = columns.finish(options.event_name or table_name, only_experiment)
    if needs_times:
        if columns.table.size and "time" not in columns.headers:
            raise no_column("time", "time", list(columns.table.names))
        faults += faults_where(
            columns.times == 0, "time", "is empty", refuses=options.missing != "skip"
        )
    dated = _dated_names(columns.parts(), options) if columns.has_bare_dates else frozenset()
    occurrences = _occurrences(columns.parts(), dated)
    is_bad = np.zeros(columns.table.size, bool)
    for fault in faults:
        is_bad[fault.positions] = True

    parts, markers, start, sizes = SpooledList[pl.DataFrame](), SpooledList[pl.DataFrame](), 0, []
    for frame in columns.parts():
        own = slice(start, start := start + len(frame))
        if occurrences is not None:
            frame = _numbering_twins(frame, dated, occurrences[own])
        frame = frames.with_keys(_with_allocation(frame, options))
        for fault in (*columns.unread(frame), *faults_in(frame, options)):
            faults.append(replace(fault, positions=fault.positions + own.start))
            is_bad[faults[-1].positions] = True
        if not options.skip_invalid and any(fault.refuses for fault in faults):
            continue  # Only the count of its bad events is still wanted.
        if is_bad[own].any():
            marked = markers_of_each(frame.filter(is_bad[own]))
            if needs_times:
                marked = marked.with_columns(pl.col("time").fill_null(columns.times.max() or 1))
            frame = frame.filter(~is_bad[own])
            if own.stop < len(is_bad) or len(markers):
                markers.append(marked)
            else:
                frame = pl.concat([frame, marked], how="diagonal")
        parts.append(frame)
        sizes.append(len(frame))
    report = report.without(faults, options.skip_invalid)
    for marked in markers:
        parts.append(marked)
        sizes.append(len(marked))
    return EventBatch(parts, sizes, report, columns.headers, dated, options.skip_invalid)


def likely_columns(names: Sequence[str], limits: Limits) -> dict[str, str]:
    """The column that each of an event's fields would be read from, as far as that is clear."""
    columns = _EventColumns(ReadOptions(), limits)
    with suppress(InvalidConfig, InvalidObservations):
        columns.places(names)
    for name, usual in _USUAL_PROPERTIES.items():
        if len(found := [each for each in names if fold_header(each) in usual]) == 1:
            columns.headers.setdefault(name, found[0])
    return columns.headers


def usual_names(name: str, has_anonymous_ids: bool) -> Collection[str]:
    """What else the column of one of an event's fields is often called."""
    if name == "unit" and has_anonymous_ids:
        return _USERS
    return _USUAL_NAMES.get(name) or _USUAL_PROPERTIES.get(name, ())


class _EventColumns:
    """Finds the column of each of an event's fields. Any other column is a property."""

    def __init__(self, options: ReadOptions, limits: Limits) -> None:
        self._options, self._limits = options, limits
        self._named = _named_columns(options)
        self.table = Gathering(self._reader, limits)
        self.headers: dict[str, str] = {}
        self._faults: list[Fault] = []
        self._likely_time: str | None = None
        self._texts, self._taken, self._bytes = SpooledList[pl.DataFrame](), 0, 0
        """The columns of text in parts, their number of rows, and the size of the rest."""
        for key in (*frames.TEXT_COLUMNS, "time"):
            self.table.open(key)

    @property
    def has_bare_dates(self) -> bool:
        times = self.table.readers["time"]
        return isinstance(times, MomentReader) and times.has_bare_dates

    def add(self, chunk: Chunk) -> None:
        self.table.announce(chunk)
        places = self.places(chunk.names)
        if not chunk.keyed:
            self._require_columns()
        self._check_size(places, chunk)
        cells: dict[str, Cells] = {}
        if "time" in places and (moments := chunk.moments(places["time"])) is not None:
            cells["time"] = moments
            del places["time"]
        cells |= zip(places, chunk.read(list(places.values())), strict=True)
        if "time" not in {*self.headers, *self._named}:
            likely = (places[key] for key in cells if _holds_times(key, cells[key]))
            self._likely_time = self._likely_time or next((chunk.names[p] for p in likely), None)
        nested = self._nested(cells.pop("properties")) if "properties" in cells else {}
        self._check_size(nested, chunk)
        # A few bytes of JSON can name thousands of columns, which are empty for most events.
        step = self._rows_at_once(len({*self.table.readers, *cells, *nested}))
        for start in range(0, chunk.size or 1, step):
            own = _rows_of(chunk, start, step)
            some = {key: column[start : start + step] for key, column in cells.items()}
            self._add_run(own, some | _merged(some, nested, range(start, start + own.size)))

    def _rows_at_once(self, columns: int) -> int:
        return max(1, 2 * self._limits.part_cells // columns)

    def _add_run(self, chunk: Chunk, cells: Mapping[str, Cells]) -> None:
        waiting = (self.table.size - self._taken) * len({*self.table.readers, *cells})
        if max(waiting, self._bytes // _BYTES_A_CELL) >= self._limits.part_cells * 3 // 4:
            self._take_texts()
        self.table.add(chunk, cells, chunk.broken)
        self._bytes += sum(reader.latest.estimated_size() for reader in self._text_readers())

    def _text_readers(self) -> list[TextReader]:
        return [reader for reader in self.table.readers.values() if isinstance(reader, TextReader)]

    def _take_texts(self) -> None:
        rows, self._taken, self._bytes = self.table.size - self._taken, self.table.size, 0
        self._texts.append(pl.DataFrame([reader.take(rows) for reader in self._text_readers()]))

    def finish(self, table_name: str, only_experiment: str | None) -> tuple[Batch, list[Fault]]:
        """Settle all that depends on a whole column. Then `parts` gives the events."""
        if self.table.has_readable_rows:
            self._require_columns()
        if self._likely_time and "time" not in self.headers:
            raise _unclear("time", [self._likely_time])
        self._take_texts()
        report, found, faults = self.table.finish()
        report.columns = {"place": np.arange(self.table.size, dtype=np.int32)}
        self.times: Ints = found["time"].astype(np.int64)
        self._numbers = self._written_numbers(report)
        self._table_name, self._only_experiment = table_name, only_experiment
        self._has_names = "event" in self.headers or not self.table.has_readable_rows
        return report, [*faults, *self._faults]

    def _written_numbers(self, report: Batch) -> dict[PropertyReader, Floats]:
        readers = [
            reader
            for reader in self.table.readers.values()
            if isinstance(reader, PropertyReader) and reader.has_written_numbers
        ]
        for texts in self._texts if readers else ():
            for reader in readers:
                reader.read_numbers(_column(texts, reader.name))
        found = {}
        for reader in readers:
            try:
                if (numbers := reader.numbers()) is not None:
                    found[reader] = numbers
            except Undecided as doubt:
                raise doubt.refusal(report, reader) from None
        return found

    def parts(self) -> Iterator[pl.DataFrame]:
        """All have the same columns."""
        start, step = 0, 2 * self._rows_at_once(len(self.table.readers))
        for texts in (t[n : n + step] for t in self._texts for n in range(0, len(t) or 1, step)):
            check_allowance()
            own = slice(start, start := start + len(texts))
            times = pl.Series("time", self.times[own])
            if not self.times[own].all():
                times = times.set(times == 0, None)
            found = {
                key: times if key == "time" else _column(texts, key) for key in self.table.readers
            }
            for key in filter(frames.is_number_column, self.table.readers):
                found[key] = found[key].cast(pl.Float64, strict=False).cast(pl.String)
            for reader, numbers in self._numbers.items():
                if (key := frames.number_column(reader.name)) not in found:
                    found[key] = reader.spelled(numbers[own], found[reader.name]).alias(key)
            yield self._completed(pl.DataFrame(list(found.values())))

    def _reader(self, key: str) -> ColumnReader:
        if key == "time":
            return MomentReader(key, self._options)
        if key == "event":
            return NameReader(key)
        if key in frames.TEXT_COLUMNS:
            return EventIdReader(key, self._limits.id_length)
        if key in (frames.EXPERIMENT, frames.ARM) or frames.is_number_column(key):
            return TextReader(key)
        self.table.headers[key] = key.removeprefix(frames.PROPERTY)
        return PropertyReader(key, self._options)

    def places(self, names: Sequence[str]) -> dict[str, int]:
        """Where each column of the frame is."""
        places: dict[str, int] = {}
        for name in sorted((*MAPPED_FIELDS, "id", "time", "properties"), key=self._is_unnamed):
            header = self._named.get(name, name)
            place = find_column(header, names) if header else None
            if place is None and name in _USUAL_NAMES and self._is_unnamed(name):
                place = self._usual_place(name, names, places)
            # A column `id` that is named as the unit does not also name the event.
            if place is not None and not (self._is_unnamed(name) and place in places.values()):
                self.headers[name] = self.table.headers[name] = printable(names[place].strip())
                places[frames.PROPERTY + name if name in _USUAL_PROPERTIES else name] = place
        taken = set(places.values())
        for place, name in enumerate(names):
            if place not in taken and name.strip():
                column = _property_column(name.removesuffix(AS_NUMBER))
                is_number = name.endswith(AS_NUMBER)
                places.setdefault(frames.number_column(column) if is_number else column, place)
        return places

    def _is_unnamed(self, name: str) -> bool:
        return name not in self._named

    def _usual_place(self, name: str, names: Sequence[str], taken: Mapping[str, int]) -> int | None:
        folded = list(map(fold_header, names))
        usual = usual_names(name, "anonymous_id" in folded)
        found = [i for i, each in enumerate(folded) if each in usual and i not in taken.values()]
        if len(found) > 1:
            raise _unclear(name, [names[place] for place in found])
        return found[0] if found else None

    def _require_columns(self) -> None:
        needed = [name for name, header in self._named.items() if header]
        for name in needed + ([] if "anonymous_id" in self.headers else ["unit"]):
            if name not in self.headers:
                raise no_column(self._named.get(name) or name, name, list(self.table.names))

    def _completed(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With the arm, the experiment and the event's name, where no column is called so."""
        for name, usual in _USUAL_PROPERTIES.items():
            found = [each for each in usual if frames.PROPERTY + each in frame]
            if len(found) == 1 and self._is_unnamed(name):
                frame = _filled_in(
                    frame, frames.PROPERTY + name, pl.col(frames.PROPERTY + found[0])
                )
                self.headers.setdefault(name, found[0])
        if not self._has_names:
            if "arm" not in self.headers and not self._table_name:
                raise InvalidObservations(
                    f"{no_column('event', 'event', list(self.table.names))} If these are all one "
                    f"kind of event, name it with {option('event_name', 'NAME')}.",
                    [Problem("there is no such column", "event")],
                )
            name = frames.EXPOSURE if "arm" in self.headers else storable(self._table_name)
            frame = frame.with_columns(event=pl.lit(name))
        only = None if frames.EXPERIMENT in frame else self._only_experiment
        experiment = self._options.experiment_name or only
        return _with_experiment(frame, experiment) if experiment else frame

    def unread(self, frame: pl.DataFrame) -> Iterable[Fault]:
        """Events that have only a usual name for a field, though others have the field itself."""
        for name, usual in (("time", TIME_NAMES), ("unit", _USERS)):
            for other in self.table.names if self._is_unnamed(name) else ():
                if fold_header(other) in usual and (column := _property_column(other)) in frame:
                    yield from faults_where(
                        ~present(frame[name]) & present(frame[column]),
                        name,
                        f"is empty, but {quote(other)} is not. Give it as {quote(name)}, or set "
                        f"{option(name, name)} to keep it as a property",
                    )

    def _check_size(self, columns: Iterable[str], chunk: Chunk) -> None:
        count = len({*self.table.readers, *columns})
        self._limits.enforce(columns=count)
        if count * (self.table.size + chunk.size) * _BYTES_A_CELL > self._limits.unpacked_bytes:
            most = self._limits.unpacked_bytes // _BYTES_A_CELL
            raise LimitExceeded(
                f"The number of events times that of their different fields is more than {most:,}. "
                "Send them in several requests."
            )

    def _nested(self, cells: Cells) -> dict[str, dict[int, Any]]:
        """For each property, its value by row. A table holds each row's object as JSON text."""
        found: dict[str, dict[int, Any]] = {}
        bad = []
        for row, cell in enumerate(as_list(cells)):
            if isinstance(cell, str):
                with suppress(orjson.JSONDecodeError):
                    cell = orjson.loads(cell.strip() or "null")
            if isinstance(cell, Mapping):
                for name, value in cell.items():
                    found.setdefault(name, {})[row] = value
                self._limits.enforce(columns=len(found))
            elif cell is not None and cell == cell:
                bad.append(self.table.size + row)
        if bad:
            self._faults.append(Fault(np.array(bad), "properties", "must be an object"))
        by_column: dict[str, dict[int, Any]] = {}
        for name, values in found.items():
            by_column.setdefault(_property_column(str(name)), {}).update(values)
        return by_column


def _rows_of(chunk: Chunk, start: int, most: int) -> Chunk:
    """What a chunk says of some of its rows. Their cells are read from the whole."""
    if most >= chunk.size:
        return chunk
    return replace(
        chunk,
        size=min(most, chunk.size - start),
        lines=None if chunk.lines is None else chunk.lines[start : start + most],
        broken={row - start: why for row, why in chunk.broken.items() if 0 <= row - start < most},
    )


def _column(texts: pl.DataFrame, name: str) -> pl.Series:
    """A column that first appears in a later part is empty here."""
    return texts[name] if name in texts else nulls(len(texts)).alias(name)


def _with_default(frame: pl.DataFrame, column: str, default: pl.Expr) -> pl.DataFrame:
    value = pl.coalesce(column, default) if column in frame else default
    return frame.with_columns(value.alias(column))


def _with_experiment(frame: pl.DataFrame, name: str) -> pl.DataFrame:
    named = pl.when(pl.col("event") == frames.EXPOSURE).then(pl.lit(storable(name)))
    return _with_default(frame, frames.EXPERIMENT, named)


def _filled_in(frame: pl.DataFrame, column: str, guess: pl.Expr) -> pl.DataFrame:
    """A guess is marked, since it must not change which earlier event this one repeats."""
    is_empty = pl.col(column).is_null() if column in frame else pl.lit(True)
    return _with_default(
        frame.with_columns(is_empty.alias(identity.GUESSED + column)), column, guess
    )


def _merged(
    own: Mapping[str, Cells], nested: Mapping[str, Mapping[int, Any]], rows: range
) -> dict[str, Cells]:
    """The nested properties as columns. A value beside the object comes before one in it."""
    columns: dict[str, Cells] = {}
    for name, values in nested.items():
        cells = list(as_list(own[name])) if name in own else [None] * len(rows)
        for row, value in values.items():
            if row in rows and (
                cells[place := row - rows.start] is None or cells[place] != cells[place]
            ):
                cells[place] = value
        columns[name] = cells
    return columns


@lru_cache(maxsize=4096)
def _property_column(name: str) -> str:
    return frames.property_column(storable(name[:LONGEST_NAME]))


def _holds_times(key: str, cells: Cells) -> bool:
    """Whether a property looks like the time that its events lack, by its name or first cells."""
    first = [str(cell) for cell in as_list(cells[:10]) if cell is not None and cell != ""]
    if not first or not key.startswith(frames.PROPERTY):
        return False
    if _SUGGESTS_TIME.search(key.removeprefix(frames.PROPERTY)):
        return True
    if "time" in key and all(re.fullmatch(r"1\d{9}(\d{3})*(\.\d+)?", text) for text in first):
        return True
    return all(re.search(r"(19|20)\d\d\D|\D20\d\d", t) and read_moment(t) for t in first)


def _unclear(name: str, candidates: Sequence[str]) -> InvalidObservations:
    choices = " or ".join(option(name, printable(each)) for each in candidates)
    return InvalidObservations(
        f"There is no column {quote(name)}, but there is {listing(candidates)}. Set {choices} to "
        f"read it so, or {option(name, '')} not to.",
        [Problem("there is no such column", name)],
    )


def _named_columns(options: ReadOptions) -> dict[str, str]:
    """The column that the options give for each field. An empty name says that there is none."""
    named = dict(options.columns)
    for name in named.keys() - MAPPED_FIELDS:
        raise InvalidConfig(
            f"There is no parameter {quote(name)}. These name the column of a field: "
            f"{listing(MAPPED_FIELDS)}. The others are {listing(OPTIONS)}.",
            [Problem("is not a parameter", quote(name).strip('"'))],
        )
    given = {"id": options.id, "time": options.time}
    return named | {field: header for field, header in given.items() if header is not None}


def _with_allocation(frame: pl.DataFrame, options: ReadOptions) -> pl.DataFrame:
    """The option gives exposures their shares, where they have none of their own."""
    if options.allocation is None:
        return frame
    weights = dict(options.allocation)
    for arm, share in zip(weights, shares_of(weights, list(weights)), strict=True):
        column = frames.property_column(share_column(arm))
        given = pl.when(pl.col("event") == frames.EXPOSURE).then(pl.lit(repr(share)))
        frame = _with_default(frame, column, given)
    return frame


def _dated_names(parts: Iterable[pl.DataFrame], options: ReadOptions) -> frozenset[str]:
    """In an input that has dates with no time, the events that all fall on midnight."""

    def are_midnights(times: pl.Series) -> bool:
        zone = options.time_zone
        clocks = (datetime.fromtimestamp(each / 1e6, zone).time() for each in times.unique())
        return all(clock == time() for clock in clocks)

    dated: dict[str, bool] = {}
    for part in parts:
        for (name,), own in part.select("event", "time").drop_nulls().group_by("event"):
            dated[str(name)] = dated.get(str(name), True) and are_midnights(own["time"])
    return frozenset(name for name, is_dated in dated.items() if is_dated)


def _occurrences(parts: Iterable[pl.DataFrame], dated: frozenset[str]) -> pl.Series | None:
    """For each event, how many equal ones there are up to it. None if they need no numbers."""
    hashes = [part.hash_rows() for part in (parts if dated else ()) if OCCURRENCE not in part]
    if not hashes:
        return None
    numbers = pl.int_range(1, pl.len() + 1, dtype=pl.UInt32).over("hash")
    return pl.concat(hashes).to_frame("hash").select(numbers).to_series()


def _numbering_twins(
    frame: pl.DataFrame, dated: frozenset[str], numbers: pl.Series
) -> pl.DataFrame:
    """Two equal orders on one date are two orders, so the later ones get a number as a property."""
    number = pl.lit(numbers)
    is_twin = (number > 1) & pl.col("id").is_null() & pl.col("event").is_in(sorted(dated))
    return frame.with_columns(pl.when(is_twin).then(number).cast(pl.String).alias(OCCURRENCE))
