"""From chunks of cells to a checked frame of events."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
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
from waitstream.events.columns import distinct, present
from waitstream.intake.batch import Batch
from waitstream.intake.cells.column import ColumnReader, Gathering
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
from waitstream.intake.limits import Limits
from waitstream.intake.mapping import find_column, no_column
from waitstream.intake.options import ReadOptions
from waitstream.intake.wording import listing, printable, quote
from waitstream.reading_options import OPTIONS, option
from waitstream.stats.fields import Fault, faults_where
from waitstream.stats.split import shares_of

MOST_PROPERTIES = 500
LARGEST_PROPERTIES = 32_768
"""Bytes of one event's values."""
LONGEST_NAME = 128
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

    frame: pl.DataFrame
    """As `events.frames` describes, with its keys. It ends with a marker for each skipped event."""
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
        return len(self.frame)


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
    frame, report, faults = columns.finish(options.event_name or table_name)
    if only_experiment and frames.EXPERIMENT not in frame:
        frame = _with_experiment(frame, only_experiment)
    faults += _missing(frame, options) + _oversized(frame)
    if needs_times:
        if len(frame) and "time" not in columns.headers:
            raise no_column("time", "time", list(columns.table.names))
        untimed = ~present(frame["time"])
        faults += faults_where(untimed, "time", "is empty", refuses=options.missing != "skip")
    dated = _dated_names(frame, options) if columns.has_bare_dates else frozenset()
    frame = frames.with_keys(_with_allocation(_numbering_twins(frame, dated), options))
    if faults:
        report = report.without(faults, options.skip_invalid)
        is_bad = np.ones(len(frame), bool)
        is_bad[report.columns["place"]] = False
        markers = skip_markers(frame.filter(is_bad), _of_each)
        if needs_times:
            markers = markers.with_columns(pl.col("time").fill_null(frame["time"].max() or 1))
        frame = pl.concat([frame.filter(~is_bad), markers], how="diagonal")
    return EventBatch(frame, report, columns.headers, dated, options.skip_invalid)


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
        cells = dict(zip(places, chunk.read(list(places.values())), strict=True))
        if "time" not in {*self.headers, *self._named}:
            likely = (places[key] for key in cells if _holds_times(key, cells[key]))
            self._likely_time = self._likely_time or next((chunk.names[p] for p in likely), None)
        if "properties" in cells:
            nested = self._nested(cells.pop("properties"))
            self._check_size(nested, chunk)
            cells |= _merged(cells, nested, chunk.size)
        self.table.add(chunk, cells, chunk.broken)

    def finish(self, table_name: str) -> tuple[pl.DataFrame, Batch, list[Fault]]:
        if self.table.has_readable_rows:
            self._require_columns()
        if self._likely_time and "time" not in self.headers:
            raise _unclear("time", [self._likely_time])
        report, found, faults = self.table.finish()
        report.columns = {"place": np.arange(self.table.size)}
        times = found["time"].astype(np.int64)
        found["time"] = pl.Series("time", times)
        if not times.all():
            found["time"].scatter(np.flatnonzero(times == 0), None)
        for key, reader in self.table.readers.items():
            if frames.is_number_column(key):
                found[key] = found[key].cast(pl.Float64, strict=False).cast(pl.String)
            elif isinstance(reader, PropertyReader) and reader.numbers is not None:
                column = frames.number_column(key)
                found.setdefault(column, reader.numbers.alias(column))
        frame = self._completed(pl.DataFrame(list(found.values())), table_name)
        return frame, report, [*faults, *self._faults, *self._unread(frame)]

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

    def _completed(self, frame: pl.DataFrame, table_name: str) -> pl.DataFrame:
        """With the arm, the experiment and the event's name, where no column is called so."""
        for name, usual in _USUAL_PROPERTIES.items():
            found = [each for each in usual if frames.PROPERTY + each in frame]
            if len(found) == 1 and self._is_unnamed(name):
                frame = _filled_in(
                    frame, frames.PROPERTY + name, pl.col(frames.PROPERTY + found[0])
                )
                self.headers.setdefault(name, found[0])
        if "event" not in self.headers and self.table.has_readable_rows:
            if "arm" not in self.headers and not table_name:
                raise InvalidObservations(
                    f"{no_column('event', 'event', list(self.table.names))} If these are all one "
                    f"kind of event, name it with {option('event_name', 'NAME')}.",
                    [Problem("there is no such column", "event")],
                )
            name = frames.EXPOSURE if "arm" in self.headers else storable(table_name)
            frame = frame.with_columns(event=pl.lit(name))
        experiment = self._options.experiment_name
        return _with_experiment(frame, experiment) if experiment else frame

    def _unread(self, frame: pl.DataFrame) -> Iterable[Fault]:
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
    own: Mapping[str, Cells], nested: Mapping[str, Mapping[int, Any]], size: int
) -> dict[str, Cells]:
    """The nested properties as columns. A value beside the object comes before one in it."""
    columns: dict[str, Cells] = {}
    for name, values in nested.items():
        cells = list(as_list(own[name])) if name in own else [None] * size
        for row, value in values.items():
            if cells[row] is None or cells[row] != cells[row]:
                cells[row] = value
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


def _missing(frame: pl.DataFrame, options: ReadOptions) -> list[Fault]:
    def empty(column: str) -> Any:
        return ~present(frame[column]) if column in frame else np.ones(len(frame), bool)

    events, places = distinct(frame["event"])
    is_exposure = places == (events.index(frames.EXPOSURE) if frames.EXPOSURE in events else -1)
    faults, must = [], "an exposure must name one; give it, or set"
    for bad, name, message in (
        (places == len(events), "event", "is empty; every event needs a name"),
        (
            empty("unit") & empty("anonymous_id"),
            "unit",
            "is empty or names nobody, as does `anonymous_id`",
        ),
        (
            is_exposure & empty(frames.EXPERIMENT),
            "experiment",
            f"{must} {option('experiment_name', 'NAME')}",
        ),
        (is_exposure & empty(frames.ARM), "arm", f"{must} {option('arm', 'COLUMN')}"),
    ):
        faults += faults_where(bad, name, message, refuses=options.missing != "skip")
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
        frame = _with_default(frame, column, given)
    return frame


def _dated_names(frame: pl.DataFrame, options: ReadOptions) -> frozenset[str]:
    """In an input that has dates with no time, the events that all fall on midnight."""

    def are_midnights(times: pl.Series) -> bool:
        zone = options.time_zone
        clocks = (datetime.fromtimestamp(each / 1e6, zone).time() for each in times.unique())
        return all(clock == time() for clock in clocks)

    return frozenset(
        str(name)
        for (name,), own in frame.select("event", "time").drop_nulls().group_by("event")
        if are_midnights(own["time"])
    )


def _numbering_twins(frame: pl.DataFrame, dated: frozenset[str]) -> pl.DataFrame:
    """Two equal orders on one date are two orders, so the later ones get a number as a property."""
    if not dated or OCCURRENCE in frame:
        return frame
    number = pl.int_range(1, pl.len() + 1).over(frame.columns)
    is_twin = (number > 1) & pl.col("id").is_null() & pl.col("event").is_in(sorted(dated))
    return frame.with_columns(pl.when(is_twin).then(number).cast(pl.String).alias(OCCURRENCE))


def _of_each(skipped: pl.DataFrame) -> pl.Series:
    """An id for each event's marker, which is the same when its request is sent again."""
    known = skipped.with_columns(pl.col("time").fill_null(0))
    digests = pl.Series(
        [bytes(each).hex() for each in identity.identities(known).tolist()], dtype=pl.String
    )
    number = pl.int_range(pl.len()).over("digest").cast(pl.String)
    return digests.to_frame("digest").select(pl.col("digest") + "-" + number).to_series()


def skip_markers(
    skipped: pl.DataFrame, ids_of: Callable[[pl.DataFrame], pl.Series]
) -> pl.DataFrame:
    """Events that stand in the log for skipped ones, so that an experiment can count its losses.

    Those that get the same id share a marker. One without a unit or a name gets none.
    """
    skipped = skipped.filter((pl.col("key") != 0) & pl.col("event").is_not_null())
    experiment = (
        pl.col(frames.EXPERIMENT) if frames.EXPERIMENT in skipped else pl.lit(None, pl.String)
    )
    markers = (
        skipped.with_columns(id=ids_of(skipped), of=experiment.str.head(LONGEST_NAME))
        .group_by("id", maintain_order=True)
        .agg(
            pl.col("unit", "anonymous_id", "time").first(),
            pl.col("event").first().str.head(LONGEST_NAME).alias(frames.PROPERTY + "name"),
            pl.col("of").first().alias(frames.EXPERIMENT),
            pl.len().cast(pl.String).alias(frames.PROPERTY + "count"),
        )
    )
    return frames.with_keys(markers.with_columns(event=pl.lit(frames.SKIPPED)))
