"""PostgreSQL behind PgBouncer in transaction mode, where clients share the server's sessions."""

import psycopg
import pytest

from tests.events.helpers import event, exposure, open_site, simple
from tests.support.databases import pgbouncer_before
from tests.support.load import Load, assert_exactly_once
from tests.support.servers import Server
from waitstream.store.database import Database

pytestmark = pytest.mark.slow


def test_a_server_migrates_and_takes_load_behind_a_pooler(postgres):
    with pgbouncer_before(postgres.create_database(), pool_size=3) as url, Server(url) as server:
        with Load(server) as load:
            load.wait_for("acknowledged", 150)
        assert load.events["503"] == 0
        assert_exactly_once(load)
        with open_site(url, 100) as site:
            site.create(simple(None))
            site.send(exposure("a", 0), event("purchase", "a", 1))
            assert site.complete(50)["comparisons"][0]["arms"]["control"] == {"n": 1, "mean": 1}


def test_settings_hold_in_each_transaction_and_reach_no_other_client(postgres):
    with pgbouncer_before(postgres.create_database(), pool_size=1) as url:
        database = Database(url, timeout=7)
        for transaction in [database.read, database.write] * 6:
            with transaction() as connection:
                assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "7s"
        database.close()
        with psycopg.connect(url) as other:
            assert other.execute("SHOW lock_timeout").fetchone() == ("0",)
            assert other.execute("SHOW enable_seqscan").fetchone() == ("on",)
            assert other.execute("SELECT name FROM pg_prepared_statements").fetchall() == []
