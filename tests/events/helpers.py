"""A server whose clock and background work the test drives itself."""

from contextlib import contextmanager
from unittest import mock

from tests.events.logs import START, at
from tests.support.servers import app_client
from waitstream.server import clock
from waitstream.server.events.upkeep import Upkeep

BOUGHT = {"bought": {"event": "purchase", "aggregate": "any", "window": "1d"}}


def ok(response):
    assert response.is_success, response.text
    return response.json()


def simple(lateness="1h", fields=BOUGHT, events=None, **others):
    metrics = [{"name": name} for name in fields]
    events = {"lateness": lateness, "fields": fields, **(events or {})}
    return {"events": events, "metrics": metrics, **others}


def exposure(unit, hour, arm="control", experiment="test", **others):
    return event("exposure", unit, hour, experiment=experiment, arm=arm, **others)


def event(name, unit, hour, **others):
    return {"event": name, "unit": unit, "time": at(hour), **others}


class Clock:
    def __init__(self, hour):
        self.hour = hour

    def __call__(self):
        return round((START.timestamp() + self.hour * 3600) * 1e6)


class Site:
    def __init__(self, client, time):
        self.client, self.clock = client, time
        self.services = client.app.state.services

    def create(self, config, name="test"):
        return ok(self.client.put(f"/v1/experiments/{name}", json=config))

    def send(self, *events, **params):
        return ok(self.client.post("/v1/events", json=list(events), params=params))

    def work(self):
        while self.services.events.upkeep.work():
            pass

    def advance_to(self, hour):
        """Time passes with the server up, so it sees no outage."""
        self.work()
        self.clock.hour = hour
        with mock.patch("waitstream.server.events.upkeep._OUTAGE", 2**62):
            self.work()
        return self.state()

    def state(self, name="test"):
        self.work()
        return ok(self.client.get(f"/v1/experiments/{name}"))

    def complete(self, hour, name="test"):
        return ok(self.client.post(f"/v1/experiments/{name}/complete", json={"through": at(hour)}))

    def rows(self, name="test"):
        return ok(self.client.get(f"/v1/experiments/{name}/observations?limit=10000"))["items"]

    def unit(self, unit, name="test"):
        self.work()
        return ok(self.client.get(f"/v1/experiments/{name}/units/{unit}"))


@contextmanager
def open_site(database_url, hour=0, **settings):
    time = Clock(hour)
    with (
        mock.patch.object(clock, "microseconds", time),
        mock.patch.object(Upkeep, "run", return_value=None),
        app_client(database_url, **settings) as client,
    ):
        yield Site(client, time)


def scored(state):
    return [comparison["t"] for comparison in state["comparisons"]]


def warnings(answer):
    return {warning["code"]: warning["message"] for warning in answer["warnings"]}


def posthog(site, *messages):
    batch = [
        {"event": name, "distinct_id": id, "timestamp": at(hour), "properties": properties}
        for hour, (name, id, properties) in enumerate(messages)
    ]
    ok(site.client.post("/batch/", json={"api_key": "any", "batch": batch}))


def flag(visitor, arm):
    properties = {"$feature_flag": "test", "$feature_flag_response": arm}
    return "$feature_flag_called", visitor, properties


def kept(site, unit="a"):
    return [each["event"] for each in site.unit(unit)["events"]]
