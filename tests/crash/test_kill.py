"""A few rounds of the crash test. `benchmarks/kills.py` runs many."""

import pytest

from tests.crash.event_kills import kill_while_feeding
from tests.crash.kills import kill_repeatedly


@pytest.mark.slow
def test_every_acknowledged_row_is_there_once(database_url):
    events = kill_repeatedly(database_url, rounds=3)
    assert events["cut off"] >= 3
    assert events["ids in merged runs"] > 0


@pytest.mark.slow
def test_every_event_and_unit_counts_once(database_url):
    assert kill_while_feeding(database_url, kills=3)["units"] > 0
