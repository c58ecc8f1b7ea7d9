"""What fifty experiments cost a server, against one that gets the same events.

    python -m benchmarks.http_fifty [sqlite] [postgresql] [THOUSANDS]

It posts a log of THOUSANDS of events (default 1000), and completes every experiment. The cost is
the server's CPU time. Then fifty experiments get live traffic, and it times how long after their
units are final they are scored.
"""

import sys
import time
from datetime import UTC, datetime
from statistics import median

import polars as pl

from benchmarks._event_log import CONFIG, shop_log
from benchmarks._serving import at_most, backends, cpu_seconds, show, waitstream_server
from benchmarks.http_events import CONNECTIONS, as_rows, post_all

MANY = 50
NAMES = [f"shop{number}" for number in range(MANY)]
LIVE = {
    "events": {
        "lateness": "1s",
        "fields": {"bought": {"event": "purchase", "aggregate": "any", "window": "1s"}},
    },
    "metrics": [{"name": "bought"}],
}
LIVE_SECONDS, FINAL_AFTER = 20, 2


def cost(backend: str, log: pl.DataFrame, experiments: int, with_traffic: int) -> float:
    own = pl.format("shop{}", pl.col("unit").hash() % with_traffic)
    bodies = list(as_rows(log.with_columns(experiment=pl.when(event="exposure").then(own))))
    with waitstream_server(backend) as server, server.client(timeout=3600) as client:
        for name in NAMES[:experiments]:
            config = CONFIG | {"events": CONFIG["events"] | {"experiment": name}}
            client.put(f"/v1/experiments/{name}", json=config).raise_for_status()

        def complete(name: str, through: str) -> int:
            answer = client.post(f"/v1/experiments/{name}/complete", json={"through": through})
            return answer.raise_for_status().json()["t"]

        def has_caught_up() -> bool:
            return "\nwaitstream_event_lag_seconds 0.0\n" in client.get("/metrics").text

        complete(NAMES[0], "2000-01-01")  # It loads what events need.
        before = cpu_seconds(server)
        post_all(server, "/v1/events", bodies, CONNECTIONS)
        while not has_caught_up():
            time.sleep(1)
        if (
            sum(complete(n, log["time"][-1]) for n in NAMES[:with_traffic])
            != log["unit"].n_unique()
        ):
            raise RuntimeError("Not every unit was counted.")
        return cpu_seconds(server) - before


def delays(backend: str) -> list[float]:
    """Each experiment gets two units a second. These are the waits of the last one's."""
    with waitstream_server(backend) as server, server.client() as client:
        for name in NAMES:
            client.put(f"/v1/experiments/{name}", json=LIVE).raise_for_status()
        final, found, end = [], [], time.time() + LIVE_SECONDS
        while time.time() < end or len(found) < len(final):
            if time.time() < end and (not final or time.time() > final[-1] - FINAL_AFTER + 0.5):
                now, arm = datetime.now(UTC), ("control", "treatment")[len(final) % 2]
                own = {"event": "exposure", "arm": arm, "time": now.isoformat()}
                events = [{**own, "experiment": n, "unit": f"{n}-{len(final)}"} for n in NAMES]
                client.post("/v1/events", json=events).raise_for_status()
                final.append(now.timestamp() + FINAL_AFTER)
            [comparison] = client.get(f"/v1/experiments/{NAMES[-1]}").json()["comparisons"]
            found += [time.time() - each for each in final[len(found) : comparison["t"]]]
            time.sleep(0.1)
    return found


def measure(backend: str, log: pl.DataFrame) -> list[tuple[str, ...]]:
    one, shared, idle = (cost(backend, log, *each) for each in ((1, 1), (MANY, MANY), (MANY, 1)))
    waits = delays(backend)
    return [
        (backend, "fifty divide the traffic", f"{shared:.1f} s", *at_most(shared / one, 1.5)),
        (backend, "49 are idle", f"{idle:.1f} s", *at_most(idle / one, 1.1)),
        (backend, "longest wait, s", f"median {median(waits):.1f}", *at_most(max(waits), 2)),
    ]


if __name__ == "__main__":
    events = shop_log(next((int(word) for word in sys.argv[1:] if word.isdigit()), 1000) * 1000)
    results = [row for backend in backends() for row in measure(backend, events)]
    show("Fifty experiments", ["database", "what", "measured", "ratio", "target", ""], results)
