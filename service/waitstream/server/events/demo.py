"""The demo's experiment that is fed by events, with windows short enough to watch.

Its events depend only on the time, and have ids. So restarts and workers all send the same ones.
"""

from typing import Any

import numpy as np

from waitstream.analysis.durations import SECOND
from waitstream.analysis.times import parse_time

_ARMS = ("plain_page", "reviews_shown")
_WINDOW = 60 * SECOND
_SLOT, _UNITS_A_SLOT = 10 * SECOND, 50
_BACKFILL = 3600 * SECOND
_MOST_UNITS = 200_000
"""A forgotten demo must not fill a disk."""

CONFIG: dict[str, Any] = {
    "allocation": dict.fromkeys(_ARMS, 1),
    "control": _ARMS[0],
    "deadline": 40_000,
    "events": {
        "lateness": "5s",
        "fields": {
            "bought": {"event": "demo_purchase", "aggregate": "any", "window": "1m"},
            "revenue": {
                "event": "demo_purchase",
                "aggregate": "sum",
                "property": "revenue",
                "window": "1m",
            },
            "crashed": {"event": "demo_error", "aggregate": "any", "window": "10s"},
        },
    },
    "metrics": [
        {"name": "bought"},
        {"name": "revenue", "cap": 200},
        {"name": "crashed", "alternative": "less", "margin": 0.01, "better": "lower"},
    ],
}


def events_until(now: int, view: dict[str, Any]) -> list[dict[str, Any]]:
    """Those since the experiment's last event. The first call gives an hour's."""
    stands = view["events"]
    if sum(arm["exposed"] for arm in stands["arms"].values()) > _MOST_UNITS:
        return []
    last = stands["last_event_at"]
    since = max(parse_time(last) if last else 0, now - _BACKFILL)
    slots = range((since - _WINDOW) // _SLOT, now // _SLOT + 1)
    events = (event for slot in slots for event in _of_slot(slot, view["id"]))
    return [event for event in events if since < event["time"] <= now]


def _of_slot(slot: int, experiment: str) -> list[dict[str, Any]]:
    """All that the units which are exposed in one slot of time do."""
    events = []
    for number, draws in enumerate(np.random.default_rng(slot).random((_UNITS_A_SLOT, 6)).tolist()):
        start, split, buying, failing, wait, basket = draws
        unit, time, arm = f"demo-{slot}-{number}", int((slot + start) * _SLOT), int(split < 0.5)
        own = [("exposure", 0.0, {"experiment": experiment, "arm": _ARMS[arm]})]
        if buying < 0.1 + 0.015 * arm:
            own.append(("demo_purchase", wait, {"revenue": round(10 + 60 * basket, 2)}))
        if failing < 0.02:
            own.append(("demo_error", wait / 6, {}))
        events += [
            {"id": f"{unit}-{name}", "unit": unit, "event": name, **properties}
            | {"time": time + int(after * _WINDOW)}
            for name, after, properties in own
        ]
    return events
