import random
import time
from email.utils import formatdate

import pytest

from tests.clients.proxy import (
    Hold,
    answer,
    cut,
    drop,
    gateway_timeout,
    problem,
    refusing_url,
    relay,
)
from tests.clients.samples import EXPERIMENT, QUICK_STUDY, numbered
from waitstream_client import (
    ConnectionFailed,
    InvalidRequest,
    NotAllowed,
    Unavailable,
    UsageError,
    _flows,
)


@pytest.mark.parametrize("kind", ["streams", "experiments"])
def test_rows_count_once_when_answers_are_lost(client, proxy, direct, new_id, kind):
    id, draw = new_id(), random.Random(1)
    subjects = getattr(client, kind)
    proxy.next(drop)
    subjects.create(id, EXPERIMENT if kind == "experiments" else {})
    keys = set()
    for batch in range(6):
        proxy.next(*draw.choices([drop, cut, gateway_timeout], k=1 + batch % 3))
        data = [row | {"noise": 0} for row in numbered(5, 5 * batch)]
        assert subjects.add(id, iter(data)).accepted == 5
        assert proxy.keys == proxy.keys[:1] * (2 + batch % 3)
        keys.add(proxy.keys[0])
    assert len(keys) == 6
    assert [row["value"] for row in getattr(direct, kind).observations(id)] == [*range(30)]


def test_two_equal_calls_are_two_calls(client, stream):
    client.streams.add(stream, numbered(1))
    assert client.streams.add(stream, numbered(1)).stream.t == 2


def test_a_slow_answer_times_out_and_counts_once(connect, proxy, direct, stream):
    hold = Hold()
    proxy.next(hold)
    assert (
        connect(proxy.url, timeout=0.3, retries=50).streams.add(stream, numbered(3)).accepted == 3
    )
    assert len(proxy.seen) > 1
    hold.release.set()
    assert direct.streams.get(stream).t == 3


def test_after_the_last_retry_the_error_says_how_to_go_on(connect, proxy, direct, stream):
    client = connect(proxy.url, retries=2)
    proxy.next(drop, problem(503, "overloaded"), problem(503, "overloaded"))
    with pytest.raises(Unavailable, match="may have been made") as failure:
        client.streams.add(stream, numbered(3))
    key = failure.value.idempotency_key
    assert failure.value.maybe_applied
    assert proxy.keys == [key] * 3
    assert client.streams.add(stream, numbered(3), idempotency_key=key).accepted == 3
    assert direct.streams.get(stream).t == 3
    with pytest.raises(InvalidRequest, match="another body"):
        client.streams.add(stream, numbered(4), idempotency_key=key)
    with pytest.raises(UsageError, match="idempotency_key"):
        client.streams.add(stream, numbered(4), idempotency_key="")


@pytest.mark.parametrize(
    ("faults", "maybe_applied"),
    [
        ([problem(503, "overloaded"), problem(503, "database_unavailable")], False),
        ([answer(429), answer(408)], False),
        ([problem(503, "commit_unconfirmed"), problem(503, "overloaded")], True),
        ([answer(502), problem(401, "invalid_key")], True),
        ([answer(502), problem(422, "invalid_observations")], False),
    ],
)
def test_doubt_is_told_from_refusal(connect, proxy, stream, faults, maybe_applied):
    proxy.next(*faults)
    with pytest.raises((Unavailable, NotAllowed, InvalidRequest)) as failure:
        connect(proxy.url, retries=1).streams.add(stream, numbered(1))
    assert (len(proxy.seen), failure.value.maybe_applied) == (2, maybe_applied)


def test_a_refused_connection_changed_nothing(connect):
    with refusing_url() as url, pytest.raises(ConnectionFailed, match=url) as failure:
        connect(url, retries=1).streams.add("a", numbered(1))
    assert not failure.value.maybe_applied


def test_a_refusal_is_not_retried(client, proxy, stream):
    with pytest.raises(InvalidRequest):
        client.streams.add(stream, {"arm": "other", "value": 1})
    assert len(proxy.seen) == 1


def test_retry_after_is_honoured(client, proxy, stream):
    proxy.next(answer(429, Retry_After="0.3"), answer(503, Retry_After="soon"))
    client.streams.get(stream)
    assert proxy.seen[1].at - proxy.seen[0].at >= 0.3


@pytest.mark.parametrize("as_date", [False, True])
def test_a_long_retry_after_is_handed_back(client, proxy, stream, as_date):
    header = formatdate(time.time() + 3600, usegmt=True) if as_date else "3600"
    proxy.next(answer(503, Retry_After=header))
    with pytest.raises(Unavailable) as failure:
        client.streams.get(stream)
    assert (len(proxy.seen), failure.value.retry_after) == (1, pytest.approx(3600, abs=60))


def test_pauses_double_up_to_a_ceiling(monkeypatch):
    monkeypatch.undo()
    for failures, ceiling in [(1, 0.25), (2, 0.5), (5, 4), (7, 10), (10**6, 10)]:
        pauses = {_flows.backoff(failures, ConnectionFailed()) for _ in range(20)}
        assert ceiling / 2 <= min(pauses) < max(pauses) <= ceiling


def test_a_simulation_starts_once_and_is_cancelled_once(client, proxy, direct):
    seed = random.SystemRandom().randrange(10**9)
    proxy.next(drop, cut)
    job = client.simulations.start(*QUICK_STUDY, seed=seed)
    assert [found.id for found in direct.simulations.list() if found.seed == seed] == [job.id]
    proxy.next(drop)
    with pytest.raises(ConnectionFailed, match="may have been made"):
        client.simulations.delete(job.id)
    assert len(proxy.seen) == 1


def test_a_delete_is_repeated_only_if_it_surely_did_nothing(client, proxy, direct, stream):
    proxy.next(problem(503, "overloaded"), relay)
    client.streams.delete(stream)
    assert list(direct.streams.list(search=stream)) == []
