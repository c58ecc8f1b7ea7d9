"""Every call, with both clients, against a real server."""

import re
from datetime import UTC, date, datetime

import pytest

import waitstream_client
from tests.clients.proxy import answer, rewrite
from tests.clients.samples import EXPERIMENT, QUICK_STUDY, fed_experiment, numbered, rows
from tests.support.servers import Server
from waitstream.server.access.guard import SDK_PATHS
from waitstream_client import (
    ApiError,
    Client,
    Conflict,
    InvalidRequest,
    NotAllowed,
    NotFound,
    UnexpectedAnswer,
    UsageError,
    WaitstreamError,
)


def unused_routes(document, requests):
    """The routes that none of the requests took, but for those of other tools' SDKs."""
    return [
        operation["operationId"]
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
        if path not in SDK_PATHS
        and not path.endswith("/units/{unit}")  # The same as ?unit=, for fewer ids.
        and not any(
            r.method == method.upper()
            and re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", path), r.path.partition("?")[0])
            for r in requests
        )
    ]


def test_a_tour_takes_every_route(client, proxy, live_server, new_id):
    id, data = new_id(), rows(3000, lift=0.2)
    tour_plans_and_schedules(client, id)
    tour_streams(client.streams, id, data)
    tour_experiments(client.experiments, id, data)
    tour_events(client, new_id())
    tour_metrics_and_edits(client, new_id())
    tour_sources(client, new_id())
    tour_simulations(client.simulations)
    tour_notices(client, id, f"{live_server.url}/health")
    tour_the_server(client)
    with live_server.client() as http:
        assert unused_routes(http.get("/openapi.json").json(), proxy.seen) == []


def tour_plans_and_schedules(client, id):
    plan = client.plan(baseline=0.3, lift=0.2, daily_traffic=100)
    assert plan.effect == pytest.approx(0.06)
    assert plan.median.days == -(-plan.median.n // 100)
    state = client.streams.create(id, plan.config)
    assert state.config["test"]["planned_n"] == plan.planned_n
    assert (state.status, state.score, state.decision) == ("warming_up", None, None)
    assert abs((datetime.now(UTC) - state.created_at).total_seconds()) < 300
    assert next(iter(client.schedules.list())).kind == "anchored"
    custom = {"kind": "custom", "levels": [{"alpha": 0.05, "weight": 20}]}
    assert client.schedules.profile(custom, [1, 4]).log_w == [None, pytest.approx(2.9957323)]


def tour_streams(streams, id, data):
    receipt = streams.add(id, data)
    state = streams.get(id)
    assert (receipt.accepted, receipt.stream) == (3000, state)
    control = [row["value"] for row in data if row["arm"] == "control"]
    assert state.arms["control"].mean == pytest.approx(sum(control) / len(control))
    assert state.decision.direction == "greater"
    assert state.effect.lower < 0.2 < state.effect.upper
    assert [item.threshold_time for item in streams.thresholds(id)] == [state.decision.t]
    assert [item.alpha for item in streams.thresholds(id, 0.1, 0.01)] == [0.1, 0.01]
    assert [level.k for level in streams.levels(id, after=2, limit=2)] == [3, 4]
    assert streams.history(id, points=5)[-1].t == 3000
    assert [row["value"] for row in streams.observations(id)] == [row["value"] for row in data]
    assert streams.export(id).count(b"\n") == 3001
    assert [state.id for state in streams.list(search=id)] == [id]
    copy = streams.copy(id, f"copy-{id}", through=10)
    assert (copy.t, copy.feed.accepted, copy.copied_from.id) == (10, 10, id)
    assert streams.update(id, owner=id, tags=["a", "b"]).tags == ["a", "b"]
    assert [state.id for state in streams.list(owner=id, tags=["b", "a"])] == [id]
    assert streams.close(id, {"action": "no_gain"}).closing.advice.action == "ship"
    streams.create(f"timed-{id}", {"test": {"deadline": 100}})
    assert streams.move_deadline(f"timed-{id}", 200).deadline.n == 200
    assert streams.delete(id) is None
    with pytest.raises(NotFound, match=id):
        streams.get(id)


def tour_experiments(experiments, id, data):
    experiments.create(id, EXPERIMENT)
    state = experiments.add(id, data).experiment
    assert [(c.metric, c.discovered) for c in state.comparisons] == [
        ("value", True),
        ("noise", False),
    ]
    assert experiments.get(id) == experiments.wait_for_recommendation(id) == state
    assert state.recommendation.action == "ship"
    assert list(experiments.list(search=id, action="roll_back")) == []
    assert experiments.history(id, 1)[-1].n == 3000
    assert experiments.export(id, "ndjson").count(b"\n") == 3000
    assert list(experiments.list(search=id)) == [state]
    assert experiments.copy(id, f"copy-{id}").counts == state.counts
    assert experiments.close(id).closed
    experiments.create(f"timed-{id}", {**EXPERIMENT, "deadline": "7d"})
    moved = experiments.move_deadline(f"timed-{id}", date(2030, 1, 1))
    assert moved.deadline.value == "2030-01-01"
    experiments.delete(id)


def tour_events(client, id):
    client.experiments.create(id, fed_experiment())
    exposure = {"unit": id, "event": "exposure", "experiment": id, "arm": "control"}
    assert client.events.add({**exposure, "time": "2025-03-01 09:00"}).accepted == 1
    assert id in [item.name for item in client.events.names().experiments]
    assert client.experiments.change_allocation(id, None, "2025-03-09").events.allocations
    assert client.experiments.complete(id, "2025-03-03").t == 1
    assert client.experiments.unit(id, id).arm == "control"
    order = {"id": id, "unit": id, "event": id, "time": "2025-03-01T10:00Z"}
    assert client.events.replace(order).accepted == client.events.delete([id]).events == 1
    erasure = client.events.erase([id])
    assert (erasure.rows, client.events.erasure(erasure.id)) == (1, erasure)


def tour_metrics_and_edits(client, id):
    saved, experiments = client.saved_metrics, client.experiments
    fields = {"seen": {"event": id, "aggregate": "count", "window": "1h"}}
    assert saved.put(id, {"fields": fields}) == saved.get(id)
    assert id in [item.name for item in saved.list()]
    client.events.add([{"unit": n, "event": id, "time": f"2024-05-0{n} 09:00"} for n in (1, 2, 3)])
    assert saved.preview({"use": id, "through": "2024-05-03", "exposure": {"event": id}}).units == 2
    experiments.create(id, {"metrics": [{"use": id}]})
    saved.delete(id)
    experiments.change_allocation(id, None, date(2025, 3, 9))
    assert experiments.withdraw_allocation(id, date(2025, 3, 9)).events.allocations == []
    assert experiments.edit(id, {"alpha": 0.01}).revising
    assert experiments.revise(id).revising
    assert experiments.revisions(id).edits[-1].changes == {"alpha": 0.01}


def tour_sources(client, id):
    assert client.sources.list().items == []
    with pytest.raises(NotFound, match="no source 'shop'"):
        client.sources.tables("shop")
    with pytest.raises(NotFound, match="no source 'shop'"):
        client.sources.names("shop", {"orders": {}})
    client.experiments.create(id, EXPERIMENT)
    with pytest.raises(Conflict, match="no `source`"):
        client.experiments.refresh(id)


def tour_simulations(simulations):
    study, params = QUICK_STUDY
    assert study in [item.name for item in simulations.studies()]
    job = simulations.wait(simulations.start(study, params, seed=7).id, timeout=200, interval=0.1)
    assert (job.status, job.seed, job.progress) == ("done", 7, 1)
    result = job.results[study]
    assert len(result.series[0].x) == len(result.series[0].y) > 0
    assert b"<svg" in simulations.figure(job.id, study)
    assert simulations.figure(job.id, result.figures[0], "png").startswith(b"\x89PNG")
    assert job.id in [listed.id for listed in simulations.list()]
    assert simulations.cancel(job.id) == job
    simulations.delete(job.id)
    with pytest.raises(NotFound):
        simulations.get(job.id)


def tour_notices(client, id, receiver):
    own = [notice for notice in client.notices.list() if notice.data["id"] == id]
    assert own[-1].data["recommendation"]["action"] == "ship"
    assert next(iter(client.notices.list(after=own[0].id - 1))) == own[0]
    webhooks = client.webhooks
    assert webhooks.put(id, receiver, types=["data.stalled"]).secret.startswith("whsec_")
    assert webhooks.get(id) in list(webhooks.list())
    assert webhooks.retry(id, webhooks.test(id).n).status == "pending"
    assert [delivery.type for delivery in webhooks.deliveries(id)] == ["webhook.test"]
    webhooks.delete(id)
    with pytest.raises(NotFound):
        webhooks.get(id)


def tour_the_server(client):
    assert (client.health().status, client.access().scope) == ("ok", "admin")
    assert "waitstream_requests_total" in client.metrics()
    preview = client.preview(b"arm;spend\na;1\nb;2\n", delimiter="semicolon")
    assert [column.name for column in preview.columns] == ["arm", "spend"]


def test_erase_waits_for_an_erasure_that_goes_on(client, proxy, new_id):
    proxy.next(rewrite(lambda erasure: erasure | {"status": "running"}))
    assert (client.events.erase([new_id()]).status, len(proxy.seen)) == ("done", 2)


def test_lists_go_through_their_pages(client, proxy, direct, new_id):
    prefix = new_id()
    ids = [direct.streams.create(f"{prefix}-{n}").id for n in range(5)]
    assert [state.id for state in client.streams.list(search=prefix, page_size=2)] == ids
    assert len(proxy.seen) == 3
    direct.streams.add(ids[0], numbered(7), shuffle=False)
    assert [row["value"] for row in client.streams.observations(ids[0], page_size=3)] == [*range(7)]


def test_errors_carry_the_explanation(client, stream):
    with pytest.raises(InvalidRequest, match='"contrl" is not an arm') as refusal:
        client.streams.add(stream, [*numbered(1), {"arm": "contrl", "value": 1}])
    error = refusal.value
    assert (error.status, error.code, error.maybe_applied) == (422, "invalid_observations", False)
    assert [(problem.row, problem.field) for problem in error.errors] == [(2, "arm")]
    with pytest.raises(Conflict):
        client.streams.create(stream, {"alpha": 0.01})
    with pytest.raises(InvalidRequest, match="alfa"):
        client.streams.create(stream, {"alfa": 0.01})


@pytest.mark.parametrize("ending", ["?limit=1", "#x", "%2Flevels", " é"])
def test_an_odd_id_reaches_no_other_stream(client, stream, ending):
    with pytest.raises((InvalidRequest, NotFound)):
        client.streams.delete(stream + ending)
    assert client.streams.get(stream).id == stream


@pytest.mark.parametrize("id", ["", ".", "..", "a/levels", "\ud800", None, 7], ids=ascii)
def test_an_id_that_would_change_the_route_is_never_sent(client, proxy, id):
    with pytest.raises(UsageError, match="cannot be an id"):
        client.streams.get(id)
    assert proxy.seen == []


def test_new_fields_and_values_are_allowed(client, proxy, stream):
    newer = {"status": "paused", "owner": "ada", "guarantee": {"rejection": "new", "more": 1}}
    proxy.next(rewrite(lambda state: state | newer))
    state = client.streams.get(stream)
    assert (state.status, state.guarantee.rejection, state.raw["owner"]) == ("paused", "new", "ada")


def test_another_server_is_not_mistaken_for_ours(client, proxy, stream):
    proxy.next(answer(200, b"<html>Sign in</html>"), answer(200, {"ok": True}))
    with pytest.raises(UnexpectedAnswer, match="Check the URL"):
        client.streams.get(stream)
    with pytest.raises(UnexpectedAnswer, match="accepted: is missing") as failure:
        client.streams.add(stream, numbered(1))
    assert failure.value.maybe_applied
    proxy.next(answer(302, Location=f"{proxy.url}/elsewhere"))
    with pytest.raises(ApiError, match=r"302.*elsewhere"):
        client.streams.add(stream, numbered(1))
    assert len(proxy.seen) == 1


def test_the_url_may_have_a_prefix_and_its_password_is_not_shown(connect, proxy):
    proxy.next(answer(404))
    with pytest.raises(NotFound) as failure:
        connect(proxy.url.replace("//", "//ada:secret@") + "/tests/").streams.get("a")
    assert proxy.seen[0].path == "/tests/v1/streams/a"
    assert "secret" not in str(failure.value)


@pytest.mark.parametrize(
    "options",
    [
        {"url": "localhost:8000"},
        {"url": ""},
        {"timeout": 0},
        {"timeout": None},
        {"retries": -1},
        {"api_key": "secret\nmore"},
    ],
)
def test_bad_options_are_named(options, proxy):
    with pytest.raises(UsageError, match=next(iter(options))) as refusal:
        Client(**{"url": proxy.url} | options)
    assert "secret" not in str(refusal.value)


def test_a_closed_client_says_so(proxy):
    with Client(proxy.url) as client:
        pass
    with pytest.raises(UsageError, match="closed"):
        client.streams.get("a")


@pytest.mark.slow
def test_keys(tmp_path, monkeypatch):
    from waitstream.server.access.keys import create_key
    from waitstream.store.database import Database
    from waitstream.store.schema import migrate

    url = f"sqlite:///{tmp_path}/keyed.db"
    database = Database(url)
    migrate(database)
    key = create_key(database, "write").secret
    database.close()
    with Server(url) as server:
        monkeypatch.setenv("WAITSTREAM_URL", server.url)
        with Client() as client, pytest.raises(NotAllowed) as refusal:
            client.streams.create("a")
        assert refusal.value.code == "key_required"
        monkeypatch.setenv("WAITSTREAM_API_KEY", f"{key}\n")
        with Client() as client:
            client.streams.create("a")
            with client.streams.recorder("a") as recorder:
                recorder.record(*numbered(1))
            assert client.streams.get("a").t == 1
            with pytest.raises(NotAllowed, match="admin"):
                client.streams.delete("a")


def test_every_error_is_exported_and_in_one_tree():
    errors = [kind for kind in vars(waitstream_client.errors).values() if isinstance(kind, type)]
    errors = [kind for kind in errors if issubclass(kind, Exception)]
    assert all(issubclass(kind, WaitstreamError) for kind in errors)
    others = {"AsyncClient", "Client", "EventRecorder", "Recorder", "RecorderCounts", "Undelivered"}
    assert set(waitstream_client.__all__) == others | {kind.__name__ for kind in errors}
