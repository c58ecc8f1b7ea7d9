"""What the work writes, as the readers find it."""

import numpy as np
import pytest
from sqlalchemy import delete, select

from waitstream.analysis.engines.base import Advance
from waitstream.analysis.engines.history import Checkpoint
from waitstream.intake.identity import id_keys
from waitstream.store import analyses, queries, tables, unit_of_work
from waitstream.store.answers import StoredResponse
from waitstream.store.codec import Rows, join_rows
from waitstream.store.errors import RowsMissing
from waitstream.store.unit_of_work import UnitOfWork


def create(database, name):
    with database.write() as connection:
        return analyses.create(connection, "stream", name, "now", "{}", '{"rows": 0}').key


def append(database, key, *sizes):
    """Row t has the value t and the id t, and sets a record of height t / 10."""
    with database.write() as connection:
        work = UnitOfWork(database, connection, [key])
        analysis = work.locked[key]
        work.look_up_ids({key: id_keys([])})
        for size in sizes:
            t = analysis.state["rows"] + np.arange(1, size + 1)
            last = int(t[-1])
            advance = Advance({"rows": last}, t, t / 10, [Checkpoint(last, b"at %d" % last)])
            analysis.add(Rows({"value": t.astype(float)}, list(map(str, t))), advance)
            analysis.new_ids.append((id_keys(list(map(str, t))), -t))
            analysis.new_responses[b"key %d" % last] = StoredResponse(b"request", b"answer" * last)
        work.write()


@pytest.fixture
def key(database, monkeypatch):
    """An analysis of 3,000 rows in many chunks, beside another."""
    monkeypatch.setattr(unit_of_work, "_VALUES_PER_CHUNK", 700)
    monkeypatch.setattr(queries, "_ROWS_PER_QUERY", 600)
    key = create(database, "a")
    for sizes in ([1], [1, 1, 2], [2500], [495]):
        append(database, key, *sizes)
    append(database, create(database, "neighbour"), 1100)
    with database.read() as connection:
        neighbour = analyses.find(connection, "stream", "neighbour").key
    append(database, neighbour, 10)
    return key


def test_any_span_of_rows_is_read_in_order(database, key):
    with database.read() as connection:
        for after, through in [(0, 3000), (0, 1), (2, 4), (4, 706), (705, 1405), (2999, 3000)]:
            rows = join_rows(list(queries.rows_between(connection, key, after, through)))
            wanted = range(after + 1, through + 1)
            assert rows.columns["value"].tolist() == list(wanted)
            assert rows.ids == list(map(str, wanted))


def test_a_gap_is_reported_and_not_passed_over(database, key):
    with database.write() as connection:
        connection.execute(delete(tables.chunks).filter_by(subject=key, last_row=5))
    with database.read() as connection, pytest.raises(RowsMissing, match="Row 2 "):
        list(queries.rows_between(connection, key, 0, 3000))


def test_the_first_record_at_any_height_is_found(database, key):
    heights = [300.0, 0.0, 0.1, 0.55, 102.9, 102.95, 300.01, 0.55, np.nextafter(0.1, 1)]
    with database.read() as connection:
        times = queries.first_times(connection, key, heights)
    assert times == [3000, 1, 1, 6, 1029, 1030, None, 6, 2]


def test_checkpoints_ids_and_answers_belong_to_their_analysis(database, key):
    with database.write() as connection:
        work = UnitOfWork(database, connection, [key, 12345])
        found = work.look_up_ids({key: id_keys([str(t) for t in range(2, 5000)])})[key]
        work.look_up_responses([(key, b"key 2505"), (key, b"key 10")])
        checkpoints = queries.checkpoints_at(connection, key, [2505, 10, 2])
    assert list(work.locked) == [key]
    assert found.values[found.present].tolist() == [-t for t in range(2, 3001)]
    assert work.locked[key].stored_responses == {b"key 2505": (b"request", b"answer" * 2505)}
    assert checkpoints == [(2, b"at 2"), (2505, b"at 2505")]


def test_a_purge_removes_all_of_a_deleted_analysis_and_nothing_else(database, key, monkeypatch):
    monkeypatch.setattr(analyses, "_PURGED_AT_ONCE", {tables.chunks: 2, tables.id_blocks: 5})
    with database.write() as connection:
        neighbour = analyses.find(connection, "stream", "neighbour").key
        for table in tables.PER_ANALYSIS:
            if connection.execute(select(table)).first() is None:
                row = {column.name: column.type.python_type() for column in table.columns}
                connection.execute(table.insert(), [row | {"subject": k} for k in (key, neighbour)])
        assert analyses.remove(connection, "stream", "a")
        while not analyses.purge_some(connection, key):
            pass
    with database.read() as connection:
        for table in tables.PER_ANALYSIS:
            assert set(connection.scalars(select(table.c.subject))) == {neighbour}
