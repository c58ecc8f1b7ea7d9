import asyncio
import inspect
import os

import pytest

from tests.clients.proxy import Proxy
from waitstream_client import AsyncClient, Client, _flows


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    """A developer's own server, key or proxy must play no part."""
    for name in list(os.environ):
        if name in ("WAITSTREAM_URL", "WAITSTREAM_API_KEY") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(_flows, "_FIRST_PAUSE", 0.01)
    monkeypatch.setattr(_flows, "_LONGEST_PAUSE", 0.2)


@pytest.fixture
def proxy(live_server):
    with Proxy(live_server.port) as proxy:
        yield proxy


@pytest.fixture(scope="session")
def direct(live_server):
    """A client that goes round the proxy."""
    with Client(live_server.url, api_key="") as client:
        yield client


@pytest.fixture
def stream(direct, new_id):
    """The id of a new A/B test."""
    return direct.streams.create(new_id()).id


class Awaited:
    """Lets one test body drive an `AsyncClient`, and fails on a call that is not async."""

    def __init__(self, target, runner):
        self._target, self._runner = target, runner

    def __getattr__(self, name):
        member = getattr(self._target, name)
        if not callable(member):
            return Awaited(member, self._runner)
        return lambda *args, **kwargs: self._finish(member(*args, **kwargs))

    def _finish(self, pending):
        async def collect():
            return [item async for item in pending]

        return self._runner.run(collect() if inspect.isasyncgen(pending) else pending)


@pytest.fixture(params=["sync", "async"])
def connect(request):
    """Makes clients of each kind in turn. Loading no certificates makes that quick."""
    made = []
    with asyncio.Runner() as runner:

        def connect(url, **options):
            if request.param == "sync":
                made.append(Client(url, verify=False, **options))
            else:
                made.append(Awaited(AsyncClient(url, verify=False, **options), runner))
            return made[-1]

        yield connect
        for client in made:
            client.close() if request.param == "sync" else client.aclose()


@pytest.fixture
def client(connect, proxy):
    return connect(proxy.url)
