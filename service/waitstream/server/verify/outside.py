"""What in a state does not follow from its rows: its events, feed, origin, closing and clock."""

from typing import Any

import orjson

from waitstream.analysis.advice.advisor import tests_of
from waitstream.analysis.advice.upgrade import with_replayed
from waitstream.analysis.engines.base import Engine


def comparable(engine: Engine, stored: Any, replayed: Any) -> tuple[Any, Any]:
    """Two states that are equal unless the stored one is wrong."""
    replayed = orjson.loads(orjson.dumps(replayed))
    if not isinstance(stored, dict):
        return stored, replayed
    given = {name: stored[name] for name in ("events", "feed", "copy") if name in stored}
    replayed |= given
    if engine.lacks_recommendation(stored):
        stored = engine.refresh(with_replayed(stored, replayed))
        stored = engine.close(stored) if stored.get("closed") else stored
    is_timed = "events" not in stored and _take_arrivals(stored, replayed)
    replayed = engine.refresh(replayed)
    if stored.get("closed"):
        replayed = engine.close(replayed)
    if (advice := stored.get("recommendation")) and (
        is_timed or any(change["cause"] == "feed" for change in advice["history"])
    ):
        # The present actions can be checked, but not when they began.
        replayed["recommendation"] |= {name: advice[name] for name in ("since", "history")}
    return stored, replayed


def _take_arrivals(stored: Any, replayed: Any) -> bool:
    """Copy what `not_before` has noted of the times at which rows arrived, if anything."""
    found = False
    for own, again in zip(tests_of(stored), tests_of(replayed), strict=False):
        if "span" in own:
            found, again["span"] = True, own["span"]
            if "waited" in own["facts"]:
                again["facts"]["waited"] = own["facts"]["waited"]
    return found
