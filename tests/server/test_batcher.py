import asyncio
import threading

import pytest

from waitstream.server.batcher import Batcher
from waitstream.server.errors import Overloaded


class HeldWork:
    """Doubles its items, once it is let go."""

    def __init__(self):
        self.groups, self.begun, self.let_go = [], threading.Event(), threading.Event()

    def __call__(self, items):
        self.groups.append(items)
        self.begun.set()
        self.let_go.wait(30)
        if 13 in items:
            raise OSError("all of this group failed")
        return [ValueError(item) if item < 0 else 2 * item for item in items]


def while_busy(submit, first=0, **limits):
    """The groups and outcomes, when `submit` runs while an earlier item is being worked on."""

    async def scenario():
        work = HeldWork()
        batcher = Batcher(work, **{"capacity": 10, "patience": 30} | limits)
        futures = [batcher.submit(first)]
        await asyncio.to_thread(work.begun.wait)
        futures += await submit(batcher)
        work.let_go.set()
        await batcher.close()
        assert all(future.done() for future in futures)
        return work.groups, await asyncio.gather(*futures, return_exceptions=True)

    return asyncio.run(scenario())


def test_what_queued_up_is_one_group_and_fails_item_by_item():
    async def submit(batcher):
        return [batcher.submit(item) for item in (1, -2, 3)]

    groups, outcomes = while_busy(submit, first=13)
    assert groups == [[13], [1, -2, 3]]
    assert [type(outcome) for outcome in outcomes] == [OSError, int, ValueError, int]
    assert outcomes[1::2] == [2, 6]


def test_a_heavy_item_goes_alone_and_in_its_turn():
    async def submit(batcher):
        return [batcher.submit(1), batcher.submit(2, weight=10**6), batcher.submit(3)]

    assert while_busy(submit)[0] == [[0], [1], [2], [3]]


@pytest.mark.parametrize("limit", ["capacity", "weight_capacity"])
def test_a_full_queue_refuses_at_once(limit):
    async def submit(batcher):
        futures = [batcher.submit(1), batcher.submit(2)]
        with pytest.raises(Overloaded, match="full"):
            batcher.submit(3)
        return futures

    assert while_busy(submit, **{limit: 2}) == ([[0], [1, 2]], [0, 2, 4])


def test_an_item_that_waited_too_long_is_refused_and_never_worked():
    async def submit(batcher):
        late = batcher.submit(1)
        await asyncio.wait([late])
        return [late]

    groups, outcomes = while_busy(submit, patience=0.02)
    assert groups == [[0]]
    assert outcomes[0] == 0
    assert isinstance(outcomes[1], Overloaded)


def test_a_caller_who_left_does_not_disturb_the_others():
    async def submit(batcher):
        batcher.submit(1).cancel()
        return [batcher.submit(2)]

    assert while_busy(submit)[1] == [0, 4]
