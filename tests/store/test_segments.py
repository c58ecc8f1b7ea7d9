"""Segments of records, against a list."""

import numpy as np
import pytest

from waitstream.events.records import KeyedRecords, Lines
from waitstream.store import codec
from waitstream.store.events import log, segments
from waitstream.store.events.segments import Segments

OWNER = -7
RECORD = np.dtype([("key", "<i8"), ("serial", "<i8")])


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr(segments, "PAGE_RECORDS", 8)
    monkeypatch.setattr(segments, "_PAGES_AT_ONCE", 5)


def add(database, keys, stamp):
    rows = [(int(key), 10_000 * stamp + place) for place, key in enumerate(keys)]
    records = KeyedRecords(
        np.array(rows, RECORD), Lines.of(b"".join(b"%d\n" % serial for _, serial in rows))
    )
    with database.write() as connection:
        Segments(connection, OWNER, RECORD).add(segments.pack(records, stamp, stamp))
    return rows


def find(database, keys):
    with database.read() as connection:
        found = Segments(connection, OWNER, RECORD).find(np.array(keys, np.int64))
    assert list(map(int, found.lines.strings())) == found.table["serial"].tolist()
    return sorted(found.table.tolist())


def random_keys(rng, count):
    return rng.integers(-(2**63), 2**63, count)


def test_a_look_up_finds_each_record_of_its_keys_and_no_other(database):
    rng = np.random.default_rng(1)
    keys = random_keys(rng, 100)
    # Neighbours share a prefix, and the extremes are the first and last of theirs.
    keys = np.concatenate([keys, keys ^ 1, [-(2**63), -1, 0, 2**63 - 1]])
    rows = add(database, np.repeat(keys[:3], 20), 1)
    for stamp in (2, 3, 4):
        rows += add(database, rng.choice(keys, 150), stamp)
    erased = keys[[0, 5, 6]]
    with database.write() as connection:
        Segments(connection, OWNER, RECORD).erase(erased, lambda t: np.isin(t["key"], erased))
    rows = [row for row in rows if row[0] not in erased]
    for wanted in (keys, *(rng.choice(keys, size) for size in (1, 2, 30) for _ in range(10))):
        assert find(database, wanted) == sorted(row for row in rows if row[0] in wanted)


def test_only_pages_that_hold_a_key_are_unpacked(database, monkeypatch):
    rng = np.random.default_rng(2)
    rows = [row for stamp in range(1, 11) for row in add(database, random_keys(rng, 200), stamp)]
    unpacked, expand = [], codec.expand
    monkeypatch.setattr(codec, "expand", lambda blob: unpacked.append(blob) or expand(blob))
    assert find(database, [rows[0][0], *random_keys(rng, 50)]) == rows[:1]
    assert len(unpacked) == 2  # One page's numbers, and its lines.


def test_a_reader_of_some_groups_finds_theirs_and_unpacks_few_others(database):
    rng, count = np.random.default_rng(3), 600
    table = np.zeros(count, log.EVENT)
    table["key"], table["time"] = rng.choice(random_keys(rng, 50), count), np.arange(count)
    table["name"] = rng.choice([1, 2, 3], count)
    table["name"][:5] = [4, 5, 6, 7, 8]  # These are too rare for pages of their own.
    table["experiment"] = np.where(table["name"] == 3, rng.choice([-1, -2], count), 0)
    lines = Lines.of(b"".join(b"%d\n" % time for time in table["time"]))
    erased = np.unique(table["key"])[[0, 20, -1]]
    with database.write() as connection:
        stored = log.events(connection)
        stored.add(segments.pack(KeyedRecords(table, lines), 1, 1))
        stored.erase(erased, lambda page: np.isin(page["key"], erased))
        [index] = stored.during((0, count))
        assert not np.isin(index.last_keys, erased).any()
        for group, column in ((1, "name"), (5, "name"), (-2, "experiment")):
            assert len(index.pages([group])) < index.segment.pages / 2
            for keys in (np.unique(table["key"]), *np.unique(table["key"])[:, None]):
                found = stored.find_in([index], [group], keys)
                found = found.where(found[column] == group)
                wanted = (table[column] == group) & np.isin(
                    table["key"], np.setdiff1d(keys, erased)
                )
                assert sorted(map(int, found.lines.strings())) == table["time"][wanted].tolist()
