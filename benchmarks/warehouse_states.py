"""Whether each real engine gives the embedded log's state, on generated logs.

    python -m benchmarks.warehouse_states duckdb postgres clickhouse spark

The logs have repeats, crossovers, links and events on the windows' edges.
"""

import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.sources import logs
from tests.sources.warehouses import ClickHouse, Engine, Spark
from tests.support.databases import Postgres

SEEDS = range(2, 5)
PEOPLE = 1000
OF_SPARK = 3
"""It takes minutes to plan a query with links, so it gets only one log of each kind."""


def cases():
    for seed in SEEDS:
        yield logs.shop_config(), logs.shop(seed, 5 * PEOPLE, lift=1.2)
        for assigned_by in ("unit", "anonymous_id"):
            config = logs.linked_config(assigned_by)
            yield config, {"events": logs.linked_log(seed, assigned_by, PEOPLE)}


def main(names):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        starts = {
            "duckdb": lambda: Engine(f"duckdb://{folder}/shop.duckdb"),
            "postgres": lambda: Engine(stack.enter_context(Postgres()).create_database()),
            "clickhouse": lambda: stack.enter_context(ClickHouse(folder)),
            "spark": lambda: Spark(folder),
        }
        engines, number = {name: starts[name]() for name in names}, 0
        for config, tables in cases():
            expected, number = logs.embedded(config, tables, 130), number + 1
            if number > OF_SPARK:
                engines.pop("spark", None)
            if not engines:
                break
            for engine in engines.values():
                engine.load(**tables)
                logs.assert_same(logs.from_source(config, engine.url, 130), expected)
            print(f"log {number}: the same state from {', '.join(engines)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
