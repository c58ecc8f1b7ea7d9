"""Durable single POSTs and polls, against a do-nothing FastAPI route.

    python -m benchmarks.http_requests [sqlite] [postgresql]

wrk holds 64 connections. A shared host's speed wanders, so each round loads the do-nothing route
and then ours for a second each, and the table has the median of many rounds.
"""

from statistics import median

from benchmarks._serving import (
    at_least,
    backends,
    floor_server,
    requests_a_second,
    show,
    single_bodies,
    waitstream_server,
)

ROUNDS = 15
TARGETS = {"sqlite": {"POST": 0.4, "GET": 0.5}, "postgresql": {"POST": 0.3, "GET": 0.3}}
STREAMS = {
    "1 stream": ["/v1/streams/alone"],
    "100 streams": [f"/v1/streams/one-of-many-{number}" for number in range(100)],
}
DEADLINE_TARGET = 0.8


def measure_deadline(backend: str) -> tuple[str, ...]:
    """POSTs to a stream that has not reached its deadline, against those without one."""
    configs = {"/v1/streams/timed": {"test": {"deadline": 10**6}}, "/v1/streams/open": {}}
    with waitstream_server(backend) as server, server.client() as client:
        for path, config in configs.items():
            client.put(path, json=config).raise_for_status()
        pairs = [
            [
                requests_a_second(server.url, [f"{path}/observations"], single_bodies(), seconds=1)
                for path in configs
            ]
            for _ in range(ROUNDS)
        ]
    rates = (f"{median(own):,.0f}" for own in zip(*pairs, strict=True))
    return (
        backend,
        *rates,
        *at_least(median(timed / plain for timed, plain in pairs), DEADLINE_TARGET),
    )


def measure(backend: str, floor_url: str) -> list[tuple[str, ...]]:
    rates: dict[tuple[str, str], list[tuple[float, float]]] = {}
    with waitstream_server(backend) as server, server.client() as client:
        for path in (path for paths in STREAMS.values() for path in paths):
            client.put(path, json={}).raise_for_status()
        for _ in range(ROUNDS):
            for method, suffix, bodies in (
                ("POST", "/observations", single_bodies()),
                ("GET", "", []),
            ):
                for name, paths in STREAMS.items():
                    urls = [path + suffix for path in paths]
                    floor = requests_a_second(floor_url, ["/"], bodies, seconds=1)
                    ours = requests_a_second(server.url, urls, bodies, seconds=1)
                    rates.setdefault((method, name), []).append((ours, floor))
    return [
        (
            backend,
            f"{method}, {name}",
            f"{median(ours for ours, _ in pairs):,.0f}",
            f"{median(floor for _, floor in pairs):,.0f}",
            *at_least(median(ours / floor for ours, floor in pairs), TARGETS[backend][method]),
        )
        for (method, name), pairs in rates.items()
    ]


if __name__ == "__main__":
    with floor_server() as url:
        results = [row for backend in backends() for row in measure(backend, url)]
    columns = ["database", "what", "requests/s", "do-nothing", "ratio", "target", ""]
    show("Single requests", columns, results)
    columns = ["database", "requests/s", "no deadline", "ratio", "target", ""]
    show("Single POSTs with a deadline", columns, [measure_deadline(each) for each in backends()])
