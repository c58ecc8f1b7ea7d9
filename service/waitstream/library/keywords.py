"""Rows that are given as keywords: `observe(arm="control", value=[1, 0], missing="skip")`."""

from collections.abc import Mapping, Sized
from typing import Any

from waitstream.analysis.engines.base import Engine
from waitstream.errors import InvalidConfig
from waitstream.intake import OPTIONS
from waitstream.intake.formats.objects import is_column
from waitstream.intake.wording import listing, quote


def rows_and_options(
    keywords: Mapping[str, Any], engine: Engine
) -> tuple[dict[str, Any], dict[str, Any]]:
    """One row or a dict of columns, and the options for reading it."""
    fields = [field.source for field in engine.fields]
    own = dict.fromkeys([*fields, "id", "time"])
    for name in keywords:
        if name not in own and name not in OPTIONS:
            raise InvalidConfig(
                f"There is no field or option {quote(name)}. The fields are {listing(own)}."
            )
    rows = {name: value for name, value in keywords.items() if name in own}
    options = {name: value for name, value in keywords.items() if name not in own}
    if "time" in rows and "time" not in fields:
        options["time"] = "time"
    lists = [field.source for field in engine.fields if field.type == "levels"]
    columns = {
        name: value if isinstance(value, Sized) else list(value)
        for name, value in rows.items()
        if name not in lists and is_column(value) and getattr(value, "ndim", 1) != 0
    }
    if not columns:
        return rows, options
    if "id" in rows and "id" not in columns and rows["id"] is not None:
        raise InvalidConfig("With several rows, `id` must be a column: one id for each.")
    size = len(next(iter(columns.values())))
    repeated = {name: [value] * size for name, value in rows.items() if not is_column(value)}
    return rows | columns | repeated, options
