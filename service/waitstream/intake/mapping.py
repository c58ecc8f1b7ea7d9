"""Matching a test's fields to an input's columns. A mapping is made once and cached."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher, get_close_matches
from typing import Any, NamedTuple

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.names import fold_header
from waitstream.errors import InvalidConfig, InvalidObservations, Problem
from waitstream.intake.batch import Sending
from waitstream.intake.cells.labels import ArmNames
from waitstream.intake.cells.times import TIME_NAMES
from waitstream.intake.chunks import Chunk, as_list
from waitstream.intake.identity import split_fields
from waitstream.intake.options import ReadOptions, mapping_parameter
from waitstream.intake.units import UnitColumn, unit_column
from waitstream.intake.wording import listing, matches, quote
from waitstream.reading_options import COLUMN_PREFIX, OPTIONS, option
from waitstream.stats.fields import Field

ID, TIME = "?id", "?time"
"""Keys for the two columns that are not fields."""

_MOST_CACHED = 1024
_LEAST_LIKENESS = 0.9
"""Takes `exposures` for `exposure`, and neither `exposed` nor `exposure_id`."""
_MOST_ODD_LETTERS = 2
_STREAM_SHARE = "treatment_share"
_digits = re.compile(r"\d+").findall


class Misspelling(NamedTuple):
    """A column that was meant for a field, whose rows would otherwise take its default."""

    key: str
    place: int
    """The position of the column that is not read."""
    remedy: str


class Binding(NamedTuple):
    """Where a `ColumnMapping` finds its columns under one header."""

    places: dict[str, int]
    """The position of each wanted column that is there."""
    misspellings: list[Misspelling]
    units: UnitColumn | None
    unread: dict[int, str]
    """The other columns, but for those to ignore."""


class ColumnMapping:
    """Which column holds each of a test's fields, its id and its time."""

    def __init__(
        self,
        engine: Engine,
        options: ReadOptions,
        other_arms: Collection[str] = (),
        first_file: Mapping[str, str] | None = None,
    ) -> None:
        """`other_arms` are left out of the test. `first_file` is None unless this is a file.

        For a file it is how the test's first one was read, or {} if this is the first.
        """
        self.engine = engine
        self.first_file = first_file
        self.options = options = _as_before(first_file, options) if first_file else options
        self.outcomes, self._shares = engine.outcomes, split_fields(engine)
        self.sending = Sending(bool(options.new_units))
        self.fields = engine.fields
        self.by_name = {field.name: field for field in self.fields}
        self.arm = next((field.name for field in self.fields if field.type == "arm"), None)
        own = ArmNames(engine.arms)
        unused = [arm for arm, weight in options.allocation or () if not weight]
        self.other_arms = [*other_arms, *(arm for arm in unused if own.code(arm) < 0)]
        self.arms = ArmNames(engine.arms, self.other_arms) if self.other_arms else own
        self.defaults = {f.name: f.default for f in self.fields if f.default is not None}
        if options.allocation is not None:
            self.defaults |= engine.allocation_defaults(self._allocation(options.allocation))
        mapped = {self._field(name).name: column for name, column in options.columns}
        if options.id:
            mapped[ID] = options.id
        self.time = next((field.name for field in self.fields if field.type == "time"), TIME)
        """The key of the column that puts the rows in order."""
        if options.time is not None:
            mapped[self.time] = options.time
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

    def __getstate__(self) -> dict[str, Any]:
        """A child process only reads the cells, and needs no engine for that."""
        return {**vars(self), "engine": None}

    def bind(self, names: tuple[str, ...]) -> Binding:
        binding = self._bindings.get(names)
        if binding is None:
            found = ((key, find_column(header, names)) for key, header in self.headers.items())
            places = {key: place for key, place in found if place is not None}
            if self.time != TIME and self.time not in {*places, *self.named}:
                usual = [i for i, name in enumerate(names) if fold_header(name) in TIME_NAMES]
                places |= {self.time: usual[0]} if len(usual) == 1 else {}
            read = {*places.values(), *(i for n in self.options.ignore for i in matches(n, names))}
            unread = {place: name for place, name in enumerate(names) if place not in read}
            units = unit_column(names, unread, places.get(ID)) if self.outcomes else None
            binding = Binding(places, self._misspellings(unread), units, unread)
            if sum(map(len, names)) < 4096:
                self._bindings = {names: binding, **dict(list(self._bindings.items())[:7])}
        return binding

    def absent(self, key: str, names: Sequence[str]) -> InvalidObservations:
        """The error for a column that is needed and not there."""
        header = self.headers[key]
        if fold_header(header) in map(fold_header, (self.first_file or {}).values()):
            return InvalidObservations(
                f"This test's first file had the column {quote(header)}, and every later one needs "
                f"it. The columns are {listing(filter(None, names))}.",
                [Problem("there is no such column", quote(header).strip('"'))],
            )
        if key == self.time != TIME and key not in self.named:
            return InvalidObservations(
                "A deadline that is a date or a duration needs each row's time of exposure. Name "
                f"its column with {option('time', 'COLUMN')}.",
                [Problem("there is no such column", "time")],
            )
        name = {ID: "id", self.time: "time"}.get(key) or mapping_parameter(self.by_name[key].source)
        return no_column(header, name, names)

    def parameters(self, headers: Mapping[str, str]) -> dict[str, str]:
        """The query that reads a later file like one in which these columns were read."""
        fields = [f for f in self.fields if f.name in self.required and f.name in headers]
        query = {COLUMN_PREFIX + field.source: headers[field.name] for field in fields}
        query["id"], query["missing"] = headers.get(ID, ""), self.options.missing or ""
        query["true"], query["ignore"] = ",".join(self.options.true), ",".join(self.options.ignore)
        return {name: value for name, value in query.items() if value}

    def _misspellings(self, unread: Mapping[int, str]) -> list[Misspelling]:
        """The unread columns that are named almost like a field that has a default."""
        names = {place: fold_header(name[:200]) for place, name in unread.items()}
        letters = {place: _letters(name) for place, name in names.items()}
        found = []
        if len(self._shares) > 1:
            share = self._shares[0]
            remedy = f"An experiment takes a share for each arm instead, such as {quote(share)}."
            found = [Misspelling(share, p, remedy) for p in names if names[p] == _STREAM_SHARE]
        for key, field in self.by_name.items():
            if key not in self.required or (self.options.missing and field.type == "number"):
                header = self.headers[key]
                own = _letters(wanted := fold_header(header[:200]))
                remedy = f"If it holds {quote(header)}, call it that; if not, rename or remove it."
                found += [
                    Misspelling(key, place, remedy)
                    for place, name in names.items()
                    # The quick test comes first, since a wide file has very many pairs.
                    if (own ^ letters[place]).bit_count() <= _MOST_ODD_LETTERS
                    and _is_misspelt(wanted, name)
                ]
        return found

    def _field(self, name: str) -> Field:
        sources = [field.source for field in self.fields]
        if name in sources:
            return self.fields[sources.index(name)]
        if name in self.by_name:
            return self.by_name[name]
        raise InvalidConfig(
            f"There is no parameter {quote(name)}. {_suggestion(name, [*sources, *OPTIONS])}"
            f"These name the column of a field: {listing(map(mapping_parameter, sources))}. "
            f"The others are {listing(OPTIONS)}.",
            [Problem("is not a parameter", quote(name).strip('"'))],
        )

    def _allocation(self, weights: Sequence[tuple[str, float]]) -> dict[str, float]:
        arms = self.engine.arms
        if not arms:
            raise InvalidConfig(f"This test has no arms, so {option('allocation')} does not apply.")
        allocation = {}
        for name, weight in weights:
            code = self.arms.code(name)
            if code < 0 and weight == 0:
                continue
            if code < 0:
                raise InvalidConfig(f"In {option('allocation')}, {self.arms.complaint(name)}.")
            if arms[code] in allocation:
                raise InvalidConfig(f"{option('allocation')} names the arm {quote(name)} twice.")
            allocation[arms[code]] = weight
        return allocation


def _as_before(first_file: Mapping[str, str], given: ReadOptions) -> ReadOptions:
    """The options, with the first file's wherever they say nothing."""
    first = ReadOptions.from_query(first_file.items())
    # A column that is called `id` is still no id if it only counts the rows.
    id = None if fold_header(first.id or "id") == "id" else first.id
    return replace(
        given,
        columns=(*first.columns, *given.columns),
        id=id if given.id is None else given.id,
        missing=given.missing or first.missing,
        true=given.true or first.true,
        ignore=(*first.ignore, *given.ignore),
    )


def find_column(header: str, names: Sequence[str]) -> int | None:
    if not fold_header(header):  # It would match a leftover index column.
        raise InvalidConfig(f"A column's name is empty. The columns are {listing(names)}.")
    found = matches(header, names)
    if len(found) > 1:
        raise InvalidObservations(
            f"{len(found)} columns are called {quote(header)}. Rename all but the one to use."
        )
    return found[0] if found else None


def no_column(header: str, parameter: str, names: Sequence[str]) -> InvalidObservations:
    names = [name for name in names if name]
    return InvalidObservations(
        f"There is no column {quote(header)}. {_suggestion(header, names)}"
        + (f"The columns are {listing(names)}. " if names else "")
        + f"Name the right one with {option(parameter, 'COLUMN')}.",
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


def misspelled_rows(
    misspellings: Sequence[Misspelling], places: Mapping[str, int], chunk: Chunk
) -> dict[int, str]:
    """Why each row that has such a key, and not the field itself, cannot be used.

    A table's rows all have the same columns, so it is refused whole.
    """
    rows: dict[int, str] = {}
    for key, place, remedy in misspellings:
        name = quote(chunk.names[place])
        if chunk.keyed:
            given = _given(chunk, places[key]) if key in places else set()
            rows |= dict.fromkeys(
                _given(chunk, place) - given, f"{name} would be ignored. {remedy}"
            )
        elif key not in places:
            raise InvalidObservations(
                f"The column {name} would be ignored, so no rows were taken. {remedy}",
                [Problem("is not a field, but looks like one", name.strip('"'))],
            )
    return rows


def _given(chunk: Chunk, place: int) -> set[int]:
    [cells] = chunk.read([place])
    return {row for row, cell in enumerate(as_list(cells)) if cell is not None}


def _letters(name: str) -> int:
    """A bit for each letter that occurs."""
    return sum({1 << ord(letter) % 128 for letter in name})


def _is_misspelt(wanted: str, name: str) -> bool:
    if name == wanted or abs(len(name) - len(wanted)) > _MOST_ODD_LETTERS:
        return False
    if _digits(name) != _digits(wanted):  # retention_1 is no misspelling of retention_7.
        return False
    swapped = sorted(name) == sorted(wanted)
    return swapped or SequenceMatcher(None, wanted, name).ratio() >= _LEAST_LIKENESS
