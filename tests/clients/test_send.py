"""`waitstream send`, against a real server."""

import json
import random
import sqlite3
from contextlib import closing

import pytest

from tests.clients.proxy import drop, problem, relay
from tests.clients.samples import EXPERIMENT, fed_experiment, finished
from tests.support import commands
from tests.support.databases import new_database_url
from waitstream.cli import _client

THROUGH = ("--through", "2025-03-09")


@pytest.fixture
def send(proxy, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(_client, "_RETRIES", 1)
    return lambda *words, **more: commands.run("send", "--url", proxy.url, *words, **more)


@pytest.fixture
def experiment(direct, new_id):
    return direct.experiments.create(new_id(), fed_experiment()).id


def write(name, lines):
    with open(name, "w") as file:
        file.write("\n".join(lines) + "\n")
    return name


def event_file(experiment, units=20):
    """Unit n spends n, and no event has an id."""
    lines = ["unit,event,time,experiment,arm,revenue"]
    for n in range(units):
        arm = ("control", "treatment")[n % 2]
        lines.append(f"{experiment}-{n},exposure,2025-03-01T00:{n:02}:00Z,{experiment},{arm},")
        lines.append(f"{experiment}-{n},purchase,2025-03-01T01:00:00.000001Z,,,{n}")
    return write("events.csv", lines)


def warehouse(rows):
    with closing(sqlite3.connect("warehouse.db")) as connection, connection:
        connection.execute("CREATE TABLE IF NOT EXISTS users (user_id, arm, value)")
        connection.executemany("INSERT INTO users VALUES (?, ?, ?)", rows)
    return "--source", "sqlite:///warehouse.db"


def grouped(count, start=0):
    """All of control, and then all of treatment."""
    return [
        (n, "control" if n < start + count / 2 else "treatment", n)
        for n in range(start, start + count)
    ]


def stored(direct, stream):
    return [row["value"] for row in direct.streams.observations(stream)]


def test_a_daily_job_run_twice_changes_nothing(send, direct, experiment):
    job = (event_file(experiment), "--complete", experiment, *THROUGH, "--batch-size", 7)
    assert send(*job).stdout.startswith(f"40 events: 40 accepted.\n{experiment}: ")
    state = direct.experiments.get(experiment)
    assert [row["revenue"] for row in direct.experiments.observations(experiment)] == [*range(20)]
    assert send(*job).stdout.startswith("40 events: 0 accepted, 40 duplicates.")
    assert direct.experiments.get(experiment) == state
    assert direct.events.add("events.csv").duplicates == 40


def test_a_send_that_breaks_off_completes_nothing_and_resumes(send, proxy, direct, experiment):
    job = (event_file(experiment), "--complete", experiment, *THROUGH, "--batch-size", 10)
    proxy.next(relay, relay, relay, drop, problem(503, "overloaded"))
    assert "Stopped after 20 of 40" in str(send(*job).exception)
    assert not any("complete" in request.path for request in proxy.seen)
    sent = [json.loads(request.body)["columns"]["event"] for request in proxy.seen[1:4]]
    assert sent == [["purchase"] * 10, ["purchase"] * 10, ["exposure"] * 10]
    proxy.seen.clear()
    assert send(*job).stdout.startswith("40 events: 10 accepted, 30 duplicates.")
    assert sum(request.path == "/v1/events" for request in proxy.seen) == 3  # Not the second.
    assert direct.experiments.get(experiment).t == 20


def test_the_whole_file_settles_dates_and_decimal_marks(send, direct, experiment):
    lines = ["Key;User;event;When;experiment;arm;revenue;id"]
    lines.append(f"{experiment}1;{experiment};exposure;01/03/2025 10:00;{experiment};control;;")
    lines.append(f"{experiment}2;{experiment};purchase;01/03/2025 11:00;;;1.234;sku-1")
    lines.append(f"{experiment}3;{experiment};purchase;25/03/2025 11:00;;;1.234,50;sku-2")
    flags = ("--id", "key", "--unit", "user", "--time", "when", "--batch-size", 1)
    assert send(write("events.csv", lines), *flags).stdout == "3 events: 3 accepted.\n"
    finished(direct, experiment)
    view = direct.experiments.unit(experiment, experiment)
    assert (view.fields, view.exposed_at.month) == ({"revenue": 1234}, 3)
    assert view.events[1].properties == {"id": "sku-1", "revenue": "1.234"}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["id,unit,event,paid_at", "e1,u1,visit,2025-03-01 09:00"], "--time paid_at"),
        (["unit,event,time", "u1,visit,2025-03-01 09:00", "u2,visit,"], "is empty"),
        (["unit,event,time"], "There are no events"),
        (["who,event,time", "u1,visit,2025-03-01 09:00"], "--unit COLUMN"),
        (["unit,event,time", "u1,visit,2025-03-01 09:00", "u2,visit,soon"], "row 2"),
    ],
)
def test_one_bad_source_sends_nothing(send, proxy, experiment, lines, message):
    files = event_file(experiment), write("more.csv", lines)
    error = str(send(*files, "--complete", experiment, *THROUGH).exception)
    assert error.startswith("more.csv: ")
    assert message in error
    assert [request.method for request in proxy.seen] == ["GET"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "Give a file"),
        (("a.csv",), "Cannot read a.csv"),
        (("a.csv", "--complete", "x"), "go together"),
        (("a.csv", "--complete", "x", "--through", "8000-01-01"), "in the future"),
        (("a.csv", "--complete", "x", "--through", "today"), "--through must be a time"),
        (("a.csv", "--complete", "nowhere", *THROUGH), "no experiment 'nowhere'"),
        (("a.csv", "b.csv", "--stream", "x"), "one file or query"),
        (("--sql", "SELECT 1"), "--source"),
        (("--sql", "SELECT 1", "--source", "warehouse"), "SQLAlchemy URL"),
        (("--sql", "SELECT 1", "--source", "sqlite:///typo.db"), "no database at"),
        (("--sql", "SELECT 1", "--source", "nosuch://me:secret@/x"), "no driver for nosuch"),
        (("--sql", "SELECT * FROM t", "--source", "sqlite://"), "no such table: t"),
    ],
)
def test_mistakes_are_named(send, tmp_path, words, message):
    error = str(send(*words).exception)
    assert message in error
    assert "secret" not in error
    assert list(tmp_path.iterdir()) == []


def test_events_from_postgres_keep_their_types(send, direct, experiment, request):
    query = f"""
        SELECT gen_random_uuid() AS id, '{experiment}' AS unit, '{experiment}' AS experiment, *
        FROM (VALUES
          ('exposure', timestamptz '2025-03-01 02:00+02', 'control', NULL, NULL),
          ('purchase', timestamptz '2025-03-01 01:00Z', NULL, 31.50, '{{"a": ":b 5%"}}'::jsonb)
        ) AS e (event, time, arm, revenue, properties);
    """
    source = {"WAITSTREAM_SOURCE": new_database_url("postgresql", request)}
    assert send("--sql", query, "--complete", experiment, *THROUGH, env=source).exit_code == 0
    view = direct.experiments.unit(experiment, experiment)
    assert (view.fields, view.events[1].properties["a"]) == ({"revenue": 31.5}, ":b 5%")


def test_rows_are_ordered_across_batches_as_one_request_would_be(send, direct, new_id):
    draw = random.Random(1)
    lines = [f"{arm},{value},{draw.randrange(5)}" for _, arm, value in grouped(200)]
    write("rows.csv", ["arm,value,day", *lines])
    for options in ({}, {"time": "day"}):
        whole, cut = (direct.streams.create(new_id()).id for _ in range(2))
        direct.streams.add(whole, "rows.csv", **options)
        flags = [f"--{name}={column}" for name, column in options.items()]
        assert "shuffled" in send("rows.csv", "--stream", cut, "--batch-size", 30, *flags).stderr
        assert stored(direct, cut) == stored(direct, whole) != [*range(200)]


def test_a_deadline_of_all_is_the_whole_file_and_not_its_first_batch(send, direct, new_id):
    write("rows.csv", ["arm,value", *(f"{arm},{value}" for _, arm, value in grouped(200))])
    stream = direct.streams.create(new_id(), {"test": {"deadline": "all"}}).id
    send("rows.csv", "--stream", stream, "--batch-size", 30)
    assert direct.streams.get(stream).deadline.n == 200


def test_a_file_without_ids_resumes_and_counts_once(send, proxy, direct, stream):
    write("rows.csv", ["arm,value", *(f"{arm},{value}" for _, arm, value in grouped(100))])
    job = ("rows.csv", "--stream", stream, "--batch-size")
    proxy.next(relay, relay, drop, problem(503, "overloaded"))
    assert "Stopped after 30 of 100" in str(send(*job, 30).exception)
    assert "another --batch-size" in str(send(*job, 40).exception)
    result = send(*job, 30)
    assert result.stdout.startswith("100 rows: 40 accepted, 60 duplicates.")
    assert send(*job, 30).stdout.startswith("100 rows: 0 accepted, 100 duplicates.")
    assert sorted(stored(direct, stream)) == [*range(100)]


def test_a_query_is_scored_alike_in_any_order_and_may_grow(send, direct, new_id):
    source, streams = warehouse(grouped(100)), [new_id(), new_id()]
    for stream, order in zip(streams, ("arm", "random()"), strict=True):
        direct.streams.create(stream)
        job = ("--sql", f"SELECT * FROM users ORDER BY {order}", *source, "--id", "user_id")
        send(*job, "--stream", stream, "--batch-size", 30)
    assert stored(direct, streams[0]) == stored(direct, streams[1])
    assert 15 < sum(value < 50 for value in stored(direct, stream)[:50]) < 35
    warehouse(grouped(20, 100))
    assert send(*job, "--stream", stream).stdout.startswith(
        "120 rows: 20 accepted, 100 duplicates."
    )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("arm, value", "needs its unit's id"),
        ("nullif(user_id, 3) AS id, arm, value", "needs its unit's id"),
        ("*", "Set --id user_id"),
    ],
)
def test_rows_that_could_count_twice_are_refused(send, direct, stream, columns, message):
    result = send(
        "--sql", f"SELECT {columns} FROM users", *warehouse(grouped(10)), "--stream", stream
    )
    assert message in str(result.exception)
    assert direct.streams.get(stream).t == 0


def test_an_experiment_takes_rows_from_a_pipe(send, direct, new_id):
    id = direct.experiments.create(new_id(), EXPERIMENT).id
    text = "id,arm,value,noise\n1,control,1,0.5\n2,treatment,oops,1\n3,treatment,0,2\n"
    flags = ("--skip-invalid", "--allocation", "control:1,treatment:3")
    result = send("-", "--experiment", id, *flags, input=text)
    assert result.stdout.startswith("3 rows: 2 accepted, 1 skipped.")
    rows = direct.experiments.observations(id)
    assert [(row["id"], row["share_treatment"]) for row in rows] == [("1", 0.75), ("3", 0.75)]


def test_a_table_of_dates_keeps_its_name_its_dates_and_its_equal_rows(send, proxy, new_id):
    table = write(f"{new_id()}.csv", ["user_id,date,total", *["u1,2025-03-01,5"] * 2])
    assert send(table, "--time-zone", "Asia/Tokyo").stdout.startswith("2 events: 2 accepted.")
    assert send(table, "--time-zone", "Asia/Tokyo").stdout.startswith("2 events: 0 accepted, 2 dup")
    assert b'"time":["2025-03-01","2025-03-01"]' in proxy.seen[0].body


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr("waitstream.cli._send.spool.PART_EVENTS", 6)
    monkeypatch.setattr("waitstream.cli._send.spool._SAMPLES_A_PART", 3)
    monkeypatch.setattr("waitstream.store.warehouse._ROWS_AT_ONCE", 4)


def test_a_source_in_parts_is_sent_as_a_whole_one_is(send, proxy, direct, experiment, small_parts):
    orders = [(experiment, f"2025-03-0{1 + n % 3}", n % 2) for n in range(30)]
    query = "SELECT user_id AS unit, 'order' AS event, arm AS time, value FROM users"
    job = (*warehouse(orders), "--sql", query)
    assert send(*job).stdout == "30 events: 30 accepted.\n"
    sent = [json.loads(request.body)["columns"]["time"] for request in proxy.seen]
    assert [time for batch in sent for time in batch] == sorted(time for _, time, _ in orders)
    whole = [{"unit": unit, "event": "order", "time": t, "value": n} for unit, t, n in orders]
    assert direct.events.add(whole).duplicates == 30


def test_parts_must_agree_on_the_decimal_mark(send, proxy, small_parts):
    orders = [("u", "2025-03-01T10:00Z", total) for total in ["1.234"] * 8 + ["1.234,50"]]
    query = "SELECT user_id AS unit, 'order' AS event, arm AS time, value FROM users"
    assert "--decimal comma" in str(send(*warehouse(orders), "--sql", query).exception)
    assert not proxy.seen


def test_a_resumed_send_starts_over_if_the_server_has_lost_its_events(
    send, proxy, direct, experiment
):
    lines = [f"{experiment},{experiment},2025-03-01T10:{n}Z" for n in range(10, 40)]
    job = (write("events.csv", ["unit,event,time", *lines]), "--batch-size", 10)
    proxy.next(relay, relay, problem(503, "overloaded"), problem(503, "overloaded"))
    assert "Stopped after 20 of 30" in str(send(*job).exception)
    assert direct.events.delete(event=experiment, start="2025-03-01", end="2025-03-02").events == 20
    assert send(*job).stdout == "30 events: 30 accepted.\n"


def test_a_restated_table_replaces_its_range(send, direct, experiment):
    def table(*totals):
        lines = [f"{experiment},2025-03-01T1{n}:00Z,{total}" for n, total in enumerate(totals)]
        return write(f"{experiment}.csv", ["unit,time,total", *lines])

    send(table(1, 2, 3))
    answer = send(table(1, 5, 3), "--replace").stdout
    assert answer == "3 events: 1 accepted, 2 duplicates. Deleted 1 stored event.\n"
