"""A server under load while its database restarts or fills up, and while it is told to stop."""

import resource
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import update

from tests.support.load import Load, assert_exactly_once, wait_until
from tests.support.servers import Server
from waitstream.server.analyses.catalog import require
from waitstream.server.analyses.states import describe
from waitstream.store.tables import analyses

ROW = b'{"arm": "control", "value": 1}'
UNFINISHED = b"PUT /v1/streams/s HTTP/1.1\r\nContent-Length: 2\r\nExpect: 100-continue\r\n\r\n"
DISK_FULL = """
CREATE FUNCTION disk_full() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN RAISE disk_full USING MESSAGE = 'No space left on device'; END $$
"""
FULL_WHILE_WRITING = "CREATE TRIGGER no_room BEFORE INSERT ON chunks"
FULL_AT_COMMIT = "CREATE CONSTRAINT TRIGGER no_room AFTER INSERT ON chunks INITIALLY DEFERRED"


def test_postgresql_restarts_crashes_and_fills_up(own_postgres):
    with Server(own_postgres.url()) as server, server.client() as client:
        with Load(server) as load:
            for crash in (False, True):
                load.wait_for("acknowledged", 30)
                own_postgres.stop(crash)
                load.wait_for("503", 8)
                assert client.get("/health").status_code == 503
                own_postgres.start()
            own_postgres.execute(DISK_FULL)
            for trigger in (FULL_WHILE_WRITING, FULL_AT_COMMIT):
                load.wait_for("acknowledged", 30)
                own_postgres.execute(f"{trigger} FOR EACH ROW EXECUTE FUNCTION disk_full()")
                load.wait_for("503", 16)
                assert client.get("/v1/streams/load").status_code == 200
                own_postgres.execute("DROP TRIGGER no_room ON chunks")
            load.wait_for("acknowledged", 30)
        assert load.events["cut off"] == 0
        assert "No space left on device" in server.output
        assert_exactly_once(load)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux limits another process")
@pytest.mark.slow
def test_sqlite_fills_up(tmp_path):
    with Server(f"sqlite:///{tmp_path}/w.db") as server, server.client() as client:
        with Load(server) as load:
            load.wait_for("acknowledged", 10)
            room = max(file.stat().st_size for file in tmp_path.iterdir()) + 10_000
            _, most = before = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (room, most))
            load.wait_for("503", 24)
            assert client.get("/v1/streams/load").status_code == 200
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, before)
            load.wait_for("acknowledged", 30)
        assert load.events["cut off"] == 0
        assert_exactly_once(load)


def test_a_full_queue_refuses_and_sigterm_finishes_what_was_queued(database, database_url):
    with Server(database_url, max_queued_requests=3) as server, server.client() as client:

        def add():
            return client.post("/v1/streams/s/observations", content=ROW)

        def gauge(name):
            return float(client.get("/metrics").text.split(f"\nwaitstream_{name}")[1].split()[0])

        client.put("/v1/streams/s", json={})
        add()
        with ThreadPoolExecutor(12) as pool, database.write() as blocker:
            blocker.execute(update(analyses).values(closed=False))
            sent = []
            while not any(each.done() for each in sent):  # Until the lock has filled the queue.
                sent.append(pool.submit(add))
                wait_until(lambda: sent[-1].done() or gauge("queued_bytes") == len(sent) * len(ROW))
            refused = sent.pop().result()
            assert (refused.json()["code"], refused.headers["retry-after"]) == ("overloaded", "1")
            assert gauge("queued_requests") == 3
            server.process.terminate()
            wait_until(lambda: not server.is_listening())
            assert server.process.poll() is None
        assert {each.result().status_code for each in sent} == {200}
        assert server.process.wait(60) == 0
    with database.read() as connection:
        assert describe(require(connection, "stream", "s"))["t"] == 1 + len(sent)


@pytest.mark.slow
def test_sigterm_under_load_loses_no_answer(tmp_path):
    with Server(f"sqlite:///{tmp_path}/w.db", "--workers", "2") as server:
        with Load(server) as load:
            load.wait_for("acknowledged", 100)
            with socket.create_connection(("127.0.0.1", server.port)) as slow:
                slow.sendall(UNFINISHED)
                assert b"100 Continue" in slow.recv(100)
                server.process.terminate()
                wait_until(lambda: not server.is_listening(), 30)
                slow.sendall(b"{}")
                assert b"201 Created" in slow.recv(100)
            assert server.process.wait(60) == 0
            server.kill()
            server.flags = ()
            server.start()
        assert load.events["stored before its answer was lost"] == 0
        assert_exactly_once(load)
