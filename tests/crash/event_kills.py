"""The crash test for events: SIGKILL two replicas as they store events, score units and revise."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import httpx

import waitstream
from tests.crash.small_server import SmallServer
from tests.events import logs
from tests.support.load import assert_sound, wait_until

PHASES = ("ingest", "release", "revision")
_PATH = "/v1/experiments/{}"
_END = 24 * 12


def kill_while_feeding(database_url, kills, on_round=lambda number: None):
    """Raises unless every experiment equals one that was fed its final log in memory.

    The kills are spread evenly over the `PHASES`. `on_round` can end them early, by returning
    true. Returns counts of what happened.
    """
    rng, killed, one = random.Random(1), Counter(), SmallServer(database_url, simulation_lease=1)
    with one, SmallServer(database_url, simulation_lease=1) as other:
        feeder = _Feeder((one, other))
        with ThreadPoolExecutor(1) as pool:
            feeding = pool.submit(feeder.run)
            try:
                while killed.total() < kills and not feeding.done():
                    server, allowed = rng.choice((one, other)), min(killed[p] for p in PHASES) + 2
                    due = [p for p in PHASES if killed[p] < min(allowed, kills / len(PHASES))]
                    wait_until(
                        lambda s=server, d=due: feeder.phases.get(s) in d or feeding.done(),
                        pause=0.002,
                    )
                    time.sleep(rng.uniform(0, feeder.seconds.get(feeder.phases.get(server), 0.05)))
                    if (phase := feeder.phases.get(server)) in due:
                        killed[phase] += 1
                        server.kill()
                        server.start()
                        if on_round(killed.total()):
                            break
            finally:
                feeder.stopping.set()
        with one.client() as client:
            units = sum(_check(client, name, log) for name, log in feeding.result().items())
            listed = client.get("/v1/events/names").json()["events"]
    events = sum(map(len, feeding.result().values()))
    assert sum(each["count"] for each in listed) == events
    assert_sound(database_url)
    return {**killed, "requests cut off": feeder.cut_off, "units": units, "events": events}


class _Feeder:
    """Both replicas get every request at once, and each is retried until it is answered."""

    def __init__(self, servers):
        self._servers, self.stopping, self.cut_off = servers, threading.Event(), 0
        self.phases = {}
        """What each server is doing now."""
        self.seconds = {}
        """How long each phase's work last took, so that a kill can come at any moment of it."""

    def run(self):
        """The final log of each experiment."""
        sent = {}
        with ThreadPoolExecutor(len(self._servers)) as self._pool:
            while not self.stopping.is_set():
                name = f"kills{len(sent)}"
                sent[name] = self._feed(name, logs.generate(len(sent), name, people=25))
        return sent

    def _feed(self, name, events):
        path, log = _PATH.format(name), list({str(each): each for each in events}.values())
        self._both(None, "PUT", path, logs.configuration(name))
        for start in range(0, len(events), 150):
            self._both("ingest", "POST", "/v1/events", events[start : start + 150])
        self._both("release", "POST", f"{path}/complete", {"through": logs.at(60)})
        named = [each for each in log if "id" in each]
        deleted = [each["id"] for each in named[1::9]]
        corrected = [each | {"revenue": 1} for each in named[::5]]
        self._both("ingest", "POST", "/v1/events", corrected)
        self._both("ingest", "POST", "/v1/events/deletions", {"ids": deleted})
        self._both("revision", "POST", f"{path}/revisions", None)
        started = time.monotonic()
        while self._call(self._servers[0], "GET", path, None).json()["revising"]:
            time.sleep(0.1)
        self.seconds["revision"] = min(time.monotonic() - started, 1)
        self._both("release", "POST", f"{path}/complete", {"through": logs.at(_END)})
        latest = {each["id"]: each for each in (*named, *corrected)}
        left = [each for id, each in latest.items() if id not in deleted]
        return [*left, *(each for each in log if "id" not in each)]

    def _both(self, phase, *request):
        def call(server):
            self.phases[server] = phase
            seconds = self._call(server, *request).elapsed.total_seconds()
            if phase != "revision":  # That goes on after its answer.
                self.phases[server] = None
            return seconds

        seconds = max(self._pool.map(call, self._servers))
        if phase != "revision":
            self.seconds[phase] = min(seconds, 1)

    def _call(self, server, method, path, body):
        with server.client(verify=False) as client:
            while True:
                try:
                    response = client.request(method, path, json=body)
                except httpx.ConnectError:
                    pass
                except httpx.TransportError:
                    self.cut_off += 1
                else:
                    if response.status_code != 503:
                        return response.raise_for_status()
                time.sleep(0.05)


def _check(client, name, events):
    expected = waitstream.Experiment(logs.configuration(name))
    expected.add_events(events)
    expected, state = expected.complete(logs.at(_END)), client.get(_PATH.format(name)).json()
    # The server also has the outcomes of the other experiments' units, which may be later.
    stored, own = (datetime.fromisoformat(s["events"]["last_event_at"]) for s in (state, expected))
    assert stored >= own
    found, wanted = ((s["t"], s["events"] | {"last_event_at": None}) for s in (state, expected))
    assert found == wanted, f"{name} has {found}, not {wanted}"
    assert [c["arms"] for c in state["comparisons"]] == [c["arms"] for c in expected["comparisons"]]
    assert state["revision"] > 1
    return state["t"]
