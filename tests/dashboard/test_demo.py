import asyncio
import time
from contextlib import asynccontextmanager

import orjson
import pytest

from tests.support.servers import Server
from waitstream.server import demo
from waitstream.server.observations.export import Export
from waitstream.server.observations.uploads import Upload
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


@pytest.mark.slow
def test_each_story_holds_from_the_start_through_a_day(tmp_path):
    async def check():
        async with worker(f"sqlite:///{tmp_path}/demo.db") as services:
            for more in (0, 10_000, 650_000):
                for scenario in (demo.WINNER, demo.SAME) if more else ():
                    rows = scenario.rows_after((await state_of(services, scenario))["t"], more)
                    upload = Upload(orjson.dumps({"columns": rows}))
                    await services.ingest.add("stream", scenario.name, upload)
                states = [await state_of(services, each) for each in demo.SCENARIOS]
                winner, same, broken, *_, offers = states
                actions = [each["recommendation"]["action"] for each in states]
                assert actions == [
                    "ship",
                    "continue",
                    "broken",
                    "no_gain",
                    "inconclusive",
                    "roll_back",
                ]
                assert (winner["decision"]["direction"], winner["warnings"]) == ("greater", [])
                assert (same["status"], same["warnings"]) == ("running", [])
                assert broken["split"]["alarm"]
                assert {each["discovered"] for each in offers["comparisons"]} == {True, False}

    asyncio.run(check())


@pytest.mark.slow
def test_the_events_show_a_revision_an_early_alarm_and_a_failed_check(tmp_path):
    async def stories(services):
        answers = [await services.poller.state("experiment", site.name) for site in demo.SITES]
        revised, *held = (orjson.loads(body) for body, _ in answers)
        advice = [arm for each in held for arm in each["recommendation"]["arms"].values()]
        return revised["revision"], [
            (each["action"], each["reasons"][0]["code"]) for each in advice
        ]

    async def check():
        wanted = 2, [("review", "early_harm"), ("review", "field_unmatched")]
        async with worker(f"sqlite:///{tmp_path}/demo.db") as services:
            deadline = time.monotonic() + 90
            while await stories(services) != wanted and time.monotonic() < deadline:
                await asyncio.sleep(0.2)
            assert await stories(services) == wanted

    asyncio.run(check())


@pytest.mark.slow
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


@pytest.mark.slow
def test_serve_demo_keeps_receiving_data(tmp_path):
    with Server(f"sqlite:///{tmp_path}/demo.db", "--demo") as server, server.client() as client:
        assert f"{server.url}/" in server.output
        path = f"/v1/experiments/{demo.OFFERS.name}"
        first, deadline = client.get(path).json()["t"], time.monotonic() + 60
        while client.get(path).json()["t"] == first and time.monotonic() < deadline:
            time.sleep(0.1)
        assert client.get(path).json()["t"] > first >= demo.OFFERS.first_rows
        assert server.stop() == 0
        assert "Traceback" not in server.output
