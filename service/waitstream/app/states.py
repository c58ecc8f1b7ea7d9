"""From a stored subject to its engine, and to the state that readers are shown."""

import json
import re
from functools import lru_cache
from typing import Any

import orjson

from waitstream.app.errors import NotFound
from waitstream.core.config import ExperimentConfig, StreamConfig
from waitstream.core.engine import Engine, State
from waitstream.core.engines import build_engine
from waitstream.core.errors import InvalidInput, Problem
from waitstream.store.subjects import Kind, Subject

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


def describe(subject: Subject, state: State | None = None) -> dict[str, Any]:
    """The API's state of a subject, as stored or at a later `state`."""
    engine = engine_for(subject.kind, subject.config)
    view = engine.describe(orjson.loads(subject.state) if state is None else state)
    return {"id": subject.name, **view, "closed": subject.closed, "created_at": subject.created_at}


def to_json(value: Any) -> bytes:
    try:
        return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError:  # A message may quote text that is not valid Unicode.
        return json.dumps(value, ensure_ascii=False, allow_nan=False).encode(errors="replace")
