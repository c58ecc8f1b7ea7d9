"""From chunks of cells to a checked batch in scoring order."""

from collections.abc import Iterable
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.errors import InvalidObservations
from waitstream.intake.arrangement import arranged
from waitstream.intake.batch import MOST_PROBLEMS, Batch, CellFault
from waitstream.intake.cells.arms import OTHER, ArmReader
from waitstream.intake.cells.column import ColumnReader, Undecided
from waitstream.intake.cells.ids import IdReader
from waitstream.intake.cells.levels import LevelsReader
from waitstream.intake.cells.numbers import NumberReader
from waitstream.intake.cells.segments import SegmentReader
from waitstream.intake.cells.times import TimeReader
from waitstream.intake.chunks import Chunk, joined
from waitstream.intake.column_mapping import ID, TIME, ColumnMapping
from waitstream.intake.identity import has_id
from waitstream.intake.limits import Limits
from waitstream.intake.misspelled_columns import misspelled_rows
from waitstream.intake.units import UnitSampler
from waitstream.intake.wording import printable, quote
from waitstream.stats.fields import Fault, faults_where
from waitstream.stats.results import DataWarning


def assemble(
    chunks: Iterable[Chunk], mapping: ColumnMapping, limits: Limits, *, digests: bool = False
) -> Batch:
    """Read, check and order the rows. With `digests`, the batch has `keys` in place of `ids`."""
    gathering = _Gathering(mapping, limits, digests)
    for chunk in chunks:
        gathering.add(chunk)
    batch, extras, faults = gathering.finish()
    if digests:
        batch.keys = extras.pop(ID, None)
    elif ID in extras:
        ids = extras.pop(ID).tolist()
        batch.ids = ids if any(ids) else None
    skip_invalid = mapping.options.skip_invalid
    if mapping.other_arms:
        arm = next(field.name for field in mapping.fields if field.type == "arm")
        ours = batch.columns[arm] != OTHER
        faults = [replace(f, positions=f.positions[ours[f.positions]]) for f in faults]
        batch = batch.without([fault for fault in faults if len(fault.positions)], skip_invalid)
        batch = batch.take(batch.columns[arm] != OTHER)
    else:
        batch = batch.without(faults, skip_invalid)
    if len(batch):
        batch = batch.without(mapping.engine.validate_rows(batch.columns), skip_invalid)
    return arranged(batch, mapping, extras.pop(TIME, None)) if len(batch) > 1 else batch


class _Gathering:
    """Feeds each chunk's columns to their readers."""

    def __init__(self, mapping: ColumnMapping, limits: Limits, digests: bool) -> None:
        self._mapping, self._limits, self._digests = mapping, limits, digests
        self._readers: dict[str, ColumnReader] = {}
        self._size = 0
        self._names: dict[str, None] = {}
        self._headers: dict[str, str] = {}
        self._lines: list[NDArray[Any]] = []
        self._broken: list[NDArray[Any]] = []
        self._why_broken: dict[int, str] = {}
        self._warnings: dict[str, DataWarning] = {}
        self._units = UnitSampler()

    def add(self, chunk: Chunk) -> None:
        mapping, rows = self._mapping, self._size + chunk.size
        self._names.update(dict.fromkeys(chunk.names))
        self._limits.enforce(rows=rows, columns=max(len(chunk.names), len(self._names)))
        binding, misspellings, units = mapping.bind(chunk.names)
        self._limits.enforce(cells=rows * len(binding))
        for key in mapping.required:
            if key not in binding and not chunk.keyed:
                raise mapping.absent(key, chunk.names)
        broken = misspelled_rows(misspellings, binding, chunk) | dict(chunk.broken)
        cells = dict(zip(binding, chunk.read(list(binding.values())), strict=True))
        for key, place in binding.items():
            if key not in self._readers:
                self._open(key)
                self._headers[key] = printable(chunk.names[place].strip())
        for key, reader in self._readers.items():
            reader.feed(cells[key] if key in cells else [None] * chunk.size, chunk)
        if units is not None:
            is_id = units.place == binding.get(ID)
            [named] = [cells[ID]] if is_id else chunk.read([units.place])
            self._units.add(units, named, chunk, self._size)
        if chunk.lines is not None:
            self._lines.append(chunk.lines.astype(np.int32))
        if broken:
            rows_at_fault = sorted(broken)
            self._broken.append(np.array(rows_at_fault) + self._size)
            for row in rows_at_fault[: MOST_PROBLEMS - len(self._why_broken)]:
                self._why_broken[self._size + row] = broken[row]
        for notice in chunk.warnings:
            self._warnings.setdefault(notice["code"], notice)
        self._size = rows

    def finish(self) -> tuple[Batch, dict[str, NDArray[Any]], list[Fault]]:
        """The unchecked batch, the columns that are not fields, and the faults of both."""
        mapping = self._mapping
        for key in mapping.required:
            if key not in self._readers:
                self._take_as_empty(key)
        lines = joined(self._lines, np.int32) if self._lines else None
        batch = Batch({}, lines=lines, headers=self._headers, units=self._units.finish())
        batch.warnings = tuple(self._warnings.values())
        faults: list[Fault] = []
        if self._broken:
            positions = np.concatenate(self._broken)
            faults.append(CellFault(positions, "", "cannot be read", True, self._why_broken))
        found = {}
        for key, reader in self._readers.items():
            try:
                found[key] = reader.finish()
            except Undecided as doubt:
                problem = batch.problem(doubt.position, key, str(doubt))
                raise InvalidObservations(f"At {problem}", [problem]) from None
            faults += reader.faults()
            batch.warnings += tuple(reader.warnings)
            if isinstance(reader, IdReader):
                batch.former_ids, batch.typed_ids = reader.former_ids, frozenset(reader.typed_ids)
        if mapping.engine.requires_ids and self._size:
            if ID not in found:
                raise mapping.no_ids(list(self._names))
            absent = ~has_id(found[ID]) if self._digests else ~found[ID].astype(bool)
            for fault in faults:
                absent[fault.positions] = False
            faults += faults_where(absent, ID, "is empty, and this test has `require_ids`")
        batch.columns = {
            field.name: found.pop(field.name)
            if field.name in found
            else np.broadcast_to(np.float64(mapping.defaults[field.name]), self._size)
            for field in mapping.fields
        }
        return batch, found, faults

    def _take_as_empty(self, key: str) -> None:
        """Take a field that no JSON row has as empty, unless a key looks like its misspelling."""
        mapping = self._mapping
        if sum(map(len, self._broken)) < self._size:
            header = mapping.headers[key]
            unused = [name[:100] for name in self._names if name not in self._headers.values()]
            kind = next((field.type for field in mapping.fields if field.name == key), "arm")
            may_be_empty = kind == "segment" or (kind != "arm" and mapping.options.missing)
            if not may_be_empty or get_close_matches(header, unused):
                raise mapping.absent(key, list(self._names))
            message = f"No row has {quote(header)}, so it counts as empty in all of them."
            self._warnings[key] = DataWarning(code="column_absent", message=message)
        self._open(key)

    def _open(self, key: str) -> None:
        reader = self._readers[key] = self._reader(key)
        if self._size:
            reader.feed([None] * self._size, Chunk((), self._size, lambda _: []))

    def _reader(self, key: str) -> ColumnReader:
        mapping, options = self._mapping, self._mapping.options
        if key == ID:
            return IdReader(key, self._limits.id_length, digests=self._digests)
        if key == TIME:
            return TimeReader(key, options)
        field = next(field for field in mapping.fields if field.name == key)
        if field.type == "arm":
            return ArmReader(key, mapping.arms, skip_empty=options.missing == "skip")
        if field.type == "levels":
            return LevelsReader(field)
        if field.type == "segment":
            return SegmentReader(field)
        return NumberReader(field, mapping.defaults.get(key), options)
