"""A stream's outcomes, copied into a calibration job so that every attempt sees the same ones."""

import json
from typing import Any

from waitstream.app.states import check_id, engine_for
from waitstream.core.errors import InvalidConfig, InvalidInput, Problem
from waitstream.store import analyses, codec, queries
from waitstream.store.database import Database

MOST_ROWS = 100_000
_COPIED = ("value", "covariate", "denominator", "exposure")


def with_outcomes(database: Database, params: dict[str, Any]) -> dict[str, Any]:
    """The parameters, with the latest outcomes of their `stream`, and by default its `config`."""
    name = params.get("stream")
    if not isinstance(name, str):
        return params
    try:
        check_id(name)
    except InvalidInput:
        raise _refusal("must be the id of a stream") from None
    if params.get("outcomes") is not None:
        raise _refusal("give a stream or outcomes, not both")
    with database.read() as connection:
        analysis = analyses.find(connection, "stream", name)
        if analysis is None:
            raise _refusal(f"there is no stream '{name}'")
        config, rows = json.loads(analysis.config), json.loads(analysis.state)["rows"]
        if "value" not in engine_for("stream", analysis.config).outcomes:
            raise _refusal(
                f"a stream of kind {config['test']['kind']} stores no unit's outcome; give its "
                "configuration as `config`, with a `distribution`"
            )
        if not rows:
            raise _refusal(f"'{name}' has no observations yet")
        parts = queries.rows_between(connection, analysis.key, max(rows - MOST_ROWS, 0), rows)
        columns = codec.join_rows([codec.Rows(part.columns) for part in parts]).columns
    outcomes = {field: columns[field].tolist() for field in _COPIED if field in columns}
    return {"config": config, **params, "outcomes": outcomes}


def _refusal(message: str) -> InvalidConfig:
    problem = Problem(message, "stream")
    return InvalidConfig(f"{problem}.", [problem])
