"""The quick way for the commonest request: one JSON object with nothing odd in it."""

from typing import Any

import numpy as np

from waitstream.intake.batch import Batch
from waitstream.intake.cells.ids import read_id
from waitstream.intake.column_mapping import ID, TIME, ColumnMapping
from waitstream.intake.limits import Limits

_NUMBERS = (int, float, bool)


def single_row(row: dict[Any, Any], mapping: ColumnMapping, limits: Limits) -> Batch | None:
    """None leaves the row to the general way, which also words every error."""
    names = tuple(row)
    if len(names) > limits.columns or "columns" in row or TIME in mapping.named:
        return None
    binding, misspellings = mapping.bind(names)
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
        elif field.type == "number" and type(cell) in _NUMBERS and field.allows(cell):
            columns[name] = np.array((cell,), np.float64)
        else:
            return None
    ids: list[str | None] | None = None
    if ID in binding:
        try:
            text = read_id(row[names[binding[ID]]], limits.id_length)
        except ValueError:
            return None
        ids = None if text is None else [text]
    elif ID in mapping.named:
        return None
    return (
        None
        if mapping.engine.validate_rows(columns)
        else Batch(columns, ids, headers=mapping.headers)
    )
