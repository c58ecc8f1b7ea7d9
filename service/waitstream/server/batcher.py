"""A queue whose one thread takes all the waiting items as a group."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, NamedTuple, TypeVar

from waitstream.server.errors import Overloaded

Item = TypeVar("Item")
Result = TypeVar("Result")

_GROUP_SIZE = 1_000
_GROUP_WEIGHT = 200_000
_GATHERING_TURNS = 5
"""Turns of the event loop in which answers go out and the requests that follow them come in."""


class _Waiting(NamedTuple, Generic[Item, Result]):
    item: Item
    weight: int
    since: float
    outcome: "asyncio.Future[Result]"


class Batcher(Generic[Item, Result]):
    """Passes items to `work` in groups, in the order they came, and never in two at once.

    `work` gives each item a result or an exception. It always starts after its items arrived, so
    what it reads is never stale. An item is refused, unworked, if `capacity` items or
    `weight_capacity` rows are waiting already, or once it has waited for `patience` seconds.

    Where a group has a high fixed cost, `linger` is the longest that the next one waits for the
    senders that were just answered to send again.
    """

    def __init__(
        self,
        work: Callable[[list[Item]], Sequence[Result | Exception]],
        *,
        capacity: int,
        patience: float,
        weight_capacity: float = math.inf,
        linger: float = 0.0,
    ) -> None:
        self._work, self._capacity, self._patience = work, capacity, patience
        self._weight_capacity, self._weight, self._linger = weight_capacity, 0, linger
        self._queue: deque[_Waiting[Item, Result]] = deque()
        self._thread = ThreadPoolExecutor(1, "waitstream-batcher")
        self._draining: asyncio.Task[None] | None = None

    @property
    def waiting(self) -> int:
        return len(self._queue)

    def submit(self, item: Item, weight: int = 1) -> "asyncio.Future[Result]":
        """`weight` is the item's size in rows, which keeps large ones out of the same group."""
        if len(self._queue) >= self._capacity or self._weight >= self._weight_capacity:
            raise Overloaded("The server's queue is full, and nothing changed.")
        loop = asyncio.get_running_loop()
        outcome = loop.create_future()
        self._queue.append(_Waiting(item, weight, time.monotonic(), outcome))
        self._weight += weight
        if self._draining is None:
            self._draining = loop.create_task(self._drain())
        return outcome

    async def close(self) -> None:
        """Finish what is waiting."""
        if self._draining is not None:
            await self._draining
        self._thread.shutdown()

    async def _drain(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            while group := self._next_group():
                running = loop.run_in_executor(self._thread, self._work, [w.item for w in group])
                while not running.done():
                    await asyncio.wait([running], timeout=min(1.0, self._patience))
                    self._refuse_overdue()
                failure = running.exception()
                results = [failure] * len(group) if failure else running.result()
                for waiting, result in zip(group, results, strict=True):
                    _settle(waiting.outcome, result)
                # Starting at once would make two small groups, whose threads fight over the GIL.
                await self._gather(len(group) + len(self._queue))
        finally:
            self._draining = None

    async def _gather(self, senders: int) -> None:
        for _ in range(_GATHERING_TURNS):
            await asyncio.sleep(0)
        until = time.monotonic() + self._linger
        while len(self._queue) < senders and time.monotonic() < until:
            await asyncio.sleep(0.001)

    def _next_group(self) -> list[_Waiting[Item, Result]]:
        group: list[_Waiting[Item, Result]] = []
        weight = 0
        while self._queue and len(group) < _GROUP_SIZE:
            weight += self._queue[0].weight
            if group and weight > _GROUP_WEIGHT:
                break
            group.append(self._take())
        return group

    def _take(self) -> _Waiting[Item, Result]:
        self._weight -= self._queue[0].weight
        return self._queue.popleft()

    def _refuse_overdue(self) -> None:
        cutoff = time.monotonic() - self._patience
        while self._queue and self._queue[0].since < cutoff:
            error = Overloaded("The request waited too long for the database, and nothing changed.")
            _settle(self._take().outcome, error)


def _settle(outcome: "asyncio.Future[Result]", result: object) -> None:
    if outcome.cancelled():
        return
    if isinstance(result, BaseException):
        outcome.set_exception(result)
    else:
        outcome.set_result(result)  # type: ignore[arg-type]
