import asyncio

import pytest
from starlette.requests import ClientDisconnect

from waitstream.errors import LimitExceeded
from waitstream.server.errors import BodyStalled, Overloaded
from waitstream.server.http.bodies import BodyBudget

PIECE = {"type": "http.request", "body": b"12345", "more_body": True}
END = {"type": "http.request"}


def read(budget, messages, headers=()):
    async def receive():
        return messages.pop(0) if messages else await asyncio.Future()

    return asyncio.run(budget.read({"headers": headers}, receive))


def test_a_declared_size_past_the_limit_is_refused_unread():
    with pytest.raises(LimitExceeded):
        read(BodyBudget(10, 10), [], [(b"content-length", b"11")])


def test_reading_stops_at_the_limit():
    budget, messages = BodyBudget(10, 100), [PIECE] * 10
    with pytest.raises(LimitExceeded):
        read(budget, messages)
    assert (len(messages), budget.held) == (7, 0)


def test_bodies_share_the_budget_until_they_are_released():
    budget = BodyBudget(10, 15)
    first = read(budget, [PIECE, PIECE, END])
    with pytest.raises(Overloaded):
        read(budget, [PIECE, PIECE, END])
    budget.release(first)
    assert read(budget, [PIECE, PIECE, END]) == b"1234512345"


def test_a_body_cut_short_is_never_taken_for_a_whole_one():
    budget = BodyBudget(10, 10)
    with pytest.raises(ClientDisconnect):
        read(budget, [PIECE, {"type": "http.disconnect"}])
    assert budget.held == 0


def test_a_client_that_falls_silent_gives_up_its_share_of_the_budget(monkeypatch):
    monkeypatch.setattr("waitstream.server.http.bodies.STALL_SECONDS", 0.01)
    budget = BodyBudget(10, 10)
    with pytest.raises(BodyStalled):
        read(budget, [PIECE])
    assert budget.held == 0


def test_whole_large_bodies_leave_room_for_small_ones():
    budget, large = BodyBudget(400, 800), {"type": "http.request", "body": bytes(350)}
    for _ in range(2):
        read(budget, [large])
    with pytest.raises(Overloaded):
        read(budget, [large | {"body": bytes(101)}])
    assert read(budget, [PIECE, END]) == b"12345"


@pytest.mark.parametrize(("size", "count", "newcomer"), [(350, 2, 200), (100, 8, 27)])
def test_an_unfinished_body_gives_way_to_a_smaller_one(size, count, newcomer):
    budget = BodyBudget(400, 800)

    def start(message):
        queue = asyncio.Queue()
        queue.put_nowait(message)
        return asyncio.create_task(budget.read({"headers": ()}, queue.get))

    async def crowd():
        stalled = [start(PIECE | {"body": bytes(size)}) for _ in range(count)]
        with pytest.raises(Overloaded):
            await start(END | {"body": bytes(size)})
        assert len(await start(END | {"body": bytes(newcomer)})) == newcomer
        [evicted], _ = await asyncio.wait(stalled, timeout=5, return_when="FIRST_COMPLETED")
        assert isinstance(evicted.exception(), Overloaded)
        assert budget.held == size * (count - 1) + newcomer

    asyncio.run(crowd())
    assert budget.held == newcomer
