"""From a stored analysis to its engine, and to the state that readers are shown."""

import json
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import orjson

from waitstream.analysis.config import ExperimentConfig, StreamConfig
from waitstream.analysis.engines.base import Engine
from waitstream.analysis.engines.build import build_engine
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.state import State
from waitstream.errors import InvalidConfig, InvalidInput, Problem
from waitstream.server.analyses.record import shown_record
from waitstream.server.analyses.timeline import add_timeline
from waitstream.server.errors import NotFound
from waitstream.store import analyses, tasks
from waitstream.store.analyses import Analysis, Kind
from waitstream.store.codec import Rows
from waitstream.store.database import Connection
from waitstream.store.events.head import schedule_upkeep

if TYPE_CHECKING:
    from waitstream.events.plan import EventPlan

STAGE_ROWS = 1 << 44
"""Each stage of an experiment stores its rows and checkpoints in a range of this many positions."""
STEP = "?step"
"""The stored column that says which step scored a row that was made from events."""
REFRESH = "refresh"
"""The kind of task that feeds an experiment from its source. Its key is the experiment's name."""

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


def config_text(config: StreamConfig | ExperimentConfig) -> str:
    """A configuration as it is stored."""
    return json.dumps(config.model_dump(mode="json"), separators=(",", ":"))


@lru_cache(maxsize=4096)
def engine_for(kind: Kind, config: str) -> Engine:
    """The engine of a configuration as it is stored."""
    return build_engine(parse_config(kind, json.loads(config)))


def takes_events(engine: Engine) -> bool:
    return isinstance(engine, ExperimentEngine) and engine.config.events is not None


def plan_for(analysis: Analysis) -> "EventPlan":
    """For an experiment that `takes_events`."""
    return plan_of(analysis.name, analysis.config)


@lru_cache(maxsize=1024)
def plan_of(name: str, config: str) -> "EventPlan":
    from waitstream.events.plan import EventPlan  # Only events need polars.

    return EventPlan(cast(ExperimentEngine, engine_for("experiment", config)), name)


def first_state(kind: Kind, name: str, config: str) -> State:
    engine = engine_for(kind, config)
    state: State = engine.start()
    if takes_events(engine):
        from waitstream.events.progress import start_progress

        if engine.deadlines.awaiting_file(state):
            fault = '"all" needs a finished file, and a server\'s events keep coming; give a date'
            raise InvalidConfig.at("deadline", fault)
        state["events"] = start_progress(plan_of(name, config))
    return state


def start_feeding(connection: Connection, analysis: Analysis) -> None:
    """Make an experiment that takes events known to the task that will feed it."""
    if plan_for(analysis).config.source is None:
        analyses.feed_by_events(connection, analysis.key)
        schedule_upkeep(connection)
    else:
        tasks.schedule(connection, REFRESH, analysis.name)


class StoredStage(NamedTuple):
    offset: int
    rows: int
    comparisons: Sequence[int]


def row_offset(engine: ExperimentEngine, stage: int) -> int:
    """The last stage has the finished rows, and stores them where posted rows would be."""
    return (len(engine.stages) - 1 - stage) * STAGE_ROWS


def stored_stages(engine: Engine, state: Any) -> list[StoredStage]:
    """A stream has one, and so has an experiment of posted rows."""
    if not isinstance(engine, ExperimentEngine):
        return [StoredStage(0, state["rows"], [0])]
    return [
        StoredStage(row_offset(engine, index), engine.stage_rows(state, index), stage.comparisons)
        for index, stage in enumerate(engine.stages)
    ]


def cut_at(parts: Iterable[Rows], borders: Collection[int]) -> Iterator[Rows]:
    """Consecutive rows in the same parts, but with one ending at each of these rows."""
    done = 0
    for rows in parts:
        inside = sorted({border - done for border in borders if 0 < border - done < len(rows)})
        yield from (rows[start:stop] for start, stop in pairwise([0, *inside, len(rows)]))
        done += len(rows)


def describe(analysis: Analysis, state: State | None = None) -> dict[str, Any]:
    """The API's state of an analysis, as stored or at a later `state`."""
    engine = engine_for(analysis.kind, analysis.config)
    state = orjson.loads(analysis.state) if state is None else state
    view = engine.describe(state)
    if "events" in state:
        from waitstream.events.presentation import with_events

        view = with_events(view, plan_for(analysis), state["events"])
        add_timeline(view, state)
    return {
        "id": analysis.name,
        **view,
        **shown_record(state),
        "closed": analysis.closed,
        "created_at": analysis.created_at,
        "copied_from": state["copy"]["of"] if "copy" in state else None,
    }


def to_json(value: Any) -> bytes:
    try:
        return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError:  # A message may quote text that is not valid Unicode.
        return json.dumps(value, ensure_ascii=False, allow_nan=False).encode(errors="replace")
