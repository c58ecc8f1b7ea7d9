"""What in a state does not follow from its rows: its events, feed, origin, closing and clock."""

from typing import Any

import orjson

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.state import Move

_GIVEN = ("events", "feed", "copy", "holds", "record", "timeline")


def with_booleans(state: Any, stored: Any) -> Any:
    """Stored rows no longer show which fields came as true and false."""
    booleans = isinstance(stored, dict) and stored.get("feed", {}).get("booleans")
    return {**state, "feed": {"booleans": booleans}} if booleans else state


def moves_of(stored: str) -> list[Move]:
    state = orjson.loads(stored)
    moves = state.get("moves", ()) if isinstance(state, dict) else ()
    return [move | {"rows": [int(rows) for rows in move["rows"]]} for move in moves]


def comparable(engine: Engine, stored: Any, replayed: Any) -> tuple[Any, Any]:
    """Two states that are equal unless the stored one is wrong."""
    replayed = orjson.loads(orjson.dumps(replayed))
    if not isinstance(stored, dict):
        return stored, replayed
    replayed |= {name: stored[name] for name in _GIVEN if name in stored}
    is_timed = "events" not in stored and _take_arrivals(stored, replayed)
    replayed = engine.refresh(replayed)
    if stored.get("closed"):
        replayed = engine.close(replayed)
    if (advice := stored.get("recommendation")) and (is_timed or _followed_checks(stored)):
        # The present actions can be checked, but not when they began.
        replayed["recommendation"] |= {name: advice[name] for name in ("since", "history")}
    return stored, replayed


def _followed_checks(stored: Any) -> bool:
    """Whether something other than the rows may have changed or held an action."""
    history, may_hold = stored["recommendation"]["history"], stored.keys() & _GIVEN
    is_ramped = "events" in stored and stored["events"]["in_force"]
    return bool(is_ramped) or any(
        change["cause"] == "feed" or (may_hold and "review" in change["changed"].values())
        for change in history
    )


def _take_arrivals(stored: Any, replayed: Any) -> bool:
    """Copy what `not_before` has noted of the times at which rows arrived, if anything."""
    found = False
    for own, again in zip(stored["comparisons"], replayed["comparisons"], strict=False):
        if "span" in own:
            found, again["span"] = True, own["span"]
            again["facts"].pop("waited", None)
            if "waited" in own["facts"]:
                again["facts"]["waited"] = own["facts"]["waited"]
    return found
