"""A few rounds of the crash test. `benchmarks/kills.py` runs many."""

from tests.crash.kills import kill_repeatedly


def test_every_acknowledged_row_is_there_once(database_url):
    events = kill_repeatedly(database_url, rounds=3)
    assert events["cut off"] >= 3
    assert events["ids in merged runs"] > 0
