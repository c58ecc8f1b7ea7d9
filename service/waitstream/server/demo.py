"""Generated experiments that keep receiving data, for `waitstream serve --demo`.

A batch of rows depends only on how many came before it, and that count is its idempotency key.
Events depend only on the time, and have ids. So restarts and workers all write the same data.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import orjson

from waitstream import intake
from waitstream.analysis.times import SECOND, parse_time
from waitstream.errors import WaitstreamError
from waitstream.server import clock
from waitstream.server.analyses.record import split_description
from waitstream.server.analyses.states import describe, engine_for, not_found, parse_config
from waitstream.server.analyses.timeline import timeline_of
from waitstream.server.errors import Conflict, NotFound
from waitstream.server.services import Services
from waitstream.store.analyses import Analysis, Kind

PREFIX = "demo-generated-"
"""The dashboard labels the ids that start with this."""
TICK_SECONDS = 2
BLOCK = 100
_SLOWER_EVERY = 50_000
"""Rows. A forgotten demo then grows with the square root of time, and never fills a disk."""

_log = logging.getLogger(__name__)

Table = dict[str, list[Any]]

_SLOT, _LONGEST_WAIT = 10 * SECOND, 60 * SECOND
_BACKFILL = 5400 * SECOND
"""Over an hour, so that an early look has units to go by."""
_MOST_UNITS = 200_000
"""A forgotten demo must not fill a disk."""


class Scenario(NamedTuple):
    """One stream or experiment of generated rows."""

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


class Site(NamedTuple):
    """One experiment of generated events."""

    name: str
    config: dict[str, Any]
    rates: dict[str, tuple[float, float]]
    """The share of control's and of treatment's units that have each event."""
    units_a_slot: int
    edit: dict[str, Any] | None = None
    """Made once it has data, which starts a revision."""

    def events_until(self, now: int, view: dict[str, Any]) -> list[dict[str, Any]]:
        """Those since the experiment's last event. The first call gives a backfill."""
        stands = view["events"]
        if sum(arm["exposed"] for arm in stands["arms"].values()) > _MOST_UNITS:
            return []
        last = stands["last_event_at"]
        since = max(parse_time(last) if last else 0, now - _BACKFILL)
        slots = range((since - _LONGEST_WAIT) // _SLOT, now // _SLOT + 1)
        events = (event for slot in slots for event in self._of_slot(slot))
        return [event for event in events if since < event["time"] <= now]

    def _of_slot(self, slot: int) -> Iterator[dict[str, Any]]:
        """All that the units which are exposed in one slot of time do."""
        rng = np.random.default_rng([slot, self.units_a_slot])
        draws = rng.random((self.units_a_slot, 4 + len(self.rates))).tolist()
        for number, (start, split, wait, basket, *chances) in enumerate(draws):
            unit, arm = f"{self.name}-{slot}-{number}", int(split < 0.5)
            exposure = {"experiment": self.name, "arm": [*self.config["allocation"]][arm]}
            own = [("exposure", 0.0, exposure)] + [
                (event, wait, {"revenue": round(10 + 60 * basket, 2)})
                for (event, rates), chance in zip(self.rates.items(), chances, strict=True)
                if chance < rates[arm]
            ]
            for event, after, properties in own:
                time = int((slot + start) * _SLOT + after * _LONGEST_WAIT)
                yield {"id": unit, "unit": unit, "event": event, "time": time, **properties}


_ABOUT = {  # Each one's title, owner and tags.
    "winner": ("One-page checkout", "payments", "web"),
    "aa-test": ("The same page twice", "platform"),
    "broken-split": ("Search as you type", "search", "web"),
    "no-gain": ("A larger hero image", "growth", "web"),
    "inconclusive": ("A shorter subject line", "growth", "email"),
    "offers": ("Welcome offers", "growth", "pricing"),
    "reviews": ("Reviews on the product page", "catalogue", "web"),
    "wallet": ("Pay with a wallet", "payments", "app"),
    "sign-up": ("Sign up in one step", "growth", "app"),
}


def _named(name: str, **config: Any) -> tuple[str, dict[str, Any]]:
    """The id, and the configuration with its description."""
    title, owner, *tags = _ABOUT[name]
    return PREFIX + name, {"title": title, "owner": owner, "tags": tags, **config}


def _two_arms(
    name: str,
    rates: dict[str, float],
    first_rows: int,
    seed: int = 1,
    true_share: float = 0.5,
    deadline: int | None = None,
    **config: Any,
) -> Scenario:
    """A conversion test that is declared 50/50."""

    def draw(rng: np.random.Generator) -> Table:
        arms = (rng.random(BLOCK) < true_share).astype(int)
        converted = rng.random(BLOCK) < np.take(list(rates.values()), arms)
        return {"arm": np.take(list(rates), arms).tolist(), "value": converted.tolist()}

    control, treatment = rates
    test = {"control": control, "treatment": treatment, "deadline": deadline}
    return Scenario("stream", *_named(name, test=test, **config), draw, seed, first_rows)


def _of_events(
    name: str, arms: tuple[str, str], fields: dict[str, Any], **config: Any
) -> tuple[str, dict[str, Any]]:
    """The first field is the goal, and a second counts crashes."""
    goal, *others = fields
    return _named(
        name,
        allocation=dict.fromkeys(arms, 1),
        control=arms[0],
        events={"lateness": "5s", "fields": fields},
        metrics=[{"name": goal}, *[_NO_CRASHES] * len(others)],
        **config,
    )


def _whether(event: str, window: str = "1m") -> dict[str, Any]:
    return {"event": event, "aggregate": "any", "window": window}


_OFFERS = ("no_offer", "free_shipping", "ten_percent_off")


def _draw_offers(rng: np.random.Generator) -> Table:
    arms = (rng.random(BLOCK) * len(_OFFERS)).astype(int)
    ordered = rng.random(BLOCK) < np.take([0.100, 0.128, 0.114], arms)
    basket = np.take([40.0, 40.0, 35.0], arms) * (0.25 + 1.5 * rng.random(BLOCK))
    refunded = rng.random(BLOCK) < np.take([0.020, 0.020, 0.045], arms)
    return {
        "arm": np.take(_OFFERS, arms).tolist(),
        "orders": ordered.tolist(),
        "revenue": (ordered * basket).round(2).tolist(),
        "refunds": refunded.tolist(),
    }


WINNER = _two_arms("winner", {"old_checkout": 0.10, "new_checkout": 0.118}, 24_000, seed=4)
SAME = _two_arms("aa-test", {"same_page_1": 0.10, "same_page_2": 0.10}, 8_000)
BROKEN = _two_arms(
    "broken-split", {"old_search": 0.2, "new_search": 0.2}, 8_000, seed=3, true_share=0.45
)
NO_GAIN = _two_arms("no-gain", {"small_image": 0.4, "large_image": 0.4}, 12_000, worthwhile=0.1)
TOO_SMALL = _two_arms(
    "inconclusive", {"long_subject": 0.2, "short_subject": 0.2}, 4_000, deadline=4_000
)
OFFERS = Scenario(
    "experiment",
    *_named(
        "offers",
        hypothesis="An offer on the first order wins more orders than it costs in refunds.",
        allocation=dict.fromkeys(_OFFERS, 1),
        control=_OFFERS[0],
        metrics=[
            {"name": "orders"},
            {"name": "refunds", "role": "guardrail", "margin": 0.01},
            {"name": "revenue", "role": "info"},
        ],
    ),
    _draw_offers,
    seed=4,
    first_rows=24_000,
)
SCENARIOS = (WINNER, SAME, BROKEN, NO_GAIN, TOO_SMALL, OFFERS)

_NO_CRASHES = {"name": "crashes", "role": "guardrail", "margin": 0.01}
_REVENUE = _whether("demo_purchase") | {"aggregate": "sum", "property": "revenue"}
REVISED = Site(
    *_of_events(
        "reviews",
        ("plain_page", "reviews_shown"),
        {"purchases": _whether("demo_purchase"), "crashes": _whether("demo_crash")},
        hypothesis="Shoppers who see reviews buy more often.",
        deadline=40_000,
    ),
    {"demo_purchase": (0.10, 0.13), "demo_crash": (0.01, 0.01)},
    units_a_slot=30,
    edit={
        "events": {"fields": {"revenue": _REVENUE}},
        "metrics": [{"name": "purchases"}, _NO_CRASHES, {"name": "revenue", "role": "info"}],
    },
)
_PAYMENTS = {"payments": _whether("demo_payment", "7d")}
EARLY_ALARM = Site(
    *_of_events("wallet", ("card_form", "wallet"), _PAYMENTS, deadline="14d"),
    {"demo_payment": (0.6, 0.01)},
    units_a_slot=2,  # The more units wait, the longer the pause before the early look.
)
_SIGN_UPS = {"sign_ups": _whether("demo_sign_up"), "crashes": _whether("demo_app_crsh")}
MISSPELT = Site(
    *_of_events("sign-up", ("two_steps", "one_step"), _SIGN_UPS),
    {"demo_sign_up": (0.2, 0.3), "demo_app_crash": (0.002, 0.002)},
    units_a_slot=10,
)
SITES = (REVISED, EARLY_ALARM, MISSPELT)


@asynccontextmanager
async def running(services: Services) -> AsyncIterator[None]:
    """Create the demo's experiments, and feed them until the block ends."""
    for each in SCENARIOS:
        await _create(services, each.kind, each.name, each.config)
    new = [site for site in SITES if await _create(services, "experiment", site.name, site.config)]
    await feed(services)
    for site in new:
        if site.edit:
            await asyncio.to_thread(
                services.catalog.change, "experiment", site.name, site.edit, None
            )
    task = asyncio.create_task(_keep_feeding(services))
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def _create(services: Services, kind: Kind, name: str, config: Any) -> bool:
    """Whether it is new."""
    try:
        return (await asyncio.to_thread(services.catalog.create, kind, name, config))[1]
    except Conflict:
        _log.warning("The demo leaves out %s: that id is in use.", name)
        return False


async def feed(services: Services, tick: int = 0) -> None:
    """Give each experiment its next batch, unless it was closed, deleted or replaced."""
    feeds = {each.name: partial(_feed_one, services, each, tick) for each in SCENARIOS}
    feeds |= {site.name: partial(_send_events, services, site) for site in SITES}
    for name, feed_one in feeds.items():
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


async def _send_events(services: Services, site: Site) -> None:
    view = describe(await _ours(services, "experiment", site.name, site.config))
    if events := await asyncio.to_thread(site.events_until, clock.microseconds(), view):
        await services.events.add_records(events)


async def _ours(services: Services, kind: Kind, name: str, config: Any) -> Analysis:
    """It is the demo's if it was created as the demo creates it, whatever was edited since."""
    analysis = await services.poller.analysis(kind, name)
    first = timeline_of(orjson.loads(analysis.state))["first_config"] or analysis.config
    _, own = split_description(config)
    is_ours = parse_config(kind, orjson.loads(first)) == parse_config(kind, own)
    if analysis.closed or not is_ours:
        raise not_found(kind, name)
    return analysis


async def _keep_feeding(services: Services) -> None:
    while True:
        # Workers wake together, so they mostly offer the same batch and the pace stays.
        await asyncio.sleep(TICK_SECONDS - time.time() % TICK_SECONDS)
        await feed(services, round(time.time() / TICK_SECONDS))
