"""Match a test's fields to a file's columns. A mapping is made once and cached."""

from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.names import fold_header
from waitstream.errors import InvalidConfig, InvalidObservations, Problem
from waitstream.intake.cells.arms import ArmNames
from waitstream.intake.identity import split_fields
from waitstream.intake.misspelled_columns import Misspelling, find_misspellings, find_stream_shares
from waitstream.intake.options import ReadOptions, mapping_parameter
from waitstream.intake.units import UnitColumn, unit_column
from waitstream.intake.wording import listing, matches, quote
from waitstream.reading_options import OPTIONS
from waitstream.stats.fields import Field

ID, TIME = "?id", "?time"
"""Keys for the two columns that are not fields."""

_MOST_CACHED = 1024


class Binding(NamedTuple):
    places: dict[str, int]
    """The position of each wanted column that is there."""
    misspellings: list[Misspelling]
    units: UnitColumn | None


class ColumnMapping:
    """Which column holds each of a test's fields, its id and its time."""

    def __init__(
        self, engine: Engine, options: ReadOptions, other_arms: Collection[str] = ()
    ) -> None:
        self.engine = engine
        self.options = options
        self.fields = engine.fields
        self.arms = ArmNames(engine.arms, other_arms)
        self.other_arms = other_arms
        self.defaults = {f.name: f.default for f in self.fields if f.default is not None}
        if options.allocation is not None:
            self.defaults |= engine.allocation_defaults(self._allocation(options.allocation))
        mapped = {self._field(name).name: column for name, column in options.columns}
        if options.id:
            mapped[ID] = options.id
        if options.time is not None:
            mapped[TIME] = options.time
        self.named = frozenset(mapped)
        self.headers = {field.name: field.source for field in self.fields} | mapped
        if options.id is None and "id" not in map(fold_header, self.headers.values()):
            self.headers.setdefault(ID, "id")
        self.required = [
            key
            for key in self.headers
            if key in self.named or (key != ID and key not in self.defaults)
        ]
        self._bindings: dict[tuple[str, ...], Binding] = {}

    def bind(self, names: tuple[str, ...]) -> Binding:
        binding = self._bindings.get(names)
        if binding is None:
            found = ((key, find_column(header, names)) for key, header in self.headers.items())
            places = {key: place for key, place in found if place is not None}
            read = set(places.values())
            unread = {place: name for place, name in enumerate(names) if place not in read}
            units = unit_column(names, unread, places.get(ID)) if self.engine.outcomes else None
            binding = Binding(places, self._misspellings(unread), units)
            if sum(map(len, names)) < 4096:
                self._bindings = {names: binding, **dict(list(self._bindings.items())[:7])}
        return binding

    def absent(self, key: str, names: Sequence[str]) -> InvalidObservations:
        """The error for a column that is needed and not there."""
        option = {ID: "id", TIME: "time"}.get(key) or mapping_parameter(self._field(key).source)
        return no_column(self.headers[key], option, names)

    def no_ids(self, names: Sequence[str]) -> InvalidObservations:
        """The error for rows without any ids, where the test requires them."""
        units = self.bind(tuple(names)).units
        return InvalidObservations(
            "This test has `require_ids`, and these rows have no ids, so none were taken. "
            f"Name the column of ids with `id={fold_header(units.name) if units else 'COLUMN'}`.",
            [Problem("is required", "id")],
        )

    def _misspellings(self, unread: Mapping[int, str]) -> list[Misspelling]:
        fillable = {
            field.name: self.headers[field.name]
            for field in self.fields
            if field.name not in self.required or (self.options.missing and field.type == "number")
        }
        return find_stream_shares(split_fields(self.engine), unread) + find_misspellings(
            fillable, unread
        )

    def _field(self, name: str) -> Field:
        for spellings in ([f.source for f in self.fields], [f.name for f in self.fields]):
            if name in spellings:
                return self.fields[spellings.index(name)]
        sources = [field.source for field in self.fields]
        raise InvalidConfig(
            f"There is no parameter {quote(name)}. {_suggestion(name, [*sources, *OPTIONS])}"
            f"These name the column of a field: {listing(map(mapping_parameter, sources))}. "
            f"The others are {listing(OPTIONS)}.",
            [Problem("is not a parameter", quote(name).strip('"'))],
        )

    def _allocation(self, weights: Sequence[tuple[str, float]]) -> dict[str, float]:
        arms = self.engine.arms
        if not arms:
            raise InvalidConfig("This test has no arms, so `allocation` does not apply.")
        allocation = {}
        for name, weight in weights:
            code = self.arms.code(name)
            if code < 0 and weight == 0:
                continue
            if code < 0:
                raise InvalidConfig(f"In `allocation`, {self.arms.complaint(name)}.")
            if arms[code] in allocation:
                raise InvalidConfig(f"`allocation` names the arm {quote(name)} twice.")
            allocation[arms[code]] = weight
        return allocation


def find_column(header: str, names: Sequence[str]) -> int | None:
    if not fold_header(header):  # It would match a leftover index column.
        raise InvalidConfig(f"A column's name is empty. The columns are {listing(names)}.")
    found = matches(header, names)
    if len(found) > 1:
        raise InvalidObservations(
            f"{len(found)} columns are called {quote(header)}. Rename all but the one to use."
        )
    return found[0] if found else None


def no_column(header: str, option: str, names: Sequence[str]) -> InvalidObservations:
    names = [name for name in names if name]
    return InvalidObservations(
        f"There is no column {quote(header)}. {_suggestion(header, names)}"
        + (f"The columns are {listing(names)}. " if names else "")
        + f"Name the right one with `{option}=COLUMN`.",
        [Problem("there is no such column", quote(header).strip('"'))],
    )


def _suggestion(name: str, names: Sequence[str]) -> str:
    close = get_close_matches(name[:100], [other[:100] for other in names], n=1, cutoff=0.75)
    return f"Did you mean {quote(close[0])}? " if close else ""


_mappings: dict[tuple[int, int], ColumnMapping] = {}


def mapping_for(engine: Engine, options: ReadOptions) -> ColumnMapping:
    # Hashing by value would cost more than reading a row. A mapping keeps both objects alive,
    # so neither address can be reused while it is cached.
    key = (id(engine), id(options))
    mapping = _mappings.get(key)
    if mapping is None:
        if len(_mappings) >= _MOST_CACHED:
            _mappings.clear()
        mapping = _mappings[key] = ColumnMapping(engine, options)
    return mapping
