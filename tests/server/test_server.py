"""Real server processes."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from starlette.testclient import TestClient

from tests.server.helpers import GAUSSIAN, Analysis, ok, refused
from tests.support.databases import free_port
from tests.support.servers import Server, app_client
from waitstream.errors import WaitstreamError
from waitstream.server import serving as server
from waitstream.server.assembly import create_app
from waitstream.settings import load_settings


@pytest.mark.slow
def test_two_servers_start_together_and_write_one_stream(empty_database_url):
    first, second = Server(empty_database_url).launch(), Server(empty_database_url).launch()
    with ExitStack() as stack:
        stack.callback(second.kill)
        clients = [stack.enter_context(stack.enter_context(s).client()) for s in (first, second)]
        path = Analysis(clients[0], "shared", GAUSSIAN).path

        def send(turn):
            """Each value goes to both servers at once, guarded by a key or by an id."""
            value, side = divmod(turn, 2)
            row = {"value": value} | ({} if value >= 30 else {"id": value})
            headers = {"Idempotency-Key": str(value)} if value >= 30 else {}
            receipt = ok(clients[side].post(f"{path}/observations", json=row, headers=headers))
            assert ok(clients[1 - side].get(path))["t"] >= receipt["stream"]["t"]

        with ThreadPoolExecutor(8) as pool:
            for turns in (range(60, 120), range(60)):  # Once it has ids, it takes no rows without.
                list(pool.map(send, turns))
        parts = ("", "/observations", "/history", "/levels")
        answers = [ok(clients[1].get(path + part)) for part in parts]
        assert sorted(row["value"] for row in answers[1]["items"]) == list(range(60))
        assert answers[0]["score"] == sum(range(60)) - 30
        assert first.stop() == 0
        second.kill()

    with app_client(empty_database_url) as restarted:
        assert [ok(restarted.get(path + part)) for part in parts] == answers
        again = restarted.post(f"{path}/observations", json={"value": 0, "id": 0})
        assert ok(again)["duplicates"] == 1
        again = restarted.post(
            f"{path}/observations", json={"value": 31}, headers={"Idempotency-Key": "31"}
        )
        assert again.headers["idempotent-replayed"] == "true"


def test_an_outage_gets_503_and_passes_by_itself(own_postgres):
    with app_client(own_postgres.url()) as api:
        stream = Analysis(api, "s", GAUSSIAN)
        ok(stream.post({"value": 1}))
        own_postgres.stop()
        for answer in (
            stream.post({"value": 2}),
            stream.get(),
            stream.get("/history"),
            api.put("/v1/streams/other"),
            api.get("/health"),
        ):
            refused(answer, 503, "database_unavailable")
            assert answer.headers["retry-after"] == "1"
        own_postgres.start()
        assert ok(api.get("/health")) == {"status": "ok"}
        ok(stream.post({"value": 3}))
        assert stream.rows == [{"value": 1}, {"value": 3}]


def test_a_worker_can_start_during_an_outage():
    settings = load_settings(database=f"postgresql://me@127.0.0.1:{free_port()}/name")
    with TestClient(create_app(settings, migrated=True)) as api:
        refused(api.get("/health"), 503, "database_unavailable")


@pytest.mark.parametrize("encoding", ["sql_ascii", "latin1"])
def test_a_postgres_database_need_not_be_in_utf_8(postgres, encoding):
    postgres.execute(f"CREATE DATABASE {encoding} ENCODING '{encoding}' TEMPLATE template0")
    with app_client(postgres.url(encoding)) as api:
        stream = Analysis(api, "s", {"test": {"control": "対照"}})
        ok(stream.post({"arm": "対照", "value": 1}))
        assert stream.state["arms"]["対照"]["n"] == 1
        assert ok(api.get("/v1/streams", params={"q": "対"}))["items"] == []


def test_a_port_in_use_is_explained(tmp_path):
    with closing(socket.create_server(("127.0.0.1", 0))) as taken:
        port = taken.getsockname()[1]
        settings = load_settings(port=port, database=f"sqlite:///{tmp_path}/a.db")
        with pytest.raises(WaitstreamError, match=rf"port {port} \(Address already in use\)"):
            server.serve(settings)


def test_a_database_that_never_comes_up_is_named_without_its_password():
    url = f"postgresql://me:hunter2@127.0.0.1:{free_port()}/name"
    with pytest.raises(WaitstreamError, match=r"Check --database, postgresql://me:\*\*\*@"):
        server.serve(load_settings(port=0, database=url, database_timeout=0.01))


def test_a_file_that_is_no_database_is_left_alone(tmp_path):
    file = tmp_path / "results.csv"
    file.write_text("arm,value\n" * 100)
    with pytest.raises(WaitstreamError, match="not a database"):
        server.serve(load_settings(port=0, database=f"sqlite:///{file}"))
    assert file.read_text() == "arm,value\n" * 100
