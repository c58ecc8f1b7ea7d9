"""From chunks of cells to a checked frame of events."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from waitstream.analysis.config import share_column
from waitstream.analysis.names import fold_header
from waitstream.errors import InvalidConfig, InvalidObservations, LimitExceeded, Problem
from waitstream.events import frames
from waitstream.events.columns import distinct, present
from waitstream.intake import OPTIONS
from waitstream.intake.batch import Batch, CellFault
from waitstream.intake.cells.column import Undecided
from waitstream.intake.chunks import Cells, Chunk, joined
from waitstream.intake.column_mapping import find_column, no_column
from waitstream.intake.events import cells as read
from waitstream.intake.events.times import EventTimeReader
from waitstream.intake.limits import Limits
from waitstream.intake.options import ReadOptions
from waitstream.intake.wording import listing, printable, quote
from waitstream.stats.fields import Fault, faults_where
from waitstream.stats.results import DataWarning
from waitstream.stats.split import shares_of

MOST_PROPERTIES = 500
LARGEST_PROPERTIES = 32_768
"""Bytes of one event's values."""
LONGEST_NAME = 128
MAPPED_FIELDS = ("unit", "anonymous_id", "event", "experiment", "arm")
AS_NUMBER = ":number"
"""Ends the name of a column that gives the number which a property's text stands for."""

_IDS = ("id", "unit", "anonymous_id")
_BYTES_A_CELL = 16
_LOOKALIKES = {
    "time": {"timestamp", "ts", "date", "datetime", "event_time", "event_timestamp", "event_date"}
    | {"created_at", "createdat", "occurred_at", "eventtime", "sent_at", "received_at"},
    "unit": {"user_id", "userid", "user", "unit_id", "customer_id"},
}
"""A column like these, left unread beside no `time` or `unit`, would change results unnoticed."""


@dataclass(slots=True)
class Events:
    frame: pl.DataFrame
    """As `events.frames` describes, with its keys."""
    report: Batch
    """What was skipped and why, and where each remaining event stood in the input."""

    def __len__(self) -> int:
        return len(self.frame)

    def without(self, faults: Sequence[Fault], skip_invalid: bool) -> "Events":
        """As `Batch.without`."""
        if not faults:
            return self
        self.report.columns = {"place": np.arange(len(self))}
        report = self.report.without(faults, skip_invalid)
        return Events(self.frame[report.columns["place"]], report)


def read_events(chunks: Iterable[Chunk], options: ReadOptions, limits: Limits) -> Events:
    """Raises an `InvalidInput` that names the row and the field at fault."""
    gathering = _Gathering(options, limits)
    for chunk in chunks:
        gathering.add(chunk)
    events, faults = gathering.finish()
    faults += _missing(events.frame, options) + _oversized(events.frame)
    events = events.without(faults, options.skip_invalid)
    events.frame = frames.with_keys(_with_allocation(events.frame, options))
    return events


class _Gathering:
    def __init__(self, options: ReadOptions, limits: Limits) -> None:
        self._options, self._limits = options, limits
        self._named = _named_columns(options)
        self._headers: dict[str, str] = {}
        self._names: dict[str, None] = {}
        self._parts: list[pl.DataFrame] = []
        self._columns: set[str] = set()
        self._times = EventTimeReader(options)
        self._numbers = read.LocalNumbers(options)
        self._lines: list[Any] = []
        self._faults: list[Fault] = []
        self._warnings: dict[str, DataWarning] = {}
        self._size = 0

    def add(self, chunk: Chunk) -> None:
        self._names |= dict.fromkeys(chunk.names)
        self._limits.enforce(rows=self._size + chunk.size, columns=len(self._names))
        self._warnings |= {notice["code"]: notice for notice in chunk.warnings}
        places = self._places(chunk.names)
        if not chunk.keyed:
            self._check_columns()
        if not chunk.size:
            return
        self._check_size(places, chunk)
        cells = dict(zip(places, chunk.read(list(places.values())), strict=True))
        self._reject("", dict(chunk.broken))
        if "properties" in cells:
            nested, complaints = read.nested_properties(cells.pop("properties"), self._limits)
            self._reject("properties", complaints)
            self._check_size(nested, chunk)
            cells |= read.merged(cells, nested, chunk.size)
        self._times.add(cells.pop("time", None), chunk)
        self._numbers.note(chunk)
        columns = [self._column(name, own, chunk).alias(name) for name, own in cells.items()]
        absent = [name for name in frames.TEXT_COLUMNS if name not in cells]
        columns += [pl.Series(name, dtype=pl.String).clear(chunk.size) for name in absent]
        self._parts.append(pl.DataFrame(columns))
        if chunk.lines is not None:
            self._lines.append(chunk.lines.astype(np.int32))
        self._size += chunk.size

    def finish(self) -> tuple[Events, list[Fault]]:
        if self._size > sum(len(f.positions) for f in self._faults if not f.field):
            self._check_columns()
        lines = joined(self._lines, np.int32) if self._lines else None
        report = Batch({"place": np.arange(self._size)}, lines=lines, headers=self._headers)
        parts = self._parts or [pl.DataFrame(schema=dict.fromkeys(frames.TEXT_COLUMNS, pl.String))]
        frame = parts[0] if len(parts) == 1 else pl.concat(parts, how="diagonal")
        name = "time"
        try:
            frame = frame.hstack([self._times.column()])
            for column in frames.property_columns(frame.columns):
                name = column.removeprefix(frames.PROPERTY)
                if (
                    column in (frames.EXPERIMENT, frames.ARM)
                    or frames.number_column(column) in frame
                ):
                    continue
                if (plain := self._numbers.plain(frame[column], name)) is not None:
                    frame = frame.hstack([plain.alias(frames.number_column(column))])
        except Undecided as doubt:
            problem = report.problem(doubt.position, name, str(doubt))
            raise InvalidObservations(f"At {problem}", [problem]) from None
        report.warnings = (*self._warnings.values(), *self._times.notices())
        return Events(frame, report), [*self._faults, *self._times.faults(), *self._unread(frame)]

    def _places(self, names: Sequence[str]) -> dict[str, int]:
        """Where each column of the frame is. Those that are not its own fields are properties."""
        places: dict[str, int] = {}
        for field in (*MAPPED_FIELDS, "id", "time", "properties"):
            header = self._named.get(field, field)
            if header and (place := find_column(header, names)) is not None:
                self._headers[field] = printable(names[place].strip())
                is_property = field in ("experiment", "arm")
                places[frames.property_column(field) if is_property else field] = place
        taken = set(places.values())
        for place, name in enumerate(names):
            if place not in taken and name.strip():
                column = read.property_column(name.removesuffix(AS_NUMBER))
                is_number = name.endswith(AS_NUMBER)
                places.setdefault(frames.number_column(column) if is_number else column, place)
        return places

    def _check_columns(self) -> None:
        names = list(self._names)
        needed = ["event", *(field for field, header in self._named.items() if header)]
        needed += [] if "anonymous_id" in self._headers else ["unit"]
        for field in needed:
            if field not in self._headers:
                raise no_column(self._named.get(field) or field, field, names)
        for field, name in self._lookalikes():
            if field not in self._headers:
                raise InvalidObservations(
                    f"There is no column {quote(field)}, but there is {quote(name)}. Set "
                    f"`{field}={printable(name)}` to read it so, or `{field}=` not to.",
                    [Problem("there is no such column", field)],
                )

    def _lookalikes(self) -> Iterator[tuple[str, str]]:
        """Each field that no option names, with each column that may be meant for it."""
        for field in sorted(_LOOKALIKES.keys() - self._named.keys()):
            yield from ((field, n) for n in self._names if fold_header(n) in _LOOKALIKES[field])

    def _unread(self, frame: pl.DataFrame) -> Iterator[Fault]:
        """Events that have only the lookalike, though others have the field itself."""
        for field, name in self._lookalikes():
            if (column := read.property_column(name)) in frame:
                yield from faults_where(
                    ~present(frame[field]) & present(frame[column]),
                    field,
                    f"is empty, but {quote(name)} is not. Give it as {quote(field)}, or set "
                    f"`{field}={field}` to keep it as a property",
                )

    def _check_size(self, columns: Iterable[str], chunk: Chunk) -> None:
        self._columns.update(columns)
        self._limits.enforce(columns=len(self._columns))
        cells = len(self._columns) * (self._size + chunk.size)
        if cells * _BYTES_A_CELL > self._limits.unpacked_bytes:
            most = self._limits.unpacked_bytes // _BYTES_A_CELL
            raise LimitExceeded(
                f"The number of events times that of their different fields is more than {most:,}. "
                "Send them in several requests."
            )

    def _column(self, name: str, cells: Cells, chunk: Chunk) -> pl.Series:
        if name == "event":
            return read.event_names(cells, chunk)
        if frames.is_number_column(name):
            return read.texts(cells, chunk).cast(pl.Float64, strict=False).cast(pl.String)
        if name not in _IDS:
            return read.texts(cells, chunk)
        ids, complaints = read.ids(cells, chunk, self._limits.id_length)
        self._reject(name, complaints)
        return ids

    def _reject(self, field: str, complaints: dict[int, str]) -> None:
        if complaints:
            details = {self._size + row: why for row, why in sorted(complaints.items())}
            self._faults.append(CellFault(np.array(list(details)), field, "", True, details))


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


def _missing(frame: pl.DataFrame, options: ReadOptions) -> list[Fault]:
    def empty(column: str) -> Any:
        return ~present(frame[column]) if column in frame else np.ones(len(frame), bool)

    events, places = distinct(frame["event"])
    is_exposure = places == (events.index(frames.EXPOSURE) if frames.EXPOSURE in events else -1)
    faults = []
    for bad, field, message in (
        (places == len(events), "event", "is empty; every event needs a name"),
        (empty("unit") & empty("anonymous_id"), "unit", "is empty, and so is `anonymous_id`"),
        (is_exposure & empty(frames.EXPERIMENT), "experiment", "an exposure must name one"),
        (is_exposure & empty(frames.ARM), "arm", "an exposure must name one"),
    ):
        faults += faults_where(bad, field, message, refuses=options.missing != "skip")
    rule = f"must have at most {LONGEST_NAME} characters, and no control characters"
    faults += faults_where(_odd_names(events, places), "event", rule)
    if frames.EXPERIMENT in frame:
        odd = _odd_names(*distinct(frame[frames.EXPERIMENT]))
        faults += faults_where(odd & is_exposure, "experiment", rule)
    return faults


def _odd_names(names: list[str], places: Any) -> Any:
    return np.array([*(len(n) > LONGEST_NAME or not n.isprintable() for n in names), False])[places]


def _oversized(frame: pl.DataFrame) -> list[Fault]:
    properties = pl.DataFrame([*map(frame.get_column, frames.property_columns(frame.columns))])
    faults = []
    if properties.width > MOST_PROPERTIES:
        counts = properties.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
        message = f"an event has at most {MOST_PROPERTIES} properties"
        faults += faults_where(counts.to_numpy() > MOST_PROPERTIES, "properties", message)
    if properties.estimated_size() > LARGEST_PROPERTIES:
        sizes = properties.select(pl.sum_horizontal(pl.all().str.len_bytes())).to_series()
        message = f"an event's properties hold at most {LARGEST_PROPERTIES:,} bytes"
        faults += faults_where(sizes.to_numpy() > LARGEST_PROPERTIES, "properties", message)
    return faults


def _with_allocation(frame: pl.DataFrame, options: ReadOptions) -> pl.DataFrame:
    """The option gives exposures their shares, where they have none of their own."""
    if options.allocation is None:
        return frame
    weights = dict(options.allocation)
    for arm, share in zip(weights, shares_of(weights, list(weights)), strict=True):
        column = frames.property_column(share_column(arm))
        given = pl.when(pl.col("event") == frames.EXPOSURE).then(pl.lit(repr(share)))
        frame = frame.with_columns(
            (pl.coalesce(column, given) if column in frame else given).alias(column)
        )
    return frame
