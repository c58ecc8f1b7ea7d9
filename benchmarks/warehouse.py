"""A first refresh against a hand-written query, and a refresh of one more day.

    python -m benchmarks.warehouse duckdb|clickhouse [EVENTS [FOLDER]]

A fifth of the events are exposures, four for each unit, over 50 days. The others are orders. The
tables are kept in any FOLDER, for the next run. Each measurement is a process of its own, which for
DuckDB holds the engine too. ClickHouse's time and reading are added to it, but not its memory.
"""

import json
import os
import resource
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import ibis

from tests.sources.warehouses import ClickHouse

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


def fill(url, events):
    """Tables in order of time. An event's unit is one of those that came in the last ten days."""
    backend, events = ibis.connect(url), int(events)
    units = events // 20
    hashed, moment, numbers, options = "hash", "make_timestamp({} * 1000000)", "range({}) t(i)", ""
    if backend.name == "clickhouse":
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
        if table in backend.list_tables():
            continue
        if backend.name == "clickhouse":
            backend.con.command(statement)
            backend.con.command(f"OPTIMIZE TABLE {table} FINAL")
        else:
            backend.con.execute(statement)
    backend.disconnect()


def by_hand(url):
    def run():
        con = ibis.connect(url).con
        if url.startswith("duckdb"):
            rows = con.execute(BY_HAND.format(arg_min="arg_min")).to_arrow_reader(250_000)
            return sum(batch.num_rows for batch in rows)
        with con.query_arrow_stream(BY_HAND.format(arg_min="argMin")) as rows:
            return sum(batch.num_rows for batch in rows)

    return run


def refresh(url, folder, day):
    """As a server does it, stored in SQLite, with the clock at the end of this day."""
    import scipy.special  # noqa: F401 (A server imports it once, and not for each refresh.)

    from waitstream.events.queue import Finality
    from waitstream.server import clock
    from waitstream.server.analyses.states import describe
    from waitstream.server.services import Services
    from waitstream.server.sources import feeding
    from waitstream.settings import Settings
    from waitstream.sources.urls import SourceUrl
    from waitstream.store import analyses
    from waitstream.store.schema import migrate

    now = (START + int(day) * DAY) * 10**6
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
        return sum(arm["exposed"] for arm in describe(stored())["events"]["arms"].values())

    return run


def used(process):
    """CPU seconds, and MB read from files."""
    ticks = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
    read = Path(f"/proc/{process}/io").read_text().split()[1]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), int(read) / 1e6


def measure(server, name, url, *arguments):
    getattr(ibis, url.partition(":")[0])  # Importing the engine's driver is not timed.
    run, processes = globals()[name](url, *arguments), ["self", *filter(None, [server])]
    wall, before = time.perf_counter(), [*map(used, processes)]
    found = {"units": run(), "seconds": time.perf_counter() - wall}
    for place, what in enumerate(("CPU seconds", "MB read")):
        found[what] = sum(used(each)[place] for each in processes) - sum(b[place] for b in before)
    found["peak MB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps(found))


def main(engine, events="100000000", kept=None):
    os.environ.setdefault("POLARS_MAX_THREADS", "1")  # As `serve` does.
    with ExitStack() as stack:
        scratch, server = stack.enter_context(TemporaryDirectory()), ""
        folder = Path(kept or scratch)
        folder.mkdir(parents=True, exist_ok=True)
        url = f"duckdb://{folder}/shop.duckdb"
        if engine == "clickhouse":
            clickhouse = stack.enter_context(ClickHouse(folder))
            url, server = clickhouse.url, clickhouse.process.pid

        def child(*arguments):
            command = [sys.executable, "-m", __spec__.name, *map(str, arguments)]
            return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout

        def measured(name, *arguments):
            return json.loads(child("measure", server, name, url, *arguments))

        child("fill", url, events)  # A child inherits its parent's peak of memory.
        by_hands = [measured("by_hand") for _ in range(2)]  # The first fills the page cache.
        runs = {"by hand": min(by_hands, key=lambda run: run["seconds"])}
        runs["first refresh"] = measured("refresh", scratch, DAYS - 1)
        runs["one more day"] = measured("refresh", scratch, DAYS)
    print(f"{int(events):,} events in {engine}")
    for name, run in runs.items():
        wall, cpu = (run[what] / runs["by hand"][what] for what in ("seconds", "CPU seconds"))
        figures = ", ".join(f"{what} {value:,.1f}" for what, value in run.items())
        print(f"{name}: {wall:.2f} by the clock, {cpu:.2f} by CPU; {figures}")
    assert runs["one more day"]["units"] == runs["by hand"]["units"]


if __name__ == "__main__":
    if step := {"fill": fill, "measure": measure}.get(sys.argv[1]):
        step(*sys.argv[2:])
    else:
        main(*sys.argv[1:])
