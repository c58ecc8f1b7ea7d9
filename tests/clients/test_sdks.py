"""Other tools' SDKs, pointed at a local server that needs a key."""

import gzip
import json
import zlib
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import posthog
import pytest
from rudderstack.analytics import Client as Rudder
from segment.analytics import Client as Segment

from tests.clients.packages import npm_ci, run
from tests.clients.samples import fed_experiment, finished
from tests.support import commands
from tests.support.databases import new_database_url
from tests.support.servers import Server
from waitstream_client import Client

NODE_SDK = Path(__file__).parent / "sdks"
START = datetime(2025, 3, 1, tzinfo=UTC)
LATER = START + timedelta(hours=1)
SUCCESS = {"success": True, "results": {}}
PATHS = ["/v1/batch", "/batch/", "/i/v1/analytics/events"]


@pytest.fixture(scope="module")
def server(request):
    url = new_database_url("sqlite", request)
    made = {
        scope: commands.run("keys", "create", "--scope", scope, database=url).stdout.strip()
        for scope in ("send", "read", "admin")
    }
    with Server(url) as server:
        server.keys = made
        yield server


@pytest.fixture(scope="module")
def admin(server):
    with Client(server.url, api_key=server.keys["admin"]) as client:
        yield client


@pytest.fixture
def post(server):
    with server.client(auth=(server.keys["send"], ""), verify=False) as client:
        yield client.post


def skipped_so_far(server):
    with server.client(headers={"Authorization": f"Bearer {server.keys['read']}"}) as client:
        lines = client.get("/metrics").text.splitlines()
    start = 'waitstream_events_total{outcome="skipped"}'
    return sum(float(line.split()[1]) for line in lines if line.startswith(start))


def arm_and_revenue(admin, experiment, unit):
    finished(admin, experiment)
    view = admin.experiments.unit(experiment, unit)
    return view.arm, view.fields["revenue"]


@pytest.mark.parametrize("sdk", [Segment, Rudder])
@pytest.mark.parametrize("link", ["identify", "alias"])
@pytest.mark.slow
def test_segment_and_rudder(server, admin, new_id, sdk, link):
    experiment = admin.experiments.create(new_id(), fed_experiment(assigned_by="anonymous_id")).id
    visitor, user, errors, skipped = new_id(), new_id(), [], skipped_so_far(server)
    analytics = sdk(server.keys["send"], server.url, on_error=lambda *error: errors.append(error))
    viewed = {"experiment_id": experiment, "variation_id": "treatment"}
    analytics.track(None, "Experiment Viewed", viewed, anonymous_id=visitor, timestamp=START)
    analytics.track(user, "Experiment Viewed", {"experiment_id": experiment})
    if link == "identify":
        analytics.identify(user, {"email": "a@example.com"}, anonymous_id=visitor, timestamp=LATER)
    else:
        analytics.alias(visitor, user, timestamp=LATER)
    for _ in range(2):
        paid = {"revenue": 31.5, "tax": float("nan")}
        analytics.track(user, "purchase", paid, timestamp=LATER, message_id=f"order {user}")
    analytics.page(anonymous_id=visitor, name="Basket", timestamp=LATER)
    analytics.shutdown()
    assert (errors, skipped_so_far(server) - skipped) == ([], 1)
    assert arm_and_revenue(admin, experiment, visitor) == ("treatment", 31.5)
    events = {e.event: e.properties for e in admin.experiments.unit(experiment, visitor).events}
    assert events["page"]["name"] == "Basket"
    assert "context_library_name" in events[link]
    assert "example.com" not in str(events)


@pytest.mark.slow
def test_segment_for_node(server, admin, new_id):
    npm_ci(NODE_SDK)
    experiment, user = admin.experiments.create(new_id(), fed_experiment()).id, new_id()
    run("node", "segment.mjs", server.url, server.keys["send"], experiment, user, cwd=NODE_SDK)
    assert arm_and_revenue(admin, experiment, user) == ("treatment", 31.5)


@pytest.mark.parametrize(
    ("assigned_by", "event", "compression"),
    [
        ("unit", "$feature_flag_called", "gzip"),
        ("anonymous_id", "$experiment_exposure", "deflate"),
        ("unit", "$experiment_exposure", "zstd"),
    ],
)
@pytest.mark.slow
def test_posthog(server, admin, new_id, assigned_by, event, compression):
    experiment = admin.experiments.create(new_id(), fed_experiment(assigned_by=assigned_by)).id
    first, buyer, errors = new_id(), new_id(), []
    analytics = posthog.Posthog(
        server.keys["send"],
        host=server.url,
        on_error=lambda *error: errors.append(error),
        capture_compression=compression,
    )
    for response, time in ((None, START - timedelta(days=9)), ("control", START)):
        flag = {"$feature_flag": experiment, "$feature_flag_response": response}
        analytics.capture(event, distinct_id=first, properties=flag, timestamp=time)
    analytics.alias(*((buyer, first) if compression == "gzip" else (first, buyer)), timestamp=LATER)
    paid = {"revenue": 31.5, "$set": {"email": "a@example.com"}}
    analytics.capture("purchase", distinct_id=buyer, properties=paid, timestamp=LATER)
    analytics.shutdown()
    assert errors == []
    assert arm_and_revenue(admin, experiment, first) == ("control", 31.5)
    assert "example.com" not in str(admin.experiments.unit(experiment, first))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.slow
def test_posthog_7_has_its_key_in_the_body(server, admin, new_id, pack):
    experiment, user = admin.experiments.create(new_id(), fed_experiment()).id, new_id()
    flag = {"$feature_flag": experiment, "$feature_flag_response": "control", "api_key": "theirs"}
    batch = [{"event": "$feature_flag_called", "distinct_id": user, "properties": flag}]
    with server.client(verify=False) as client:
        for key, status, exposed in (
            (None, 401, 0),
            ("phc_other", 401, 0),
            (server.keys["read"], 403, 0),
            (server.keys["send"], 200, 1),
        ):
            body = pack(json.dumps({"batch": batch, "api_key": key}).encode())
            assert client.post("/batch/", content=body).status_code == status
            assert finished(admin, experiment).events.arms["control"].exposed == exposed


@pytest.mark.parametrize("path", PATHS)
def test_a_server_without_keys_takes_any(live_server, path):
    with live_server.client(verify=False) as client:
        answer = client.post(f"{path}?ip=0", json={"batch": []}, auth=("anything", ""))
    assert (answer.status_code, answer.json()) == (200, SUCCESS)


@pytest.mark.slow
def test_rudder_does_not_retry_a_refusal(server):
    errors = []
    analytics = Rudder("wrong", server.url, on_error=lambda error, _: errors.append(error))
    analytics.track("u1", "purchase")
    analytics.shutdown()
    assert [(error.status, error.code) for error in errors] == [(401, "invalid_key")]


def test_basic_keys_open_no_other_route(post):
    assert post("/v1/events", json={"unit": "u1", "event": "visit"}).status_code == 401


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1


BAD = [
    7,
    {},
    {"userId": None},
    {"userId": {"a": 1}},
    {"userId": "x" * 300},
    {"event": None},
    {"event": "x" * 200},
    {"event": "Experiment Viewed", "properties": None},
    {"timestamp": "01/02/2025"},
    {"timestamp": "soon"},
    {"timestamp": ["2025-03-01"]},
    {"properties": [1]},
]
ODD = [
    {"properties": {"a": "x" * 40_000}},
    {"properties": {f"p{n}": n for n in range(600)}},
    {"properties": {f"p{n}": n for n in range(3000)}},
    *({"sentAt": sent} for sent in ("soon", 10**30, [1])),
    {"context": nested(100), "type": "page"},
    {"messageId": 7 * 10**30},
    {"userId": 12},
    {"timestamp": 1740790800000},
    {"timestamp": "2025-03-01 01:00:00"},
    {"properties": {"deep": nested(100), "half": "\ud800", "": 1, "inf": float("inf")}},
    *({"properties": {f"p{k}_{n}": n for n in range(400)}} for k in range(6)),
]


@pytest.mark.slow
def test_no_event_costs_the_others_their_place(server, admin, post, new_id):
    experiment, user = admin.experiments.create(new_id(), fed_experiment()).id, new_id()
    good = {"type": "track", "userId": user, "event": "purchase", "timestamp": LATER.isoformat()}
    viewed = {"experiment_id": experiment, "variation_id": "control"}
    batch = [good | {"event": "Experiment Viewed", "properties": viewed}]
    for change in [*BAD, *ODD]:
        batch.append(good | {"event": "odd"} | change if change and change != 7 else change)
        batch.append(good | {"messageId": new_id(), "properties": {"revenue": 1}})
    skipped = skipped_so_far(server)
    answer = post("/v1/batch", content=json.dumps({"batch": batch}))
    assert (answer.status_code, answer.json()) == (200, SUCCESS)
    assert arm_and_revenue(admin, experiment, user) == ("control", len(BAD) + len(ODD))
    assert skipped_so_far(server) - skipped == len(BAD)
    assert "cannot be used" in server.output


@pytest.mark.slow
def test_batches_that_come_together_each_count_once(server, admin, post, new_id):
    experiment, user = admin.experiments.create(new_id(), fed_experiment()).id, new_id()
    good = {"userId": user, "event": "purchase", "timestamp": LATER.isoformat()}
    viewed = {"experiment_id": experiment, "variation_id": "control"}
    exposure = good | {"event": "Experiment Viewed", "properties": viewed}

    def send(n):
        properties = {"revenue": n, **{f"p{n}_{k}": k for k in range(100)}}
        paid = good | {"messageId": f"{user}{n}", "properties": properties}
        return post("/v1/batch", json={"batch": [exposure, paid, good | {"userId": None}]}).json()

    skipped = skipped_so_far(server)
    with ThreadPoolExecutor(16) as senders:
        assert list(senders.map(send, [*range(20)] * 2)) == [SUCCESS] * 40
    assert arm_and_revenue(admin, experiment, user) == ("control", sum(range(20)))
    assert skipped_so_far(server) - skipped == 40


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"{", 422),
        (b"[]", 422),
        (b"[" * 100_000, 422),
        (b"\x1f\x8b damaged", 422),
        (b'{"batch": [%b0]}' % (b"0," * 10_000), 413),
        (zlib.compress(b" " * 2**24), 413),
    ],
    ids=range(6),
)
def test_what_is_no_batch_is_refused_with_a_code_and_a_message(post, body, status):
    answer = post("/v1/batch", content=body)
    assert answer.status_code == status
    assert answer.json()["code"]
    assert answer.json()["message"] == answer.json()["detail"]
