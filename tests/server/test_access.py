import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from starlette.testclient import TestClient

from tests.support.load import wait_until
from tests.support.servers import Server, app_client
from waitstream.server.access import keys
from waitstream.server.assembly import create_app
from waitstream.settings import Settings
from waitstream.store.database import Database
from waitstream.store.errors import DatabaseUnavailable

ROW = {"arm": "control", "value": 1}


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


def refusal(response):
    return response.status_code, response.json().get("code")


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'waitstream.db'}"


@pytest.fixture
def keyed(database, database_url):
    secrets = {scope: keys.create_key(database, scope).secret for scope in keys.SCOPES}
    with app_client(database_url) as client:
        yield client, secrets


def test_a_key_can_ask_for_its_scope(keyed):
    client, secrets = keyed
    for scope in ("read", "write", "admin"):
        assert client.get("/v1/access", headers=bearer(secrets[scope])).json() == {"scope": scope}
    assert refusal(client.get("/v1/access", headers=bearer("ws_wrong"))) == (401, "invalid_key")


def test_each_scope_includes_the_one_before_and_no_more(keyed):
    client, secrets = keyed
    steps = [
        ("write", "PUT", "/v1/streams/s", {}),
        ("write", "POST", "/v1/streams/s/observations", ROW),
        ("read", "GET", "/v1/streams/s", None),
        ("read", "GET", "/v1/streams/s/observations", None),
        ("read", "GET", "/metrics", None),
        ("read", "POST", "/v1/previews", [ROW]),
        ("read", "POST", "/v1/schedules/profile", {"schedule": {"kind": "anchored"}, "x": [1]}),
        ("write", "POST", "/v1/streams/s/close", None),
        ("admin", "DELETE", "/v1/streams/s", None),
    ]
    for needed, method, path, body in steps:
        for scope in keys.SCOPES:
            response = client.request(method, path, json=body, headers=bearer(secrets[scope]))
            if keys.SCOPES.index(scope) < keys.SCOPES.index(needed):
                assert refusal(response) == (403, "insufficient_scope"), (scope, path)
            else:
                assert response.is_success, (scope, path, response.text)


def test_a_read_key_cannot_preview_a_source(keyed):
    client, secrets = keyed
    fields = {"bought": {"event": "orders", "aggregate": "any", "window": "1d"}}
    body = {"source": "shop", "tables": {"orders": {}}, "fields": fields}
    for scope, status in (("read", 403), ("write", 422)):
        response = client.post("/v1/metrics/preview", json=body, headers=bearer(secrets[scope]))
        assert response.status_code == status


def test_a_write_key_can_delete_only_what_holds_nothing(keyed):
    client, secrets = keyed
    client.headers.update(bearer(secrets["write"]))
    for name in ("empty", "used"):
        client.put(f"/v1/streams/{name}", json={})
    client.post("/v1/streams/used/observations", json=ROW)
    assert client.delete("/v1/streams/used?if_empty=true").status_code == 409
    assert client.delete("/v1/streams/used?if_empty=true&if_empty=false").status_code == 403
    assert client.delete("/v1/streams/empty?if_empty=true").status_code == 204


def test_every_route_but_health_needs_a_key_and_says_so(keyed):
    client, _ = keyed
    document = client.get("/openapi.json").json()
    assert document["components"]["securitySchemes"]["key"]["scheme"] == "bearer"
    assert "security" not in document["paths"].pop("/health")["get"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            response = client.request(method, re.sub(r"{.*?}", "1", path))
            assert refusal(response) == (401, "key_required"), (method, path)
            assert response.headers["www-authenticate"] == "Bearer"
            assert {"key": []} in operation["security"]
            assert {"401", "403"} <= operation["responses"].keys()
    assert [client.get(path).status_code for path in ("/health", "/docs")] == [200, 200]


def test_only_the_whole_key_in_the_header_counts(keyed):
    client, secrets = keyed
    secret = secrets["admin"]
    for value in ("Bearer", "Bearer ", f"Bearer {secret[:-1]}", f"Basic {secret}", secret, b"\xff"):
        assert client.get("/v1/streams", headers={"Authorization": value}).status_code == 401
    assert client.get("/v1/streams", params={"key": secret}).status_code == 401
    anywhere = {"Authorization": f"bearer  {secret}", "Host": "ab.example"}
    assert client.get("/v1/streams", headers=anywhere).status_code == 200


@pytest.mark.slow
def test_a_first_key_locks_loopback_and_revoking_it_opens_nothing(database, database_url):
    with app_client(database_url) as one, app_client(database_url) as other:

        def statuses(headers=None):
            return {c.get("/v1/streams", headers=headers).status_code for c in (one, other)}

        assert statuses() == statuses(bearer("ignored")) == {200}
        secret, key = keys.create_key(database, "read")
        time.sleep(keys.LONGEST_DELAY)
        assert (statuses(), statuses(bearer(secret))) == ({401}, {200})
        keys.revoke_key(database, key.id)
        time.sleep(keys.LONGEST_DELAY)
        assert statuses() == statuses(bearer(secret)) == {401}
        assert statuses(bearer(keys.create_key(database, "read").secret)) == {200}


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "ab.example"])
def test_another_address_is_never_open(sqlite_url, host):
    with app_client(sqlite_url, host=host, allowed_hosts="localhost") as client:
        response = client.get("/v1/streams", headers={"X-Forwarded-For": "127.0.0.1"})
        assert refusal(response) == (401, "key_required")


def test_a_distant_peer_needs_a_key_whatever_the_settings_say(sqlite_url):
    app = create_app(Settings(database=sqlite_url))
    with TestClient(app, base_url="http://localhost", client=("192.0.2.1", 1)) as client:
        assert client.get("/v1/streams").status_code == 401


@pytest.mark.slow
def test_requests_share_queries_and_fail_closed_without_them(keyed, monkeypatch):
    client, secrets = keyed
    calls = []
    list_keys = keys.list_keys
    monkeypatch.setattr(keys, "list_keys", lambda db: calls.append(1) or list_keys(db))
    started = time.monotonic()
    for _ in range(50):
        assert client.get("/v1/schedules", headers=bearer(secrets["read"])).is_success
    assert len(calls) <= 1 + 2 * (time.monotonic() - started)
    calls.clear()
    started = time.monotonic()
    with ThreadPoolExecutor(20) as pool:
        wrong = pool.map(lambda n: client.get("/v1/schedules", headers=bearer(n)), range(60))
        assert set(map(refusal, wrong)) == {(401, "invalid_key")}
    assert len(calls) <= 1 + 10 * (time.monotonic() - started)

    def down(_):
        raise DatabaseUnavailable("The database is not available.")

    monkeypatch.setattr(keys, "list_keys", down)
    time.sleep(keys.LONGEST_DELAY)
    assert client.get("/v1/schedules", headers=bearer(secrets["read"])).status_code == 503
    monkeypatch.undo()
    assert client.get("/v1/schedules", headers=bearer(secrets["read"])).is_success


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "evil.example"},
        {"Host": "evil.example:8000", "Origin": "http://evil.example:8000"},
        {"Host": "evil.example", "Origin": "null", "Sec-Fetch-Site": "same-origin"},
        {"Host": "localhost.evil.example"},
        {"Host": "127.0.0.1.evil.example"},
        {"Host": "localhost:80@evil.example"},
        {"Host": "0.0.0.0:8000"},
        {"Host": ""},
        {"Origin": "https://evil.example"},
        {"Origin": "http://localhost.evil.example"},
        {"Origin": "http://localhost:3000"},
        {"Origin": "file://localhost"},
        {"Origin": "null"},
        {"Origin": "null", "Sec-Fetch-Site": "cross-site"},
        {"Origin": ""},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
        {"X-Forwarded-For": "192.0.2.1"},
    ],
    ids=str,
)
def test_an_open_server_refuses_other_sites(api, new_id, headers):
    path = f"/v1/streams/{new_id()}"
    api.put(path, json={})
    sent = api.post(f"{path}/observations", json=ROW, headers=headers)
    assert refusal(sent) == refusal(api.get(path, headers=headers)) == (403, "foreign_site")
    assert api.get("/docs", headers=headers).status_code == 403
    assert api.get(path).json()["t"] == 0


def test_an_open_server_takes_its_own_pages_and_links_to_them(api):
    for headers in [
        {"Host": "LOCALHOST:9000", "Origin": "http://localhost:9000"},
        {"Host": "127.0.0.1:8000", "Origin": "http://127.0.0.1:8000"},
        {"Host": "[::1]:8000", "Origin": "http://[::1]:8000"},
        {"Origin": "null", "Sec-Fetch-Site": "same-origin"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
    ]:
        assert api.get("/v1/streams", headers=headers).status_code == 200, headers


def test_allowed_hosts_let_a_proxy_through_and_nobody_else(sqlite_url):
    proxied = {"Origin": "https://ab.example", "X-Forwarded-For": "192.0.2.1"}
    with app_client(sqlite_url, allowed_hosts="other.example, AB.example") as client:
        for headers, status in [
            (proxied, 200),
            (proxied | {"Host": "ab.example:443"}, 200),
            (proxied | {"Host": "x.ab.example"}, 403),
            ({"Host": "ab.example", "Origin": "https://evil.example"}, 403),
        ]:
            assert client.get("/v1/streams", headers=headers).status_code == status, headers


def test_of_many_first_starts_one_makes_the_key(database):
    for _ in range(5):
        keys.clear_keys(database)
        with ThreadPoolExecutor(6) as pool:
            made = [new for new in pool.map(keys.create_first_key, [database] * 6) if new]
        assert [new.key for new in made] == keys.list_keys(database)
        assert len(made) == 1


def test_public_replicas_print_one_key_once_and_never_again(postgres):
    url = postgres.create_database()
    with ExitStack() as stack:
        one = Server(url, "--host", "0.0.0.0", "--workers", "2").launch()
        stack.callback(one.kill)
        other = stack.enter_context(Server(url, "--host", "0.0.0.0"))
        stack.enter_context(one)
        [secret] = keys.SECRET.findall(one.output + other.output)
        for server in (one, other):
            with server.client() as client:
                assert client.get("/v1/streams").status_code == 401
                assert client.delete("/v1/streams/s", headers=bearer(secret)).status_code == 404
        database = Database(url)
        stack.callback(database.close)
        keys.revoke_key(database, secret)
        other.kill()
        other.start()
        assert not keys.SECRET.search(other.output)
        assert "every key is revoked" in other.output
        with other.client() as client:
            assert client.get("/v1/streams").status_code == 401
            assert client.get("/v1/streams", headers=bearer(secret)).status_code == 401
        one.process.kill()  # Only the parent: its workers must not go on holding the port.
        wait_until(lambda: not one.is_listening(), 30)
