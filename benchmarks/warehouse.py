"""A first refresh against a hand-written query, and a refresh of one more day.

    python -m benchmarks.warehouse duckdb|clickhouse [EVENTS]

A fifth of the events are exposures, four for each unit, over 50 days. The others are orders. Each
measurement is a process of its own, with the engine inside it: ClickHouse's is chDB.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

DAYS, START, DAY = 50, 1_767_225_600, 86_400
CONFIG = {
    "events": {
        "source": "shop",
        "tables": {"assignments": {"time": "seen_at"}, "orders": {"time": "paid_at"}},
        "fields": {
            "revenue": {"event": "orders", "aggregate": "sum", "property": "total", "window": "7d"}
        },
    },
    "metrics": [{"name": "revenue"}],
}
BY_HAND = """
    WITH firsts AS (
        SELECT user_id, min(seen_at) AS exposed_at, {arg_min}(variant, seen_at) AS arm
        FROM assignments GROUP BY user_id),
    paid AS (
        SELECT f.user_id AS user_id, sum(total) AS revenue
        FROM orders o JOIN firsts f ON o.user_id = f.user_id
        WHERE paid_at >= exposed_at - INTERVAL 10 SECOND AND paid_at < exposed_at + INTERVAL 7 DAY
        GROUP BY f.user_id)
    SELECT f.user_id, arm, exposed_at, coalesce(revenue, 0) AS revenue
    FROM firsts f LEFT JOIN paid p ON p.user_id = f.user_id ORDER BY exposed_at
"""


def url_of(engine, folder):
    if engine == "duckdb":
        return f"duckdb://{folder}/shop.duckdb"
    return f"clickhouse://localhost/default?interface=chdb&path={folder}/shop"


def fill(engine, folder, events):
    """Tables in order of time. An event's unit is one of those that came in the last ten days."""
    import ibis

    backend, units = ibis.connect(url_of(engine, folder)), events // 20
    hashed, moment, numbers, options = "hash", "make_timestamp({} * 1000000)", "range({}) t(i)", ""
    if engine == "clickhouse":
        hashed, moment = "intHash64", "toDateTime({}, 'UTC')"
        numbers = "(SELECT toInt64(number) AS i FROM numbers({}))"
        options = "ENGINE = MergeTree PARTITION BY toMonday({0}) ORDER BY {0}"
    for table, size, at in (
        ("assignments", events // 5, "seen_at"),
        ("orders", events * 4 // 5, "paid_at"),
    ):
        back = f"CAST({hashed}(i) % {units // 5} AS BIGINT)"
        back = f"CASE WHEN i % 4 = 0 THEN 0 ELSE {back} END" if table == "assignments" else back
        user = f"abs(CAST(floor(i * {units / size}) AS BIGINT) - {back})"
        other = f"CASE WHEN {hashed}({user}) % 2 = 0 THEN 'control' ELSE 'treatment' END AS variant"
        if table == "orders":
            other = f"CAST({hashed}(i + 1) % 10000 AS DOUBLE) / 100 AS total"
        seconds = f"({START} + CAST(floor(i * {DAYS * DAY / size}) AS BIGINT))"
        statement = (
            f"CREATE TABLE {table} {options.format(at)} AS SELECT {user} AS user_id, "
            f"{moment.format(seconds)} AS {at}, {other} FROM {numbers.format(size)}"
        )
        (backend.con.command if engine == "clickhouse" else backend.con.execute)(statement)
    backend.disconnect()
    return lambda: {}


def by_hand(engine, folder, _):
    import ibis

    def run():
        con = ibis.connect(url_of(engine, folder)).con
        if engine == "duckdb":
            rows = con.execute(BY_HAND.format(arg_min="arg_min")).to_arrow_reader(250_000)
            return {"units": sum(batch.num_rows for batch in rows)}
        with con.query_arrow_stream(BY_HAND.format(arg_min="argMin")) as rows:
            return {"units": sum(batch.num_rows for batch in rows)}

    getattr(ibis, engine)
    return run


def refresh(engine, folder, day):
    """As a server does it, stored in SQLite, with the clock at the end of this day."""
    import ibis

    from waitstream.events.queue import Finality
    from waitstream.server import clock
    from waitstream.server.analyses.states import describe
    from waitstream.server.services import Services
    from waitstream.server.sources import feeding
    from waitstream.settings import Settings
    from waitstream.sources.urls import SourceUrl
    from waitstream.store import analyses
    from waitstream.store.schema import migrate

    url, now = url_of(engine, folder), (START + day * DAY) * 10**6
    services = Services(Settings(database=f"sqlite:///{folder}/w.db", sources=f"shop={url}"))
    migrate(services.database)
    services.catalog.create("experiment", "test", CONFIG)
    clock.microseconds = lambda: now
    feeding.DAY = 2 * DAY * 10**6  # The daily comparison reads all, and costs a first refresh.

    def stored():
        with services.database.read() as connection:
            return analyses.find(connection, "experiment", "test")

    def run():
        feeder = feeding.SourceFeeder(services.database, SourceUrl(url), lambda: False)
        assert not feeder.step(stored(), Finality(settled=now))
        arms = describe(stored())["events"]["arms"].values()
        return {"units": sum(arm["exposed"] for arm in arms)}

    getattr(ibis, engine)
    return run


def measure(name, engine, folder, number):
    def bytes_read():
        return int(Path("/proc/self/io").read_text().split()[1])

    run = globals()[name](engine, folder, int(number))
    wall, cpu, read = time.perf_counter(), time.process_time(), bytes_read()
    found = run()
    found |= {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
    found["read_mb"] = (bytes_read() - read) / 1e6
    found["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps(found))


def main(engine, events="100000000"):
    with TemporaryDirectory() as folder:

        def child(name, number):
            command = [
                sys.executable,
                "-m",
                __spec__.name,
                "measure",
                name,
                engine,
                folder,
                str(number),
            ]
            return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)

        child("fill", events)
        runs = {"by hand": child("by_hand", 0), "first refresh": child("refresh", DAYS - 1)}
        runs["one more day"] = child("refresh", DAYS)
    print(f"{int(events):,} events in {engine}")
    for name, run in runs.items():
        figures = ", ".join(f"{what} {value:,.1f}" for what, value in run.items())
        print(
            f"{name}: {run['cpu_seconds'] / runs['by hand']['cpu_seconds']:.2f} by CPU; {figures}"
        )
    assert runs["one more day"]["units"] == runs["by hand"]["units"]


if __name__ == "__main__":
    measure(*sys.argv[2:]) if sys.argv[1] == "measure" else main(*sys.argv[1:])
