import json
import logging
import subprocess
import sys

import pytest

from tests.support.load import wait_until
from tests.support.servers import Server, app_client
from waitstream.server.access import keys
from waitstream.server.monitoring import observer
from waitstream.server.monitoring.logs import TextLines

PRIVATE = "p4tient"
VALUE = "73519"
FAIL_AND_QUOTE = {
    "sqlite": f"""CREATE TRIGGER leak BEFORE INSERT ON chunks
        BEGIN SELECT RAISE(ABORT, 'failing row contains {PRIVATE} {VALUE}'); END""",
    "postgresql": f"""ALTER TABLE chunks
        ADD CHECK (('{PRIVATE} {VALUE}' || last_row)::int > 0) NOT VALID""",
}


def test_no_key_or_observation_is_logged_even_when_sql_fails(database, database_url):
    secret, key = keys.create_key(database, "admin")
    headers = {"Authorization": f"Bearer {secret}", "Idempotency-Key": PRIVATE}
    row, add = {"id": PRIVATE, "arm": "control", "value": int(VALUE)}, "/v1/streams/s/observations"
    with Server(database_url, log_level="debug") as server, server.client(headers=headers) as c:
        answers = [
            c.put("/v1/streams/s", json={}),
            c.post(add, json=row),
            c.post(add, json=row | {"arm": PRIVATE}),
            c.post(f"{add}?value={PRIVATE}&key={secret}", content=f"{PRIVATE},{VALUE}\n"),
            c.get(f"/v1/streams/{secret}"),
            c.get(f"/{PRIVATE}"),
            c.get("/v1/streams", headers={"Authorization": f"Bearer {PRIVATE}"}),
        ]
        with database.write() as connection:
            connection.exec_driver_sql(FAIL_AND_QUOTE[connection.dialect.name])
        other = row | {"id": f"{PRIVATE}2"}
        answers.append(c.post(add, json=other, headers={"Idempotency-Key": "other"}))
        assert [a.status_code for a in answers] == [201, 200, 422, 422, 404, 404, 401, 500]
        wait_until(lambda: '"exceptions"' in server.output)
        server.stop()
        output = server.output
    lines = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    for line in lines:
        del line["process"]
    assert not [text for text in (PRIVATE, secret[3:]) if text in output]
    assert VALUE not in json.dumps(lines)
    requests = [line for line in lines if line.get("route", "/health") != "/health"]
    assert [line["status"] for line in requests] == [a.status_code for a in answers]
    wanted = {"method": "PUT", "route": "/v1/streams/{id}", "id": "s", "key_id": key.id}
    assert requests[0].items() >= wanted.items()
    assert (requests[2]["code"], requests[-1]["level"]) == ("invalid_observations", "error")
    [causes] = [line["exceptions"] for line in lines if "exceptions" in line]
    assert {cause.get("code") for cause in causes} & {"SQLITE_CONSTRAINT_TRIGGER", "22P02"}
    assert any("unit_of_work.py" in frame for cause in causes for frame in cause["frames"])


STRAY_FAILURES = """
import asyncio, logging, sys, threading, warnings
from waitstream.server.monitoring.logs import configure_logs
from waitstream.settings import Settings

configure_logs(Settings())
private = sys.argv[1]
threading.Thread(target=float, args=[private]).start()
warnings.warn(f"odd value {private}")
logging.getLogger("library").error("cannot read %s", private)
logging.getLogger("waitstream").error("%d", private)

class Failing:
    def __del__(self):
        float(private)

async def fail():
    raise ExceptionGroup(private, [KeyError(private)])

async def main():
    asyncio.get_running_loop().call_soon(float, private)
    asyncio.create_task(fail())
    await asyncio.sleep(0.01)

Failing()
asyncio.run(main())
"""


@pytest.mark.slow
def test_stray_failures_are_logged_without_their_values():
    command = [sys.executable, "-c", STRAY_FAILURES, PRIVATE]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert PRIVATE not in output
    loggers = sorted(json.loads(line)["logger"] for line in output.splitlines())
    assert loggers == ["asyncio", "asyncio", "library", "py.warnings", "waitstream", "waitstream"]
    assert "builtins.KeyError" in output


def test_routine_requests_are_quiet_and_a_flood_of_failures_is_thinned(
    tmp_path, caplog, monkeypatch
):
    now = [0]
    monkeypatch.setattr(observer, "monotonic", lambda: now[0])
    caplog.set_level(logging.INFO, "waitstream")
    with app_client(f"sqlite:///{tmp_path}/w.db") as client:
        client.get("/v1/streams")
        for _ in range(30):
            client.get("/v1/streams/absent")
        now[0] += 1
        client.get("/v1/streams/a%0Ab%1B[2J")
    records = [record for record in caplog.records if record.name == "waitstream.requests"]
    assert [record.fields.get("left_out") for record in records] == [None] * 20 + [10]
    line = TextLines(coloured=False).format(records[-1])
    assert line.isprintable()
    assert " info 404 GET /v1/streams/absent " in TextLines(coloured=False).format(records[0])


def test_a_flood_of_one_failure_does_not_hide_another(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(observer, "monotonic", lambda: 0.0)
    caplog.set_level(logging.INFO, "waitstream")
    with app_client(f"sqlite:///{tmp_path}/w.db") as client:
        for _ in range(30):
            client.get("/v1/streams/absent")
        client.put("/v1/streams/s", json={"alpha": 2})
    records = [record for record in caplog.records if record.name == "waitstream.requests"]
    assert [record.fields["status"] for record in records] == [404] * 20 + [422]
