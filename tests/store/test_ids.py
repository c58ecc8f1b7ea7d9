"""The id index, against a dictionary."""

from contextlib import closing, suppress

import numpy as np
import pytest
from sqlalchemy import delete, func, select

from waitstream.store import bulk, tables
from waitstream.store.database import Database
from waitstream.store.errors import RowsMissing
from waitstream.store.ids import DIGEST, index, runs
from waitstream.store.ids.runs import Hashes, entries_of, in_order

OWNER = -7


@pytest.fixture(autouse=True)
def small_runs(monkeypatch):
    monkeypatch.setattr(index, "SMALLEST_RUN", 8)
    monkeypatch.setattr(index, "TIERS", (32, 128, 512))
    monkeypatch.setattr(index, "_RECENT_AT_ONCE", 100)
    monkeypatch.setattr(index, "_BLOCKS_AT_ONCE", 20)
    monkeypatch.setattr(runs, "IDS_PER_BLOCK", 10)


def random_digests(rng, count):
    return np.frombuffer(rng.bytes(16 * count), DIGEST)


def add(database, digests, owner=OWNER):
    with database.write() as connection:
        database.ids.add(connection, owner, digests, np.arange(len(digests)))


def contents(database, connection, digests, owner=OWNER):
    present, values = database.ids.look_up(connection, owner, digests)
    return [value if has else None for has, value in zip(present, values.tolist(), strict=True)]


def test_it_agrees_with_a_dictionary_through_replicas_rollbacks_and_removals(database):
    rng = np.random.default_rng(1)
    pool, model = random_digests(rng, 4_000), {}
    with closing(Database(database.url, id_cache_bytes=1_500)) as cramped:
        for _ in range(150):
            replica, changed = (database, cramped)[rng.integers(2)], dict(model)
            chosen = rng.choice(pool, rng.choice([1, 1, 3, 3, 20, 20, 90, 700]))
            with suppress(ZeroDivisionError), replica.write() as connection:
                assert contents(replica, connection, chosen) == [*map(model.get, chosen.tolist())]
                if rng.random() < 0.25:
                    chosen = rng.choice(pool, 3_000) if rng.random() < 0.2 else chosen
                    replica.ids.remove(connection, OWNER, chosen)
                    for digest in chosen.tolist():
                        changed.pop(digest, None)
                else:
                    new = [d for d in dict.fromkeys(chosen.tolist()) if d not in model]
                    values = rng.integers(-(2**63), 2**63, len(new))
                    replica.ids.add(connection, OWNER, np.array(new, DIGEST), values)
                    changed.update(zip(new, values.tolist(), strict=True))
                assert contents(replica, connection, chosen) == [*map(changed.get, chosen.tolist())]
                assert replica.ids.count(connection, OWNER) == len(changed)
                if rng.random() < 0.15:
                    raise ZeroDivisionError
                model = changed
            assert cramped.ids.cache.size <= 1_500
    with database.write() as connection:
        assert contents(database, connection, pool) == [*map(model.get, pool.tolist())]
        assert contents(database, connection, pool, owner=8) == [None] * len(pool)
        database.ids.remove(connection, OWNER, pool)
        for table in (tables.id_blocks, tables.recent_ids):
            assert connection.scalar(select(func.count()).select_from(table)) == 0


def test_digests_with_the_same_key_or_half_stay_apart(database):
    halves = [(a, b) for a in range(8) for b in (*range(7), 2**64 - 1)]
    digests = np.array(halves, "<u8").view(DIGEST).ravel()
    add(database, digests[::3])
    with database.read() as connection:
        found = contents(database, connection, digests)
    assert found == [None if place % 3 else place // 3 for place in range(64)]


def test_runs_are_merged_so_that_they_stay_few(database):
    rng = np.random.default_rng(2)
    for _ in range(70):
        add(database, random_digests(rng, 8))
    with database.read() as connection:
        manifest = runs.read_manifests(connection, [OWNER])[OWNER]
        blocks = connection.scalar(select(func.count()).select_from(tables.id_blocks))
    assert [run.size for run in manifest.runs] == [512, 32, 8, 8]
    assert blocks == sum(run.blocks + 1 for run in manifest.runs)


def test_the_ids_of_format_1_move_into_runs_a_part_at_a_time(database):
    rng = np.random.default_rng(3)
    old = random_digests(rng, 250)
    with database.write() as connection:
        bulk.insert(connection, tables.recent_ids, [(OWNER, d, 5) for d in old.tolist()])
        runs.write_manifests(connection, {OWNER: runs.Manifest(recent=250)})
    for left in (150, 50, 0):
        add(database, random_digests(rng, 1))
        with database.read() as connection:
            assert connection.scalar(select(func.count()).select_from(tables.recent_ids)) == left
            assert contents(database, connection, old) == [5] * 250
            assert contents(database, connection, old[:20]) == [5] * 20


def test_a_lost_block_is_an_error_and_not_an_absent_id(database):
    digests = random_digests(np.random.default_rng(4), 100)
    add(database, digests)
    with database.write() as connection:
        connection.execute(delete(tables.id_blocks).filter_by(position=3))
        with pytest.raises(RowsMissing):
            contents(database, connection, digests)


def test_a_filter_passes_its_own_ids_and_few_others():
    rng = np.random.default_rng(5)
    own = Hashes(in_order(entries_of(random_digests(rng, 50_000))))
    words = own.filter()
    assert len(own.passing(words)) == 50_000
    assert len(Hashes(entries_of(random_digests(rng, 500_000))).passing(words)) < 100


def test_only_an_idle_filter_gives_way(monkeypatch):
    filters, words = index.FilterCache(2_700), np.zeros(100, np.uint64)
    for token in (1, 2, 3):
        filters.offer(token, words, words.nbytes)
    assert [filters.get(token) is words for token in (2, 1, 3)] == [True, True, False]
    monkeypatch.setattr("waitstream.store.cache.IDLE_SECONDS", 0)
    filters.offer(3, words, words.nbytes)
    assert [filters.get(token) is words for token in (2, 1, 3)] == [False, True, True]
