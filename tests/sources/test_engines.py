"""Each real engine gives the state that the embedded log gives. The others' SQL compiles."""

import json

import ibis
import polars as pl
import pytest
import sqlglot

from tests.events.logs import START
from tests.shipping.installed import ROOT
from tests.sources import logs
from tests.sources.logs import assert_same, embedded, from_source
from tests.sources.warehouses import ENGINES
from tests.support.commands import run
from waitstream.analysis.config import ExperimentConfig
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.errors import InvalidConfig
from waitstream.events.plan import EventPlan
from waitstream.sources.engines import mended
from waitstream.sources.queries import LABELS, Queries, Wanted
from waitstream.sources.tables import EventTables

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]  # Spark takes minutes.


@pytest.mark.parametrize("assigned_by", ["unit", "anonymous_id"])
def test_a_log_with_links_gives_the_embedded_state(warehouse, assigned_by):
    events = logs.linked_log(1, assigned_by)
    config = logs.linked_config(assigned_by, logs.MORE_FIELDS if assigned_by == "unit" else {})
    warehouse.load(events=events)
    expected = embedded(config, {"events": events}, 130)
    assert 0 < expected["events"]["metrics"]["returned"]["waiting"] < expected["t"]
    assert expected["events"]["arms"]["control"]["in_two_arms"]
    assert_same(from_source(config, warehouse.url, 130), expected)


def test_assignments_and_orders_give_the_embedded_state(warehouse):
    tables, config = logs.shop(), logs.shop_config()
    tables["orders"] = pl.concat([tables["orders"], tables["orders"].head(30)])
    warehouse.load(**tables)
    assert_same(from_source(config, warehouse.url, 150), embedded(config, tables, 150))


def test_views_of_another_experiment_are_left_out(warehouse):
    tables = logs.shop(people=100)
    named = pl.col("user_id").mod(3).replace_strict({0: "test", 1: "older"}, default=None)
    tables["assignments"] = tables["assignments"].with_columns(
        experiment=named, event=pl.lit("view")
    )
    config = logs.shop_config(exposure={"event": "view"})
    warehouse.load(**tables)
    with pytest.raises(InvalidConfig, match="Say which is meant"):
        from_source(config, warehouse.url, 150)
    tables["assignments"] = tables["assignments"].filter(pl.col("user_id") % 3 != 1)
    warehouse.load(**tables)
    state = from_source(config, warehouse.url, 150)
    assert state["t"] == tables["assignments"]["user_id"].n_unique()
    assert_same(state, embedded(config, tables, 150))


def test_dates_unix_times_and_other_types_are_read(warehouse):
    tables, config = logs.shop(people=100), logs.shop_config()
    odd = pl.col("user_id") % 2 == 1
    tables["assignments"] = tables["assignments"].with_columns(
        pl.col("seen_at").dt.date(),
        pl.col("user_id").cast(pl.Float64),
        variant=(pl.col("variant") != "control").cast(pl.Int32),
    )
    tables["orders"] = tables["orders"].with_columns(
        pl.col("user_id", "total").cast(pl.String),
        paid_at=pl.col("paid_at").dt.epoch("ms"),
        gift=odd,
    )
    config["events"]["fields"]["bought"]["where"] = {"gift": True}
    config["events"]["tables"]["assignments"]["time_zone"] = "America/New_York"
    warehouse.load(**tables)
    assert_same(from_source(config, warehouse.url, 150), embedded(config, tables, 150))


def test_an_engines_own_types_and_odd_names_are_read(warehouse):
    if warehouse.url.startswith("pyspark"):
        pytest.skip("Spark has no enums.")
    seen, arms = '"Seen ""it"" 100%"', "('Control', 'treatment')"
    kinds, zone, engine = ["ENUM" + arms, "TIMESTAMP", "TIMESTAMPTZ"], "+00", ""
    if warehouse.url.startswith("clickhouse"):
        kinds[2], zone, engine = "DateTime64(3, 'UTC')", "", "ENGINE = Memory"
    else:
        warehouse.execute(f"CREATE TYPE arm AS ENUM {arms}")
        kinds[0] = "arm"
    warehouse.execute(
        f'CREATE TABLE {seen} ("User Id" BIGINT, variant {kinds[0]}, "at" {kinds[1]}) {engine}',
        f"""INSERT INTO {seen} VALUES (1, 'Control', '2026-01-05 10:00:00'),
            (2, 'treatment', '2026-01-05 10:00:00'), (2, 'treatment', '1970-01-01 12:00:00')""",
        f"""CREATE TABLE paid ("select" DECIMAL(18, 2), "time" {kinds[2]},
            "Total {{x}} %s" DECIMAL(10, 2), plan TEXT) {engine}""",
        f"""INSERT INTO paid VALUES (1, '2026-01-05 09:00:00{zone}', 1.5, 'Éco 50%'),
            (1, '2026-01-05 08:59:00{zone}', 300, 'Éco 50%'),
            (2, '2026-01-06 08:59:59{zone}', 20.25, 'It''s'),
            (2, '2026-01-05 12:00:00{zone}', 4000, 'other')""",
    )
    tables = {'Seen "it" 100%': {"time": "at", "time_zone": "Europe/Berlin"}}
    total = {"event": "paid", "aggregate": "sum", "property": "Total {x} %s", "window": "1d"}
    fields = {"total": {**total, "where": {"plan": ["Éco 50%", "IT'S", "\\"]}}}
    events = {"tables": {**tables, "paid": {"unit": "select"}}, "fields": fields}
    state = from_source({"events": events, "metrics": [{"name": "total"}]}, warehouse.url, 99)
    assert state["events"]["so_far"]["total"]["means"] == {"control": 1.5, "treatment": 20.25}
    assert [each["code"] for each in state["checks"] if each["status"] == "failed"] == [
        "events_left_out"
    ]


def test_an_arm_that_raises_log_ins_fails_a_check(duckdb):
    users = pl.DataFrame({"unit": range(200)}).with_columns(
        time=START,
        arm=pl.when(pl.col("unit") < 100).then(pl.lit("control")).otherwise(pl.lit("treatment")),
    )
    devices = users.select("time", "unit", anonymous_id=pl.format("d{}", "unit"))
    duckdb.load(users=users, log_ins=devices.tail(110), orders=devices.drop("unit"))
    fields = {"bought": {"event": "orders", "aggregate": "any", "window": "1d"}}
    tables = {"users": {}, "log_ins": {}, "orders": {}}
    config = {"events": {"tables": tables, "fields": fields}, "metrics": [{"name": "bought"}]}
    state = from_source(config, duckdb.url, 48)
    assert [each["code"] for each in state["checks"] if each["status"] == "failed"] == [
        "links_differ"
    ]
    assert state["recommendation"]["action"] == "review"


def test_analyze_reads_a_source(duckdb):
    duckdb.load(**logs.shop(lift=3.0))
    config = logs.shop_config() | {"deadline": "all"}
    done = run("analyze", "--source", duckdb.url, "--config", json.dumps(config))
    assert done.exit_code == 0, done.output
    assert "Ship treatment" in done.output


class Unconnected:
    def __init__(self, engine, tables):
        self.engine, self.table_names, self._tables = engine, list(tables), tables

    def table(self, name):
        return ibis.table(ibis.Schema.from_polars(self._tables[name].schema), name)


@pytest.mark.parametrize("engine", ["bigquery", "snowflake", "trino", "databricks"])
def test_the_sql_compiles(engine):
    config = logs.linked_config("anonymous_id", {})
    config["metrics"] = config["metrics"][-1:]
    plan = EventPlan(ExperimentEngine(ExperimentConfig.parse(config)), "test")
    tables = EventTables(Unconnected(engine, {"events": logs.linked_log(1, "unit", 9)}), plan)
    queries, time = Queries(plan, tables, dict.fromkeys(LABELS, ()), []), 1_767_571_200_000_000
    for query in (
        queries.latest(time, 2 * time),
        queries.survey(tables.every[0], -1, time, 2 * time),
        queries.units(Wanted(time, time + 1, time - 1, 2 * time)),
    ):
        sql = ibis.to_sql(mended(engine, query), dialect=engine, pretty=False)
        assert engine == "bigquery" or r"\v" not in sql
        statement = sqlglot.parse_one(sql, read=engine)
        assert isinstance(statement, sqlglot.exp.Select)
        assert "events" in {table.name for table in statement.find_all(sqlglot.exp.Table)}


if "clickhouse" in ENGINES:

    def test_the_demo_of_compose_finds_its_effect(clickhouse):
        demo = ROOT / "scripts/clickhouse-demo"
        clickhouse.execute("DROP TABLE IF EXISTS assignments", "DROP TABLE IF EXISTS orders")
        clickhouse.execute(*(demo / "tables.sql").read_text().split(";")[:-1])
        state = from_source(
            json.loads((demo / "experiment.json").read_text()), clickhouse.url, None
        )
        assert state["recommendation"]["action"] == "ship"
        assert state["t"] == pytest.approx(20 * 8640, abs=100)
