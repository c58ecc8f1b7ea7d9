"""Generated experiments that keep receiving data, for `waitstream serve --demo`.

A batch of rows depends only on how many came before it, and that count is its idempotency key.
Events depend only on the time, and have ids. So restarts and workers all write the same data.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import orjson

from waitstream import intake
from waitstream.analysis.times import SECOND, parse_time
from waitstream.errors import WaitstreamError
from waitstream.server import clock
from waitstream.server.analyses.states import describe, engine_for, not_found, parse_config
from waitstream.server.errors import Conflict, NotFound
from waitstream.server.services import Services
from waitstream.store.analyses import Analysis, Kind

_ARMS = ("plain_page", "reviews_shown")
_WINDOW = 60 * SECOND
_SLOT, _UNITS_A_SLOT = 10 * SECOND, 50
_BACKFILL = 3600 * SECOND
_MOST_UNITS = 200_000
"""A forgotten demo must not fill a disk."""

EVENT_CONFIG: dict[str, Any] = {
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


PREFIX = "demo-generated-"
"""The dashboard labels the ids that start with this."""
TICK_SECONDS = 2
BLOCK = 100
_SLOWER_EVERY = 50_000
"""Rows. A forgotten demo then grows with the square root of time, and never fills a disk."""

_log = logging.getLogger(__name__)

Table = dict[str, list[Any]]


class Scenario(NamedTuple):
    """One generated stream or experiment."""

    kind: Kind
    name: str
    config: dict[str, Any]
    draw: Callable[[np.random.Generator], Table]
    """One block of rows."""
    seed: int
    first_rows: int

    def rows_after(self, done: int, count: int) -> Table:
        blocks = range(done // BLOCK, (done + count) // BLOCK)
        drawn = [self.draw(np.random.default_rng([self.seed, block])) for block in blocks]
        return {field: [cell for table in drawn for cell in table[field]] for field in drawn[0]}


def _two_arms(
    name: str, rates: dict[str, float], seed: int, first_rows: int, true_share: float = 0.5
) -> Scenario:
    """A conversion test that is declared 50/50."""

    def draw(rng: np.random.Generator) -> Table:
        arms = (rng.random(BLOCK) < true_share).astype(int)
        converted = rng.random(BLOCK) < np.take(list(rates.values()), arms)
        return {"arm": np.take(list(rates), arms).tolist(), "value": converted.tolist()}

    control, treatment = rates
    config = {"test": {"control": control, "treatment": treatment}}
    return Scenario("stream", PREFIX + name, config, draw, seed, first_rows)


_OFFERS = ("no_offer", "free_shipping", "ten_percent_off")


def _draw_offers(rng: np.random.Generator) -> Table:
    arms = (rng.random(BLOCK) * len(_OFFERS)).astype(int)
    ordered = rng.random(BLOCK) < np.take([0.100, 0.128, 0.114], arms)
    basket = np.take([40.0, 40.0, 35.0], arms) * (0.25 + 1.5 * rng.random(BLOCK))
    refunded = rng.random(BLOCK) < np.take([0.020, 0.020, 0.031], arms)
    return {
        "arm": np.take(_OFFERS, arms).tolist(),
        "orders": ordered.tolist(),
        "revenue": (ordered * basket).round(2).tolist(),
        "refunds": refunded.tolist(),
    }


WINNER = _two_arms("winner", {"old_checkout": 0.10, "new_checkout": 0.118}, 4, 24_000)
SAME = _two_arms("aa-test", {"same_page_1": 0.10, "same_page_2": 0.10}, 1, 8_000)
BROKEN = _two_arms("broken-split", {"old_search": 0.2, "new_search": 0.2}, 3, 8_000, 0.45)
OFFERS = Scenario(
    "experiment",
    PREFIX + "offers",
    {
        "allocation": dict.fromkeys(_OFFERS, 1),
        "control": _OFFERS[0],
        "metrics": [
            {"name": "orders"},
            {"name": "revenue"},
            {"name": "refunds", "better": "lower"},
        ],
    },
    _draw_offers,
    seed=4,
    first_rows=24_000,
)
SCENARIOS = (WINNER, SAME, BROKEN, OFFERS)
FED: tuple[Kind, str, dict[str, Any]] = ("experiment", PREFIX + "events", EVENT_CONFIG)


@asynccontextmanager
async def running(services: Services) -> AsyncIterator[None]:
    """Create the demo's experiments, and feed them until the block ends."""
    for kind, name, config in (*(each[:3] for each in SCENARIOS), FED):
        try:
            await asyncio.to_thread(services.catalog.create, kind, name, config)
        except Conflict:
            _log.warning("The demo leaves out %s: that id is in use.", name)
    await feed(services)
    task = asyncio.create_task(_keep_feeding(services))
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def feed(services: Services, tick: int = 0) -> None:
    """Give each experiment its next batch, unless it was closed, deleted or replaced."""
    feeds = {each.name: partial(_feed_one, services, each, tick) for each in SCENARIOS}
    for name, feed_one in (*feeds.items(), (FED[1], partial(_send_events, services))):
        try:
            await feed_one()
        except NotFound:
            continue
        except WaitstreamError as error:
            _log.warning("The demo could not feed %s: %s", name, error)


async def _feed_one(services: Services, scenario: Scenario, tick: int) -> None:
    kind, name = scenario.kind, scenario.name
    analysis = await _ours(services, kind, name, scenario.config)
    done = orjson.loads(analysis.state)["rows"]
    if tick % (1 + done // _SLOWER_EVERY):
        return
    rows = scenario.rows_after(done, BLOCK if done else scenario.first_rows)
    batch = intake.read_python(rows, engine_for(kind, analysis.config))
    await services.ingest.add_batch(analysis, batch, f"demo-{done}")


async def _send_events(services: Services) -> None:
    view = describe(await _ours(services, *FED))
    if events := await asyncio.to_thread(events_until, clock.microseconds(), view):
        await services.events.add_records(events)


async def _ours(services: Services, kind: Kind, name: str, config: Any) -> Analysis:
    analysis = await services.poller.analysis(kind, name)
    is_ours = parse_config(kind, orjson.loads(analysis.config)) == parse_config(kind, config)
    if analysis.closed or not is_ours:
        raise not_found(kind, name)
    return analysis


async def _keep_feeding(services: Services) -> None:
    while True:
        # Workers wake together, so they mostly offer the same batch and the pace stays.
        await asyncio.sleep(TICK_SECONDS - time.time() % TICK_SECONDS)
        await feed(services, round(time.time() / TICK_SECONDS))
