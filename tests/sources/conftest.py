"""WAITSTREAM_TEST_ENGINES picks the engines. `make test-warehouses` names the other two."""

import gc

import pytest

from tests.events.helpers import open_site
from tests.sources.warehouses import ENGINES, ClickHouse, Engine, Spark
from tests.support.databases import sqlite_url

collect_ignore = ["chdb_front.py"]  # A program, which needs an optional package.


@pytest.fixture(autouse=True)
def _collect_seldom():
    """As a server does. Ibis makes very many small objects."""
    usual = gc.get_threshold()
    gc.set_threshold(20_000)
    yield
    gc.set_threshold(*usual)


@pytest.fixture
def duckdb(tmp_path):
    return Engine(f"duckdb://{tmp_path}/shop.duckdb")


@pytest.fixture(scope="session")
def clickhouse(tmp_path_factory):
    with ClickHouse(tmp_path_factory.mktemp("clickhouse")) as server:
        yield server


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    return Spark(tmp_path_factory.mktemp("spark"))


@pytest.fixture(params=ENGINES)
def warehouse(request):
    if request.param == "postgresql":
        return Engine(request.getfixturevalue("postgres").create_database())
    return request.getfixturevalue(request.param)


@pytest.fixture
def site(tmp_path, duckdb):
    """A server with the source `shop`, whose clock stands at hour 1,000."""
    database = sqlite_url(tmp_path / "waitstream.db")
    with open_site(database, 1000, sources=f"shop={duckdb.url}") as site:
        yield site
