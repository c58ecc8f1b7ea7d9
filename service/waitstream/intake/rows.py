"""From chunks of cells to a checked batch of rows in scoring order."""

from collections.abc import Iterable
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from waitstream.analysis.names import fold_header
from waitstream.errors import InvalidObservations, Problem
from waitstream.intake.batch import Batch, constant
from waitstream.intake.cells.column import ColumnReader, Gathering
from waitstream.intake.cells.ids import IdReader
from waitstream.intake.cells.labels import OTHER, ArmReader, LevelsReader, SegmentReader
from waitstream.intake.cells.numbers import NumberReader
from waitstream.intake.cells.times import MomentReader, TimeReader
from waitstream.intake.chunks import Chunk
from waitstream.intake.identity import first_occurrences, has_id
from waitstream.intake.limits import Limits
from waitstream.intake.mapping import ID, TIME, ColumnMapping, misspelled_rows
from waitstream.intake.order import arranged
from waitstream.intake.units import ClusterSearch, UnitSampler
from waitstream.intake.wording import printable, quote
from waitstream.reading_options import Remedy, option
from waitstream.stats.fields import Fault
from waitstream.stats.results import DataWarning

_FEWEST_COUNTED = 10
"""Fewer ids that run 1, 2, 3 may well be real."""


class UncheckedRows(NamedTuple):
    """Rows as they stand in the input, bad ones too."""

    batch: Batch
    faults: list[Fault]
    times: NDArray[Any] | None


def read_rows(
    chunks: Iterable[Chunk], mapping: ColumnMapping, limits: Limits, *, digests: bool = False
) -> Batch:
    """Read, check and order the rows. With `digests`, the batch has `keys` in place of `ids`."""
    return checked(gather_rows(mapping, chunks, limits, digests=digests), mapping)


def checked(rows: UncheckedRows, mapping: ColumnMapping) -> Batch:
    """The rows in scoring order. Bad ones refuse the batch, unless the options skip them."""
    batch, faults, times = rows
    skip_invalid = mapping.options.skip_invalid
    if mapping.arm and mapping.other_arms:
        ours = batch.columns[mapping.arm] != OTHER
        faults = [replace(f, positions=f.positions[ours[f.positions]]) for f in faults]
        batch = batch.without([fault for fault in faults if len(fault.positions)], skip_invalid)
        batch = batch.take(batch.columns[mapping.arm] != OTHER)
    else:
        batch = batch.without(faults, skip_invalid)
    if len(batch):
        batch = batch.without(mapping.engine.validate_rows(batch.columns), skip_invalid)
    return arranged(batch, mapping, times) if len(batch) > 1 else batch


def gather_rows(
    mapping: ColumnMapping, chunks: Iterable[Chunk], limits: Limits, *, digests: bool = False
) -> UncheckedRows:
    """Convert the cells. It needs no engine, so a child process can do it."""
    table, arm = Gathering(partial(_reader, mapping, limits, digests), limits), mapping.arm or ""
    sampler, clusters = UnitSampler(), ClusterSearch()
    for chunk in chunks:
        table.announce(chunk)
        places, misspellings, units, unread = mapping.bind(chunk.names)
        limits.enforce(cells=(table.size + chunk.size) * len(places))
        for key in mapping.required:
            if key not in places and not chunk.keyed:
                raise mapping.absent(key, chunk.names)
        broken = misspelled_rows(misspellings, places, chunk) | dict(chunk.broken)
        cells = dict(zip(places, chunk.read(list(places.values())), strict=True))
        for key, place in places.items():
            table.headers.setdefault(key, printable(chunk.names[place].strip()))
        if units is not None:
            [named] = [cells[ID]] if units.place == places.get(ID) else chunk.read([units.place])
            sampler.add(units, named, chunk, table.size)
        table.add(chunk, cells, broken)
        is_table = mapping.first_file is not None or not (chunk.typed or chunk.keyed)
        if is_table and unread and arm in table.readers:
            clusters.add(chunk, unread, table.readers[arm].latest)
    for key in mapping.required:
        if key not in table.readers:
            _take_as_empty(key, table, mapping)
    batch, found, faults = table.finish()
    batch.columns = {
        field.name: found[field.name]
        if field.name in found
        else constant(mapping.defaults[field.name], table.size)
        for field in mapping.fields
    }
    batch.units = sampler.finish()
    batch.booleans = tuple(
        key for key in mapping.outcomes if getattr(table.readers.get(key), "is_boolean", False)
    )
    _take_ids(batch, found.get(ID), table, mapping)
    if clusters.has_suspects:
        _refuse_clusters(clusters, batch, arm, len(mapping.arms.names))
    return UncheckedRows(batch, faults, found.get(mapping.time))


def _reader(mapping: ColumnMapping, limits: Limits, digests: bool, key: str) -> ColumnReader:
    options = mapping.options
    if key == ID:
        return IdReader(key, limits.id_length, digests=digests)
    if key == TIME:
        return TimeReader(key, options)
    field = mapping.by_name[key]
    if key == mapping.time:
        return MomentReader(key, options, required=True)
    if field.type == "arm":
        return ArmReader(key, mapping.arms, skip_empty=options.missing == "skip")
    if field.type == "levels":
        return LevelsReader(key)
    if field.type == "segment":
        return SegmentReader(field)
    # Later files, and a few rows of JSON, may well have no yes among them.
    is_first = mapping.first_file is not None and "true" not in mapping.first_file
    return NumberReader(field, mapping.defaults.get(key), options, needs_yes=is_first)


def _take_as_empty(key: str, table: Gathering, mapping: ColumnMapping) -> None:
    """Read a field that no JSON row has as empty, or refuse if a column seems meant for it."""
    if table.has_readable_rows:
        unused = [name[:100] for name in table.names if name not in table.headers.values()]
        kind = mapping.by_name[key].type if key in mapping.by_name else "arm"
        may_be_empty = kind == "segment" or (
            kind not in ("arm", "time") and mapping.options.missing
        )
        is_meant = key in mapping.named or mapping.first_file is not None
        if is_meant or not may_be_empty or get_close_matches(mapping.headers[key], unused):
            raise mapping.absent(key, list(table.names))
    table.open(key)


def _take_ids(batch: Batch, ids: Any, table: Gathering, mapping: ColumnMapping) -> None:
    """Set the batch's ids and `sending`. A file's column that only counts rows is no id."""
    reader, headers, is_file = table.readers.get(ID), table.headers, mapping.first_file is not None
    likely_id = batch.units.column if batch.units else "COLUMN"
    if isinstance(reader, IdReader):
        is_guessed = is_file and ID not in mapping.named and table.size >= _FEWEST_COUNTED
        if is_guessed and reader.counts_rows:
            likely_id = headers[ID]
            message = (
                f"The column {quote(likely_id)} only counts the rows, so it was not taken for ids. "
                f"If it does name the units, set {option('id', likely_id)}."
            )
            batch.warnings += (DataWarning(code="row_numbers", message=message),)
        elif ids.dtype != object:
            batch.keys = ids if has_id(ids).any() else None
        elif any(ids):
            batch.ids = ids.tolist()
        if batch.keys is None and batch.ids is None:
            headers = {key: header for key, header in headers.items() if key != ID}
    batch.sending = mapping.sending._replace(
        file=mapping.parameters(headers) if is_file else None,
        likely_id=likely_id if likely_id == "COLUMN" else fold_header(likely_id),
    )


def _refuse_clusters(clusters: ClusterSearch, batch: Batch, arm: str, arm_count: int) -> None:
    arms = batch.columns[arm]
    if clusters.find(arms, arm_count) and (keys := batch.id_keys()) is not None:
        arms = arms.copy()
        arms[first_occurrences(keys)[0]] = OTHER  # A repeated id is left out anyway.
    if found := clusters.find(arms, arm_count):
        name = printable(found[0].strip()[:100])
        raise InvalidObservations(
            f"The column {quote(name)} has {found[1]:,} values that repeat and each keep to one "
            "arm, so it is probably what was randomised, and its rows are not independent. Give "
            "one row for each value, with its total; for a mean per row, add the number of rows as "
            f"the `denominator`. If the repeats are copies, set {option('id', name)}. If the "
            f"column only follows from the arm, set {option('ignore', name)}.",
            [Problem("was probably what was randomised", name)],
            [Remedy("id", name), Remedy("ignore", name)],
        )
