"""The quick way for the commonest request: one JSON object with nothing odd in it."""

from typing import Any

import numpy as np

from waitstream.intake.batch import Batch
from waitstream.intake.cells.ids import read_id
from waitstream.intake.limits import Limits
from waitstream.intake.plan import ID, TIME, Plan

_NUMBERS = (int, float, bool)


def single_row(row: dict[Any, Any], plan: Plan, limits: Limits) -> Batch | None:
    """None leaves the row to the general way, which also words every error."""
    names = tuple(row)
    if len(names) > limits.columns or "columns" in row or TIME in plan.named:
        return None
    binding, slips = plan.bind(names)
    if slips:
        return None
    columns = {}
    for field in plan.fields:
        name = field.name
        if name not in binding:
            if name not in plan.defaults or name in plan.named:
                return None
            columns[name] = np.array((plan.defaults[name],), np.float64)
            continue
        cell = row[names[binding[name]]]
        if field.type == "arm" and type(cell) is str and cell in plan.arms.exact:
            columns[name] = np.array((plan.arms.exact[cell],), np.int16)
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
    elif ID in plan.named:
        return None
    return None if plan.engine.check(columns) else Batch(columns, ids, headers=plan.headers)
