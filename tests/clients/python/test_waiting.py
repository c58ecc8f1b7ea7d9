import pytest

from tests.clients.proxy import answer, drop, refusing_url, relay
from tests.clients.samples import EXPERIMENT, QUICK_STUDY, rows
from waitstream_client import (
    ClosedWithoutDecision,
    ConnectionFailed,
    NotFound,
    SimulationFailed,
    SplitAlarm,
    UsageError,
    WaitTimeout,
)


def after(action):
    def fault(exchange):
        action()
        relay(exchange)

    return fault


def test_it_polls_with_the_etag_until_the_decision(client, proxy, direct, stream):
    grow = after(lambda: direct.streams.add(stream, rows(10)))
    decide = after(lambda: direct.streams.add(stream, rows(2000, lift=0.4)))
    proxy.next(relay, relay, grow, relay, decide)
    assert client.streams.wait_for_decision(stream, interval=0.01).decision.direction == "greater"
    assert [request.status for request in proxy.seen] == [200, 304, 200, 304, 200]


def test_it_outlasts_an_outage(connect, proxy, direct, stream):
    decide = after(lambda: direct.streams.add(stream, rows(2000, lift=0.4)))
    proxy.next(relay, drop, answer(502), answer(503, Retry_After="0.2"), decide)
    assert connect(proxy.url, retries=0).streams.wait_for_decision(stream, interval=0.01).rejected
    assert proxy.seen[4].at - proxy.seen[3].at >= 0.2


def test_it_does_not_wait_for_a_server_that_never_answered(connect):
    with refusing_url() as url, pytest.raises(ConnectionFailed):
        connect(url, retries=1).streams.wait_for_decision("a")


@pytest.mark.parametrize("timeout", [0, 0.1])
def test_the_time_runs_out(client, stream, timeout):
    with pytest.raises(WaitTimeout, match=stream) as failure:
        client.streams.wait_for_decision(stream, timeout=timeout, interval=3600)
    assert failure.value.state.status == "warming_up"


def test_the_time_runs_out_before_any_answer(client, proxy, stream):
    proxy.next(answer(502))
    with pytest.raises(WaitTimeout, match="502") as failure:
        client.streams.wait_for_decision(stream, timeout=0)
    assert failure.value.state is None


def test_a_closed_or_deleted_stream_ends_the_wait(client, proxy, direct, stream):
    proxy.next(relay, after(lambda: direct.streams.close(stream)))
    with pytest.raises(ClosedWithoutDecision) as failure:
        client.streams.wait_for_decision(stream, interval=0.01)
    assert failure.value.state.closed
    direct.streams.delete(stream)
    direct.streams.create(stream)
    proxy.next(relay, after(lambda: direct.streams.delete(stream)))
    with pytest.raises(NotFound):
        client.streams.wait_for_decision(stream, interval=0.01)


def test_a_split_alarm_ends_the_wait_with_or_without_a_decision(client, stream, new_id):
    experiment = client.experiments.create(new_id(), EXPERIMENT).id
    for subjects, id, lift in ((client.streams, stream, 0.4), (client.experiments, experiment, 0)):
        given = enumerate(rows(3000, lift))
        subjects.add(id, [row for n, row in given if row["arm"] == "control" or n % 3])
        with pytest.raises(SplitAlarm, match="Do not trust") as failure:
            subjects.wait_for_decision(id, timeout=0)
        assert failure.value.state.split.alarm
    assert client.streams.get(stream).rejected


def test_an_experiment_is_decided_by_the_comparisons_asked_for(client, direct, new_id):
    id = direct.experiments.create(new_id(), EXPERIMENT).id
    direct.experiments.add(id, rows(2000, lift=0.4))
    direct.experiments.close(id)
    wait = client.experiments.wait_for_decision
    assert wait(id) == wait(id, metric="value", arm="treatment") == direct.experiments.get(id)
    with pytest.raises(ClosedWithoutDecision):
        wait(id, metric="noise")
    with pytest.raises(UsageError, match=r"The metrics are \['noise', 'value'\]"):
        wait(id, metric="nosie")


def test_a_job_that_ends_otherwise_raises(client, proxy, direct):
    id = direct.simulations.start(*QUICK_STUDY).id
    job = direct.simulations.get(id).raw | {"results": None, "finished_at": None}
    direct.simulations.delete(id)
    for ending in (
        {"status": "cancelled"},
        {"status": "failed", "error": "Out of memory."},
        {"status": "expired", "finished_at": job["created_at"]},
    ):
        proxy.next(answer(200, job | {"status": "paused"}), answer(200, job | ending))
        why = f"ended as {ending['status']}. {ending.get('error', '')}".strip()
        with pytest.raises(SimulationFailed, match=why):
            client.simulations.wait(id, interval=0.01)
