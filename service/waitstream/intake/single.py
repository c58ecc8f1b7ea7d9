"""The fast path for the commonest request: one JSON object whose values are all valid."""

from typing import Any

import numpy as np

from waitstream.intake.batch import Batch, UnitSample
from waitstream.intake.cells.ids import read_id
from waitstream.intake.column_mapping import ID, TIME, ColumnMapping
from waitstream.intake.limits import Limits
from waitstream.intake.wording import label

_NUMBERS = (int, float, bool)


def single_row(row: dict[Any, Any], mapping: ColumnMapping, limits: Limits) -> Batch | None:
    """The row as a batch, or None if it needs the general reader, which words every error."""
    names = tuple(row)
    if len(names) > limits.columns or "columns" in row or TIME in mapping.named:
        return None
    binding, misspellings, units = mapping.bind(names)
    if misspellings:
        return None
    columns = {}
    for field in mapping.fields:
        name = field.name
        if name not in binding:
            if name not in mapping.defaults or name in mapping.named:
                return None
            columns[name] = np.array((mapping.defaults[name],), np.float64)
            continue
        cell = row[names[binding[name]]]
        if field.type == "arm" and type(cell) is str and cell in mapping.arms.exact:
            columns[name] = np.array((mapping.arms.exact[cell],), np.int16)
        elif field.type == "segment" and type(cell) is str and cell in field.values:
            columns[name] = np.array((field.values.index(cell),), np.float64)
        elif field.type == "number" and type(cell) in _NUMBERS and field.allows(cell):
            columns[name] = np.array((cell,), np.float64)
        else:
            return None
    ids: list[str | None] | None = None
    if ID in binding:
        cell = row[names[binding[ID]]]
        try:
            text = read_id(cell, limits.id_length)
        except ValueError:
            return None
        if text is not None and text != label(cell):  # It has a former id too.
            return None
        ids = None if text is None else [text]
    elif ID in mapping.named:
        return None
    if (ids is None and mapping.engine.requires_ids) or mapping.engine.validate_rows(columns):
        return None
    batch = Batch(columns, ids, headers=mapping.headers)
    if units is not None and (sighting := units.sighting(row[units.name], 0)):
        batch.units = UnitSample(units.name, [sighting])
    return batch
