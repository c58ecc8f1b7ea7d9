"""SIGKILL a loaded server, again and again. WAITSTREAM_TEST_CRASH_ROUNDS says how often."""

import os
import random
import time

import pytest

from tests.crash.forked import ForkedServer
from tests.support.load import Load, assert_exactly_once

ROUNDS = int(os.environ.get("WAITSTREAM_TEST_CRASH_ROUNDS", "3"))


@pytest.mark.timeout(300 + 30 * ROUNDS)
def test_every_acknowledged_row_is_there_once(database_url):
    rng = random.Random(1)
    with ForkedServer(database_url) as server:
        with Load(server) as load:
            for _ in range(ROUNDS):
                load.wait_for("acknowledged", 16)
                time.sleep(rng.uniform(0, 0.5))
                server.kill()
                server.start()
            load.wait_for("repeated", 5)
        assert load.events["cut off"] >= ROUNDS
        assert_exactly_once(load)
    rows = sum(map(len, load.acknowledged.values()))
    print(f"\n{database_url.partition(':')[0]}: {ROUNDS} kills, {rows:,} rows, {dict(load.events)}")
