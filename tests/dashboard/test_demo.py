import asyncio
import time
from contextlib import asynccontextmanager

import orjson
import pytest

from tests.support.servers import Server
from waitstream import Stream
from waitstream.server import demo
from waitstream.server.observations.export import Export
from waitstream.server.services import Services
from waitstream.settings import Settings
from waitstream.store.analyses import Labels


@asynccontextmanager
async def worker(url):
    """A server's services, after the demo's start. The test does the feeding from there on."""
    services = Services(Settings(database=url))
    async with services.running():
        async with demo.running(services):
            pass
        yield services


async def state_of(services, scenario):
    body, _ = await services.poller.state(scenario.kind, scenario.name)
    return orjson.loads(body)


@pytest.fixture
def two_arms_only(monkeypatch):
    monkeypatch.setattr(demo, "SCENARIOS", (demo.WINNER, demo.SAME, demo.BROKEN))
    monkeypatch.setattr(demo, "SITES", ())


@pytest.mark.slow
def test_it_shows_each_action_a_failed_check_an_early_alarm_and_a_revision(tmp_path):
    def stories():
        states = {
            each["id"].removeprefix(demo.PREFIX): each
            for kind in ("streams", "experiments")
            for each in client.get(f"/v1/{kind}").json()["items"]
        }
        told = {name: state["recommendation"]["action"] for name, state in states.items()}
        for name in ("wallet", "sign-up"):
            (advice,) = states[name]["recommendation"]["arms"].values()
            told[name] += f" for {advice['reasons'][0]['code']}"
        told["reviews"] = f"revision {states['reviews']['revision']}"
        return told, states["offers"]["t"] > demo.OFFERS.first_rows

    wanted = {
        "winner": "ship",
        "aa-test": "continue",
        "broken-split": "broken",
        "no-gain": "no_gain",
        "inconclusive": "inconclusive",
        "offers": "roll_back",
        "reviews": "revision 2",
        "wallet": "review for early_harm",
        "sign-up": "review for field_unmatched",
    }
    with Server(f"sqlite:///{tmp_path}/demo.db", "--demo") as server, server.client() as client:
        assert f"{server.url}/" in server.output
        deadline = time.monotonic() + 90
        while stories() != (wanted, True) and time.monotonic() < deadline:
            time.sleep(0.5)
        assert stories() == (wanted, True)
        assert server.stop() == 0
        assert "Traceback" not in server.output


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "action"), [(demo.WINNER, "ship"), (demo.SAME, "continue")])
def test_a_story_that_chance_could_turn_holds_through_a_day(scenario, action):
    stream, done = Stream({"test": scenario.config["test"]}), 0
    for count in (scenario.first_rows, 10_000, 650_000):
        stream.observe(scenario.rows_after(done, count))
        done += count
        assert (stream.state["recommendation"]["action"], stream.state["warnings"]) == (action, [])


@pytest.mark.slow
@pytest.mark.usefixtures("two_arms_only")
def test_restarts_and_workers_write_one_sequence(database_url):
    async def check():
        async with worker(database_url) as first, worker(database_url) as second:
            for _ in range(3):
                await asyncio.gather(demo.feed(first), demo.feed(second))
        async with worker(database_url) as services:
            return Export(services.database, "stream", demo.SAME.name).page(0, 10_000)[0]

    stored = asyncio.run(check())
    assert len(stored) >= demo.SAME.first_rows + 5 * demo.BLOCK
    drawn = demo.SAME.rows_after(0, len(stored))
    assert {field: [row[field] for row in stored] for field in drawn} == drawn


@pytest.mark.slow
@pytest.mark.usefixtures("two_arms_only")
def test_a_users_stream_and_choices_are_left_alone(tmp_path):
    url = f"sqlite:///{tmp_path}/demo.db"
    same_arms = {**demo.WINNER.config, "alpha": 0.01}

    async def check():
        async with worker(url) as services:
            services.catalog.delete("stream", demo.WINNER.name)
            services.catalog.create("stream", demo.WINNER.name, same_arms)
            services.catalog.delete("stream", demo.BROKEN.name)
            closed = services.catalog.close("stream", demo.SAME.name, {}, None)
            await demo.feed(services)
            assert services.catalog.page("stream", "", 10, Labels(demo.BROKEN.name))["items"] == []
        async with worker(url) as services:
            assert (await state_of(services, demo.WINNER))["t"] == 0
            assert (await state_of(services, demo.SAME))["t"] == closed["t"]

    asyncio.run(check())
