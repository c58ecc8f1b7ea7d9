"""From a stored analysis to its engine, and to the state that readers are shown."""

import json
import re
from functools import lru_cache
from typing import Any

import orjson

from waitstream.app.errors import NotFound
from waitstream.core.config import ExperimentConfig, StreamConfig
from waitstream.core.engines.base import Engine, State
from waitstream.core.engines.build import build_engine
from waitstream.core.errors import InvalidInput, Problem
from waitstream.store.analyses import Analysis, Kind

ID_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}"
_is_id = re.compile(ID_PATTERN).fullmatch


def check_id(name: str) -> None:
    if not _is_id(name):
        rule = "must be 1 to 128 letters, digits, '.', '_' or '-', starting with a letter or digit"
        raise InvalidInput(f"The id {rule}.", [Problem(rule, "id")])


def not_found(kind: Kind, name: str) -> NotFound:
    return NotFound(f"There is no {kind} '{name}'. Create it with PUT /v1/{kind}s/{name}.")


def parse_config(kind: Kind, config: Any) -> StreamConfig | ExperimentConfig:
    return StreamConfig.parse(config) if kind == "stream" else ExperimentConfig.parse(config)


@lru_cache(maxsize=4096)
def engine_for(kind: Kind, config: str) -> Engine:
    """The engine of a configuration as it is stored."""
    return build_engine(parse_config(kind, json.loads(config)))


def describe(analysis: Analysis, state: State | None = None) -> dict[str, Any]:
    """The API's state of an analysis, as stored or at a later `state`."""
    engine = engine_for(analysis.kind, analysis.config)
    view = engine.describe(orjson.loads(analysis.state) if state is None else state)
    return {
        "id": analysis.name,
        **view,
        "closed": analysis.closed,
        "created_at": analysis.created_at,
    }


def to_json(value: Any) -> bytes:
    try:
        return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError:  # A message may quote text that is not valid Unicode.
        return json.dumps(value, ensure_ascii=False, allow_nan=False).encode(errors="replace")
