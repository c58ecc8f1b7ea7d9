import json
import struct

import numpy as np
import orjson
import pytest
from sqlalchemy import delete, insert, select, update

from tests.support.commands import run
from tests.support.databases import BACKENDS, new_database_url
from tests.support.kinds import CASES
from tests.support.servers import app_client
from waitstream.intake.identity import id_keys
from waitstream.server.verify import verify_database
from waitstream.server.verify.replay import Replay
from waitstream.store import analyses, codec, tables
from waitstream.store.database import Database
from waitstream.store.ids import IdIndex
from waitstream.store.tables import answers, checkpoints, chunks, id_blocks, records

EXPERIMENT = {"allocation": {"control": 1, "treatment": 1}, "metrics": [{"name": "value"}]}


def as_rows(columns):
    lists = {n: v if isinstance(v, list) else (v * 1).tolist() for n, v in columns.items()}
    if "arm" in lists:
        lists["arm"] = [("control", "treatment")[arm] for arm in lists["arm"]]
    for field, column in (("covariate", "before"), ("denominator", "visits")):
        if field in lists:
            lists[column] = lists.pop(field)
    rows = zip(*lists.values(), strict=True)
    return [{"id": f"u{n}", **dict(zip(lists, row, strict=True))} for n, row in enumerate(rows)]


def fill(client, path, config, case, cuts):
    assert client.put(path, json=config).status_code == 201
    rows = as_rows(case.draw(np.random.default_rng(1), cuts[-1], True))
    for start, stop in zip([0, *cuts], cuts, strict=False):
        sent = client.post(
            f"{path}/observations", json=rows[start:stop], headers={"Idempotency-Key": str(start)}
        )
        assert sent.json().get("accepted") == stop - start, sent.text


@pytest.fixture(scope="module", params=BACKENDS)
def filled(request):
    url = new_database_url(request.param, request)
    with app_client(url) as client:
        for path, config in (("/v1/streams/s", {}), ("/v1/experiments/e", EXPERIMENT)):
            fill(client, path, config, CASES["ab-plain"], [1, 2, 300, 600, 900, 1200])
        client.put("/v1/streams/empty", json={})
    database = Database(url)
    yield url, database
    database.close()


class Damage:
    """Edits of one analysis's rows, inside a transaction that is then undone."""

    def __init__(self, connection, analysis):
        self.connection, self.key = connection, analysis.key

    def rows(self, table):
        query = select(table).filter_by(subject=self.key).order_by(table.primary_key.columns[1])
        return self.connection.execute(query).all()

    def change(self, table, index, **values):
        """Without values, delete the row. A function gets the old value."""
        row = self.rows(table)[index]._asdict()
        where = {column.name: row[column.name] for column in table.primary_key}
        values = {name: new(row[name]) if callable(new) else new for name, new in values.items()}
        statement = update(table).values(values) if values else delete(table)
        self.connection.execute(statement.filter_by(**where))

    def add(self, table, *values):
        self.connection.execute(insert(table).values((self.key, *values)))

    def analysis(self, column, change):
        own = tables.analyses.c.key == self.key
        old = self.connection.scalar(select(tables.analyses.c[column]).where(own))
        self.connection.execute(update(tables.analyses).where(own).values({column: change(old)}))

    def track(self, **changes):
        def edit(text):
            state = orjson.loads(text)
            own = state["comparisons"][0] if "comparisons" in state else state
            for name, change in changes.items():
                place = own if name == "decided" else own["track"]
                place[name] = change(place[name])
            return orjson.dumps(state).decode()

        self.analysis("state", edit)


def one_value_raised(packed):
    rows = codec.unpack_rows(packed)
    rows.columns["value"][7] += 0.01
    return codec.pack_rows(rows)


def one_id_repeated(packed):
    rows = codec.unpack_rows(packed)
    return codec.pack_rows(codec.Rows(rows.columns, [rows.ids[1], *rows.ids[1:]]))


def records_late(packed):
    times, heights = codec.unpack_records(packed)
    return codec.pack_records(times + 1, heights)


FAULTS = {
    "running_max: ": lambda d: d.track(running_max=lambda x: x * (1 + 1e-7)),
    "track.t: 1201 is stored, and the replay gives 1200": lambda d: d.track(t=lambda t: t + 1),
    "decided: None is stored": lambda d: d.track(decided=lambda _: None),
    "state: it cannot be read": lambda d: d.analysis("state", lambda text: text[:-1]),
    "config: it cannot be read": lambda d: d.analysis("config", lambda _: "{"),
    "track.score": lambda d: d.analysis("config", lambda text: text.replace("25000", "26000")),
    "ids: on file with other values (row 308)": lambda d: d.change(
        chunks, 3, packed=one_value_raised
    ),
    "track.test.": lambda d: d.change(chunks, -1, packed=one_value_raised),
    "rows: 301 to 600 are missing": lambda d: d.change(chunks, 3),
    "state.rows: 1200 is stored, and the replay gives 900": lambda d: d.change(chunks, -1),
    "state.rows: 1200 is stored, and the replay gives 1500": lambda d: d.add(
        chunks, 1500, d.rows(chunks)[-1].packed
    ),
    "rows: 600 to 600 are stored twice": lambda d: d.change(chunks, 4, last_row=899),
    "rows: 301 to 600 cannot be read": lambda d: d.change(chunks, 3, packed=lambda p: p[:-9]),
    "records: the running max differs": lambda d: d.change(records, -1, packed=records_late),
    "records: the running max differs from t = 9": lambda d: d.change(records, -1),
    "records: the run filed under 1e+06": lambda d: d.change(records, -1, top=1e6),
    "records: they are out of order": lambda d: d.add(records, 1e6, d.rows(records)[0].packed),
    "cannot be read (ValueError)": lambda d: d.change(records, 0, packed=lambda p: p[:-3]),
    "checkpoints: missing (row 1,200)": lambda d: d.change(checkpoints, -1),
    "checkpoints: different (row 1,196)": lambda d: d.change(
        checkpoints, -3, packed=lambda p: p[:8] + struct.pack("<d", 1) + p[16:]
    ),
    "checkpoints: different (row 1,198)": lambda d: d.change(checkpoints, -2, packed=b"x"),
    "checkpoints: past the last observation": lambda d: d.add(checkpoints, 1202, b""),
    "ids: not on file": lambda d: IdIndex(0).remove(d.connection, d.key, id_keys(["u5"])),
    "ids: on file with other values": lambda d: d.change(
        id_blocks, 2, packed=lambda p: p[:-8] + bytes(8)
    ),
    "ids: their index cannot be read": lambda d: d.change(id_blocks, 2),
    "ids: 1 on file without a row": lambda d: IdIndex(0).add(
        d.connection, d.key, id_keys(["x"]), np.array([1])
    ),
    "ids: 1 counted twice": lambda d: d.change(chunks, 3, packed=one_id_repeated),
    "answers: an idempotency key's cannot be read": lambda d: d.change(answers, 0, packed=b"\0{"),
}


@pytest.mark.parametrize("expected", FAULTS)
@pytest.mark.slow
def test_each_kind_of_damage_is_named(filled, expected):
    about_records = expected.startswith("records") or "ValueError" in expected
    for kind, name in [("stream", "s"), ("experiment", "e")][: 1 if about_records else 2]:
        with filled[1].write() as connection:
            FAULTS[expected](Damage(connection, analyses.find(connection, kind, name)))
            found = Replay(
                filled[1], connection, analyses.find(connection, kind, name)
            ).differences()
            connection.rollback()
        assert any(expected in difference for difference in found), found


def test_a_sound_database_passes(filled):
    result = run("verify", database=filled[0])
    assert result.exit_code == 0
    assert "ok      experiment e (1,200 rows)" in result.stdout
    assert "3 checked, 2,400 rows" in result.stdout
    assert json.loads(run("verify", "s", "--json", database=filled[0]).stdout) == [
        {"kind": "stream", "id": "s", "rows": 1200, "differences": []}
    ]
    assert "no stream or experiment 'x'" in str(run("verify", "x", database=filled[0]).exception)


def test_the_command_fails_on_damage_and_goes_on_to_the_rest(database, database_url):
    with app_client(database_url) as client:
        for name in ("a", "b", "deleted", "lost"):
            fill(client, f"/v1/streams/{name}", {}, CASES["ab-plain"], [5])
    with database.write() as connection:
        Damage(connection, analyses.find(connection, "stream", "a")).track(t=lambda _: 6)
        analyses.remove(connection, "stream", "deleted")
        connection.execute(delete(tables.analyses).filter_by(name="lost"))
    result = run("verify", database=database_url)
    assert result.exit_code == 1
    assert "DIFFERS stream a" in result.stdout
    assert "ok      stream b" in result.stdout
    assert result.stdout.count("their stream or experiment is missing") == 1
    assert "2 of 3 differ" in str(result.exception)


def test_a_mistyped_database_is_not_taken_for_a_sound_one(tmp_path, empty_database_url):
    assert "no waitstream database" in str(run("verify", database=empty_database_url).exception)
    assert run("verify", database=f"sqlite:///{tmp_path}/typo.db").exit_code == 1
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_every_kind_of_test_replays_whatever_its_batching(tmp_path):
    url = f"sqlite:///{tmp_path}/waitstream.db"
    one_of_each = {case.test["kind"]: case for case in CASES.values()}
    with app_client(url) as client:
        for name, case in one_of_each.items():
            fill(client, f"/v1/streams/{name}", {"test": case.test}, case, [1, 20, 200, 201, 500])
        long = [9_000, 9_001, 10_500, 12_000]
        fill(client, "/v1/experiments/long", EXPERIMENT, CASES["ab-plain"], long)
        reports = list(verify_database(client.app.state.services.database))
    assert {r.id: r.differences for r in reports} == {name: [] for name in [*one_of_each, "long"]}
