"""Every route has a call, and those of notices, webhooks and the server itself work."""

import inspect
import re
from contextlib import suppress

import httpx
import pytest

from tests.clients.proxy import answer, rewrite
from tests.notices.helpers import GUARDED, harmful_rows, receiving
from tests.support.databases import sqlite_url
from tests.support.servers import Server
from waitstream.server.access.guard import SDK_PATHS
from waitstream_client import ApiError, Client, NotFound

ARGUMENTS = {"data": [{}], "units": ["a"], "schedule": {}, "allocation": None}


def call_everything(resource):
    for name, call in inspect.getmembers(resource, inspect.ismethod):
        if name.startswith("_") or name == "recorder" or call.__func__ is Client.close:
            continue
        parameters = inspect.signature(call).parameters.values()
        needed = [p for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
        values = [ARGUMENTS.get(p.name, "1") for p in needed if p.kind != p.KEYWORD_ONLY]
        named = {p.name: 1 for p in needed if p.kind == p.KEYWORD_ONLY}
        for more in [{}, {"format": "png"}] if name == "figure" else [{}]:
            with suppress(ApiError):
                list(call(*values, **named, **more))


def test_every_route_has_a_call(proxy, live_server):
    paths = httpx.get(f"{live_server.url}/openapi.json", trust_env=False).json()["paths"]
    proxy.next(*[answer(418)] * 200)
    with Client(proxy.url) as client:
        for resource in (client, *(v for k, v in vars(client).items() if not k.startswith("_"))):
            call_everything(resource)
    called = [f"{seen.method.lower()} {seen.path.partition('?')[0]}" for seen in proxy.seen]
    routes = [f"{method} {path}" for path in paths.keys() - SDK_PATHS for method in paths[path]]
    patterns = {route: re.compile(re.sub(r"{\w+}", "[^/]+", route)) for route in routes}
    assert [route for route in routes if not any(map(patterns[route].fullmatch, called))] == []


def test_webhooks_and_notices(tmp_path):
    with (
        Server(sqlite_url(tmp_path / "a.db"), webhook_allow="127.0.0.1") as server,
        receiving() as receiver,
        Client(server.url) as client,
    ):
        created = client.webhooks.put("team", receiver.url(), types=["recommendation.changed"])
        assert created.secret.startswith("whsec_")
        assert list(client.webhooks.list()) == [client.webhooks.get("team")]
        client.experiments.create("test", GUARDED)
        client.experiments.add("test", harmful_rows())
        first, *later = client.notices.list(page_size=1)
        assert list(client.notices.list(after=first.id)) == later
        assert later[-1].data["recommendation"]["action"] == "roll_back"
        test = client.webhooks.test("team")
        assert client.webhooks.retry("team", test.n).status == "pending"
        types = [delivery.type for delivery in client.webhooks.deliveries("team", page_size=1)]
        assert types == ["webhook.test", "recommendation.changed"]
        client.webhooks.delete("team")
        with pytest.raises(NotFound):
            client.webhooks.get("team")


def test_the_server_itself(client):
    assert (client.health().status, client.access().scope) == ("ok", "admin")
    assert "waitstream_requests_total" in client.metrics()
    preview = client.preview(b"arm;spend\na;1\nb;2\n", delimiter="semicolon")
    assert [column.name for column in preview.columns] == ["arm", "spend"]


def test_erase_waits_for_an_erasure_that_goes_on(client, proxy, new_id):
    proxy.next(rewrite(lambda erasure: erasure | {"status": "running"}))
    erasure = client.events.erase([new_id()])
    assert (erasure.status, len(proxy.seen)) == ("done", 2)
    assert client.events.erasure(erasure.id) == erasure
