"""The crash test for events: SIGKILL two replicas while they store events and score units."""

import itertools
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

_PATH = "/v1/experiments/{}"
_END = 24 * 12


def kill_while_feeding(database_url, rounds, on_round=lambda number: None):
    """Raises unless every experiment equals one that was fed in memory, with no kills.

    It goes on until `rounds` kills have cut off each of sending and completing.
    """
    rng, calls, cut_off, stopping = random.Random(1), {}, Counter(), threading.Event()
    with SmallServer(database_url) as one, SmallServer(database_url) as other:
        with ThreadPoolExecutor(1) as pool:
            feeding = pool.submit(_feed, (one, other), calls, cut_off, stopping)
            try:
                for number in itertools.count(1):
                    route = min(("events", "complete"), key=cut_off.__getitem__)
                    if cut_off[route] >= rounds or feeding.done():
                        break
                    server = rng.choice((one, other))
                    wait_until(
                        lambda s=server, r=route: calls.get(s) == r or feeding.done(), pause=0.001
                    )
                    time.sleep(rng.uniform(0, 0.1))
                    server.kill()
                    server.start()
                    on_round(number)
            finally:
                stopping.set()
        with one.client() as client:
            units = sum(_check(client, name, events) for name, events in feeding.result().items())
    assert_sound(database_url)
    return {"kills": number - 1, "units": units, **{f"{k} cut off": n for k, n in cut_off.items()}}


def _feed(servers, calls, cut_off, stopping):
    """Both replicas get every request at once, and each is retried until it is answered."""
    sent = {}

    def call(server, method, path, body):
        calls[server] = route = path.rpartition("/")[2]
        with server.client(verify=False) as client:
            while True:
                try:
                    response = client.request(method, path, json=body)
                except httpx.ConnectError:
                    pass
                except httpx.TransportError:
                    cut_off[route] += 1
                else:
                    if response.status_code != 503:
                        return response.raise_for_status()
                time.sleep(0.02)

    with ThreadPoolExecutor(len(servers)) as pool:

        def call_both(*request):
            list(pool.map(lambda server: call(server, *request), servers))

        while not stopping.is_set():
            name = f"kills{len(sent)}"
            sent[name] = events = logs.generate(len(sent), name, people=40)
            call_both("PUT", _PATH.format(name), logs.configuration(name))
            for start in range(0, len(events), 80):
                call_both("POST", "/v1/events", events[start : start + 80])
            for hour in (60, _END):
                call_both("POST", f"{_PATH.format(name)}/complete", {"through": logs.at(hour)})
    return sent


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
    return state["t"]
