import asyncio
import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.clients.proxy import (
    Hold,
    answer,
    cut,
    drop,
    eventually,
    gateway_timeout,
    problem,
    refusing_url,
    relay,
)
from tests.clients.samples import EXPERIMENT, numbered
from waitstream_client import (
    AsyncClient,
    Client,
    DeliveryError,
    RecorderCounts,
    UsageError,
    WaitTimeout,
)

NEVER = 3600


@pytest.fixture
def client(proxy):
    with Client(proxy.url, verify=False, retries=1) as client:
        yield client


@pytest.fixture
def lost():
    return []


@pytest.fixture
def recording(client, stream, lost):
    """Makes a recorder, and records some rows."""

    def recording(rows, **options):
        options = {"interval": NEVER, "on_undelivered": lost.append} | options
        recorder = client.streams.recorder(stream, **options)
        for row in rows:
            recorder.record(row)
        return recorder

    return recording


@pytest.fixture
def stored(direct, stream):
    return lambda: [row["value"] for row in direct.streams.observations(stream)]


def sizes(proxy):
    return [len(json.loads(request.body)) for request in proxy.seen]


def values(reports, reason):
    return [row["value"] for report in reports if report.reason == reason for row in report.rows]


def test_batches_go_by_size_in_order_and_closing_sends_the_rest(recording, proxy, stored):
    recorder = recording(numbered(250), batch_size=100)
    eventually(lambda: recorder.counts == RecorderCounts(accepted=200, pending=50))
    assert recorder.close() == RecorderCounts(accepted=250)
    assert (sizes(proxy), stored()) == ([100, 100, 50], [*range(250)])
    with pytest.raises(UsageError, match="closed"):
        recorder.record({})


def test_batches_go_by_time(recording, stored):
    recorder = recording(numbered(3), interval=0.05)
    eventually(lambda: recorder.counts.accepted == 3)
    recorder.record(*numbered(1, 3))
    eventually(lambda: stored() == [0, 1, 2, 3])


def test_a_row_is_copied(recording, stored):
    row = {"arm": "control"}
    recorder = recording([])
    for row["value"] in range(3):
        recorder.record(row)
    with pytest.raises(UsageError, match="JSON has no object"):
        recorder.record({"value": object()})
    assert recorder.flush() == RecorderCounts(accepted=3)
    assert stored() == [0, 1, 2]


def test_lost_answers_and_an_outage_lose_and_double_nothing(recording, proxy, stored):
    outage = [problem(503, "database_unavailable"), answer(502), answer(503, Retry_After="0.2")]
    proxy.next(*outage, drop, relay, cut, gateway_timeout, relay, drop)
    assert recording(numbered(90), batch_size=30).close() == RecorderCounts(accepted=90)
    assert (stored(), len(set(proxy.keys))) == ([*range(90)], 3)
    assert proxy.seen[3].at - proxy.seen[2].at >= 0.2


def test_threads_keep_their_own_order(recording, stored):
    recorder = recording([], batch_size=300)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: [*map(recorder.record, numbered(500, 500 * n))], range(4)))
    recorder.close()
    assert sorted(stored(), key=lambda value: value // 500) == [*range(2000)]


def test_each_bad_row_is_reported_and_the_others_are_stored(recording, stored, lost):
    rows = numbered(500)
    for row in rows[::2]:
        row["arm"] = "nobody"
    odd = [{"arm": "control", "value": math.inf}, {"arm": "control"}, {"arm": "\ud800", "value": 1}]
    odd.append({"arm": "control", "value": 1, "deep": json.loads("[" * 40 + "]" * 40)})
    counts = recording([*rows[:100], *odd, *rows[100:]]).close()
    assert counts == RecorderCounts(accepted=250, refused=254)
    assert stored() == [*range(1, 500, 2)]
    reported = [row for report in lost for row in report.rows]
    assert sorted(map(repr, reported)) == sorted(map(repr, rows[::2] + odd))
    assert all("is not an arm" in report.message for report in lost if rows[0] in report.rows)


def test_a_batch_too_large_is_halved(recording, proxy, stored):
    proxy.next(answer(413), answer(413))
    assert recording(numbered(8)).close() == RecorderCounts(accepted=8)
    assert (sizes(proxy), stored()) == ([8, 4, 2, 2, 4], [*range(8)])


def test_a_fault_of_every_row_takes_one_request(recording, proxy, lost):
    assert recording(numbered(50), value="revenue").close() == RecorderCounts(refused=50)
    assert len(proxy.seen) == 1
    assert "revenue" in lost[0].message


def test_duplicates_conflicts_and_skips_are_counted(recording, caplog):
    given = [("a", 1), ("a", 1), ("a", 2), ("b", None)]
    rows = [{"id": id, "arm": "control", "value": value} for id, value in given]
    counts = recording(rows, missing="skip").close()
    assert counts == RecorderCounts(accepted=1, duplicates=1, conflicts=1, skipped=1)
    assert "came before with another arm or value" in caplog.text


def test_record_does_not_wait_and_the_buffer_is_bounded(recording, proxy, stored, lost):
    hold = Hold()
    proxy.next(hold)
    recorder = recording(numbered(2), batch_size=2, capacity=5)
    assert hold.reached.wait(60)
    assert [recorder.record(row) for row in numbered(5, 2)] == [True] * 3 + [False] * 2
    with pytest.raises(WaitTimeout, match="5 rows are still buffered"):
        recorder.flush(0.01)
    hold.release.set()
    assert recorder.close() == RecorderCounts(accepted=5, overflow=2)
    assert (stored(), values(lost, "overflow")) == ([*range(5)], [5, 6])


def test_unknown_is_told_from_unsent_and_can_be_settled(recording, proxy, direct, stream, lost):
    hold = Hold()
    proxy.next(hold)
    recorder = recording(numbered(5), batch_size=3)
    assert hold.reached.wait(60)
    assert recorder.close(0.01) == RecorderCounts(unknown=3, unsent=2)
    hold.release.set()
    assert (values(lost, "unknown"), values(lost, "unsent")) == ([0, 1, 2], [3, 4])
    for report in lost:
        receipt = direct.streams.add(
            stream, report.rows, idempotency_key=report.idempotency_key, shuffle=False
        )
        assert receipt.stream.t == report.rows[-1]["value"] + 1
    assert direct.streams.get(stream).t == 5
    assert proxy.seen[0].headers["Prefer"] == "return=minimal"
    eventually(lambda: "waitstream" not in [thread.name for thread in threading.enumerate()])
    assert (recorder.counts, len(proxy.seen)) == (RecorderCounts(unknown=3, unsent=2), 1)


@pytest.mark.parametrize(
    ("faults", "reason"),
    [
        ([problem(401, "invalid_key")], "refused"),
        ([drop, problem(401, "invalid_key")], "unknown"),
        ([answer(502), problem(409, "closed")], "refused"),
        ([answer(500), answer(500)], "unknown"),
        ([answer(200, b"<html>")], "unknown"),
    ],
)
def test_a_failed_batch_does_not_block_the_next(recording, proxy, lost, faults, reason):
    proxy.next(*faults)
    assert recording(numbered(4), batch_size=2).close() == RecorderCounts(accepted=2, **{reason: 2})
    assert values(lost, reason) == [0, 1]


def test_rows_for_a_server_that_is_down_are_unsent(lost, monkeypatch):
    paused = threading.Event()
    monkeypatch.setattr("waitstream_client._outbox.backoff", lambda *_: paused.set() or NEVER)
    with refusing_url() as url, Client(url) as client:
        recorder = client.streams.recorder("a", batch_size=1, on_undelivered=lost.append)
        recorder.record(*numbered(1))
        assert paused.wait(60)
        assert recorder.close(0) == RecorderCounts(unsent=1)
    assert url in lost[0].message


@pytest.mark.parametrize("handler", [None, lambda _: 1 / 0])
def test_unhandled_losses_are_logged_and_raised(client, recording, stored, caplog, handler):
    recording([{"arm": "nobody", "value": 1}], on_undelivered=handler)
    recording(numbered(2))
    with pytest.raises(DeliveryError, match=r"1 refused.*is not an arm") as failure:
        client.close()
    assert (failure.value.counts.undelivered, stored()) == (1, [0, 1])
    assert "refused, 1 so far" in caplog.text


def test_a_lasting_overflow_does_not_flood_the_log(recording, proxy, caplog):
    hold = Hold()
    proxy.next(hold)
    recorder = recording(numbered(100), capacity=1, on_undelivered=None)
    assert caplog.text.count("The buffer is full") == 1
    hold.release.set()
    with pytest.raises(DeliveryError, match="99 overflow"):
        recorder.close()


def test_a_loss_does_not_hide_the_applications_own_error(recording, caplog):
    with pytest.raises(KeyError), recording([{}], on_undelivered=None):
        raise KeyError
    assert "1 refused" in caplog.text


def test_the_handler_may_close_the_recorder(recording, direct, stream):
    direct.streams.close(stream)
    recorder = recording(numbered(3), on_undelivered=lambda _: recorder.close())
    assert recorder.flush() == RecorderCounts(refused=3)
    with pytest.raises(UsageError, match="closed"):
        recorder.record({})


@pytest.mark.parametrize(
    "option",
    [
        {"shuffle": True},
        {"time": "at"},
        {"batch_size": 0},
        {"interval": math.nan},
        {"on_undelivered": asyncio.sleep},
    ],
)
def test_options_that_would_break_a_promise_are_refused(recording, option):
    with pytest.raises(UsageError, match=next(iter(option))):
        recording([], **option)


def test_in_an_async_application(proxy, direct, new_id):
    id = direct.experiments.create(new_id(), EXPERIMENT).id
    row = {"arm": "control", "value": 1, "noise": 2}

    async def application():
        async with AsyncClient(proxy.url) as client:
            async with client.experiments.recorder(id, interval=NEVER) as recorder:
                recorder.record(row)
                assert (await recorder.aflush()).accepted == 1
                recorder.record(row)
            assert (await client.experiments.get(id)).t == 2
            client.experiments.recorder(id, interval=NEVER).record(row)

    asyncio.run(application())
    assert direct.experiments.get(id).t == 3
