import json
import os
import signal
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.load import wait_until
from tests.support.servers import Server, app_client

ADD = "/v1/streams/{id}/observations"


def scrape(client):
    response = client.get("/metrics")
    assert response.headers["content-type"].startswith("text/plain; version=0.0.4")
    return {
        (sample.name.removeprefix("waitstream_"), *dict(sorted(sample.labels.items())).values()): (
            sample.value
        )
        for family in text_string_to_metric_families(response.text)
        for sample in family.samples
    }


def test_requests_and_rows_are_counted_under_bounded_labels(tmp_path):
    given = [("a", 1), ("b", 1), ("a", 1), ("b", 2)]
    rows = [{"id": id, "arm": "control", "value": value} for id, value in given]
    with app_client(f"sqlite:///{tmp_path}/w.db") as client:
        client.put("/v1/streams/chosen", json={})
        for _ in range(2):
            client.post(
                "/v1/streams/chosen/observations?skip_invalid=true",
                json=[*rows, {"arm": "control", "value": "chosen"}],
                headers={"Idempotency-Key": "k"},
            )
        for number in range(5):
            client.get(f"/v1/streams/chosen{number}/history")
            client.get(f"/chosen{number}")
            client.request(f"CHOSEN{number}", "/health")
        found = scrape(client)
    assert "chosen" not in str(found).lower()
    assert found["requests_total", "POST", ADD, "200"] == 2
    assert found["request_duration_seconds_count", "POST", ADD] == 2
    assert found["requests_total", "GET", "/v1/streams/{id}/history", "404"] == 5
    assert found["requests_total", "GET", "other", "404"] == 5
    outcomes = ("accepted", "duplicates", "conflicts", "skipped")
    assert [found["observations_total", outcome] for outcome in outcomes] == [2, 1, 1, 1]
    assert found["queued_requests",] == found["queued_bytes",] == 0


@pytest.mark.slow
def test_every_worker_gives_the_whole_count_even_after_one_dies(tmp_path):
    url = f"sqlite:///{tmp_path}/w.db"
    server = Server(url, "--workers", "2", log_level="debug")
    server.environment["TMPDIR"] = str(folder := tmp_path / "temporary")
    folder.mkdir()
    with server, server.client(headers={"Connection": "close"}) as client:
        client.put("/v1/streams/s", json={})
        sent = 0

        def both_have_written():
            nonlocal sent
            row = {"arm": "control", "value": 1}
            sent += client.post("/v1/streams/s/observations", json=row).json()["accepted"]
            return len(writers()) == 2

        def writers():
            return {line["process"] for line in server_log(server) if line.get("route") == ADD}

        def counts():
            found = scrape(client)
            return found["observations_total", "accepted"], found[
                "requests_total", "POST", ADD, "200"
            ]

        wait_until(both_have_written)
        wait_until(lambda: counts() == (sent, sent))  # A request is counted just after its answer.
        assert {counts() for _ in range(10)} == {(sent, sent)}
        dead = writers().pop()
        os.kill(dead, signal.SIGSTOP)
        time.sleep(1)  # So that it dies while its parent waits for it to answer a health check.
        os.kill(dead, signal.SIGKILL)
        wait_until(lambda: not Path(f"/proc/{dead}").exists(), seconds=30)
        assert {counts() for _ in range(10)} == {(sent, sent)}
        assert server.stop() == 0
    assert not list(folder.glob("waitstream-metrics-*"))


def server_log(server):
    return [json.loads(line) for line in server.output.split("\n")[:-1] if line.startswith("{")]
