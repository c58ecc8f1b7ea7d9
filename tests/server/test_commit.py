"""Requests that share a transaction do not share their faults."""

import threading
import time
from dataclasses import replace

import orjson
import pytest

from tests.support.jobs import eventually
from waitstream import intake
from waitstream.server.analyses.catalog import Catalog, require
from waitstream.server.analyses.states import engine_for
from waitstream.server.errors import Closed, IdempotencyKeyReused, NotFound
from waitstream.server.observations.commit import Receipt, Write, commit, commit_optimistically
from waitstream.server.observations.export import Export
from waitstream.server.tasks import TaskRunner
from waitstream.store import analyses, bulk, queries, tables
from waitstream.store.errors import RowsMissing
from waitstream.store.unit_of_work import UnitOfWork


def catalog(database):
    return Catalog(database, TaskRunner(database, 10), "1d")


@pytest.fixture
def write(database):
    def write(name, *values, id=None, key=None):
        catalog(database).create("stream", name, {"test": {"kind": "gaussian"}})
        with database.read() as connection:
            analysis = require(connection, "stream", name)
        engine = engine_for("stream", analysis.config)
        batch = intake.read_python({"value": list(values)}, engine)
        batch.ids = [id] if id else None
        return Write(analysis, engine, batch, False, key, repr(values).encode())

    return write


def stored(database, name):
    return [row["value"] for row in Export(database, "stream", name).page(0, 100)[0]]


class BrokenEngine:
    def __getattr__(self, name):
        raise ZeroDivisionError


def test_each_request_of_a_group_has_its_own_outcome(database, write):
    group = [
        write("a", 1, 2, key=b"k"),
        write("closed", 3),
        replace(write("a", 4, id="u"), engine=BrokenEngine()),
        write("gone", 5),
        write("a", 1, 2, key=b"k"),
        write("a", 6, key=b"k"),
        write("b", 7),
        write("a", 8, id="u"),
        write("a", 8, id="u"),
        write("a", 9, id="u"),
    ]
    catalog(database).close("stream", "closed", {}, None)
    catalog(database).delete("stream", "gone")

    outcomes = commit(database, group)

    assert [each[1:4] if isinstance(each, Receipt) else type(each) for each in outcomes] == [
        (2, 0, 0),
        Closed,
        ZeroDivisionError,
        NotFound,
        (0, 0, 0),
        IdempotencyKeyReused,
        (1, 0, 0),
        (1, 0, 0),
        (0, 1, 0),
        (0, 0, 1),
    ]
    assert outcomes[4].body == outcomes[0].body
    assert orjson.loads(outcomes[7].body)["stream"]["t"] == 3
    assert [stored(database, name) for name in ("a", "b", "closed")] == [[1, 2, 8], [7], []]


def test_a_request_that_the_database_refuses_fails_alone(database, write):
    unstorable = replace(write("a", 2, id="u"), key_digest=b"k", request_digest=object())
    outcomes = commit(database, [write("a", 1), unstorable, write("a", 3), write("b", 4)])
    assert [isinstance(each, Receipt) for each in outcomes] == [True, False, True, True]
    assert (stored(database, "a"), stored(database, "b")) == ([1, 3], [4])


@pytest.mark.parametrize("meanwhile", ["nothing", "rows", "key", "close", "delete"])
def test_work_done_ahead_of_the_lock_is_redone_if_it_is_stale(
    database, write, monkeypatch, meanwhile
):
    large, statements = write("a", 1, id="u", key=b"k"), UnitOfWork.statements
    events = {
        "nothing": lambda: commit(database, [write("other", 1, id="u")]),
        "rows": lambda: commit(database, [write("a", 2, id="u")]),
        "key": lambda: commit(database, [replace(large, batch=large.batch.take([]))]),
        "close": lambda: catalog(database).close("stream", "a", {}, None),
        "delete": lambda: catalog(database).delete("stream", "a"),
    }

    def interrupted(work):
        monkeypatch.undo()
        events[meanwhile]()  # It would wait for ever if a lock were held.
        return statements(work)

    monkeypatch.setattr(UnitOfWork, "statements", interrupted)
    [outcome] = commit_optimistically(database, [large])
    if meanwhile in ("close", "delete"):
        assert type(outcome) is {"close": Closed, "delete": NotFound}[meanwhile]
    else:
        assert (outcome.accepted, outcome.conflicts, outcome.replayed, stored(database, "a")) == {
            "nothing": (1, 0, False, [1]),
            "rows": (0, 1, False, [2]),
            "key": (0, 0, True, []),
        }[meanwhile]


def test_an_export_fails_rather_than_end_early(database, write, monkeypatch):
    monkeypatch.setattr(queries, "_ROWS_PER_QUERY", 1)
    for value in (1, 2):
        commit(database, [write("a", value)])
    parts = Export(database, "stream", "a").parts()
    assert len(next(parts)) == 1
    catalog(database).delete("stream", "a")
    commit(database, [write("a", 3, 4)])
    with pytest.raises(NotFound):
        next(parts)


def test_rows_that_are_lost_are_not_taken_for_a_deletion(database, write):
    commit(database, [write("a", 1)])
    with database.write() as connection:
        connection.execute(tables.chunks.delete())
    with pytest.raises(RowsMissing):
        stored(database, "a")


def test_other_writes_get_through_while_a_large_stream_is_deleted(database, write, monkeypatch):
    monkeypatch.setitem(analyses._PURGED_AT_ONCE, tables.chunks, 1)
    key, other = write("large", 1).analysis.key, write("other", 1)
    with database.write() as connection:
        bulk.insert(connection, tables.chunks, [(key, row, b"") for row in range(40)])
    purge_some, under_way = analyses.purge_some, threading.Event()

    def slowly(*arguments):
        under_way.set()
        time.sleep(0 if written else 0.05)
        return purge_some(*arguments)

    monkeypatch.setattr(analyses, "purge_some", slowly)
    written = False

    def left():
        with database.read() as connection:
            return len(connection.execute(tables.chunks.select().filter_by(subject=key)).all())

    runner = TaskRunner(database, 10)
    Catalog(database, runner, "1d").delete("stream", "large")
    assert left() == 40
    runner.start()
    under_way.wait()
    assert commit(database, [other])[0].accepted == 1
    left_then, written = left(), True
    eventually(lambda: not left())
    runner.stop()
    assert left_then > 30
