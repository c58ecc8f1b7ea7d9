"""The crash test: SIGKILL a loaded server at random moments, and then check every row."""

import random
import time
from contextlib import closing

from sqlalchemy import select

from tests.crash.small_server import SmallServer
from tests.support.load import SIZES, Load, assert_exactly_once
from waitstream.store import tables
from waitstream.store.database import Database

_LEAST_ANSWERS = 150


def kill_repeatedly(database_url, rounds, on_round=lambda number: None):
    """Raises unless the server has each acknowledged row once. Returns counts of what happened."""
    rng = random.Random(1)
    with SmallServer(database_url) as server:
        with Load(server) as load:
            load.wait_for("acknowledged", _LEAST_ANSWERS)
            for number in range(1, rounds + 1):
                load.wait_for("acknowledged", 16)
                time.sleep(rng.uniform(0, 0.5))
                server.kill()
                server.start()
                on_round(number)
            load.wait_for("repeated", 5)
        assert_exactly_once(load)
    rows = sum(map(len, load.acknowledged.values()))
    return {"rows": rows, **load.events, "ids in merged runs": _merged_ids(database_url)}


def _merged_ids(database_url):
    """Two clients send ids to an analysis, so only a merge makes a run of over two batches."""
    with closing(Database(database_url)) as database, database.read() as connection:
        owners = connection.scalars(select(tables.analyses.c.key)).all()
        manifests = database.ids.open(connection, owners).manifests.values()
    sizes = [run.size for manifest in manifests for run in manifest.runs]
    return sum(size for size in sizes if size > 3 * max(SIZES))
