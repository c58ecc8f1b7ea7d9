"""The only I/O: running a flow by blocking, or by awaiting."""

import asyncio
import os
import ssl
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import httpx

from ._flows import Attempt, Flow, Pause, Policy
from .errors import UsageError

T = TypeVar("T")
Pages = Callable[[str | None], Flow[tuple[list[T], str | None]]]
"""From a cursor to its items and the next cursor."""

_CONNECT_SECONDS = 10.0


@dataclass(frozen=True)
class Connection:
    url: str = field(repr=False)
    headers: Mapping[str, str] = field(repr=False)
    verify: ssl.SSLContext | bool
    policy: Policy

    def options(self) -> dict[str, Any]:
        return {"base_url": self.url, "headers": self.headers, "verify": self.verify}


def _request(http: httpx.Client | httpx.AsyncClient, step: Attempt) -> httpx.Request:
    if http.is_closed:
        raise UsageError("This client is closed. Make a new one.")
    call = step.call
    return http.build_request(
        call.method,
        call.path,
        params={name: value for name, value in call.query.items() if value is not None},
        content=call.body,
        headers=call.headers,
        timeout=httpx.Timeout(step.timeout, connect=min(step.timeout, _CONNECT_SECONDS)),
    )


class Blocking:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._http = httpx.Client(**connection.options())
        self._process = os.getpid()

    def run(self, flow: Flow[T]) -> T:
        outcome = None
        while True:
            try:
                step = flow.send(outcome)
            except StopIteration as end:
                result: T = end.value
                return result
            outcome = self._perform(step)

    def iterate(self, pages: Pages[T]) -> Iterator[T]:
        items, cursor = self.run(pages(None))
        yield from items
        while cursor is not None:
            items, cursor = self.run(pages(cursor))
            yield from items

    def close(self) -> None:
        if self._process == os.getpid():
            self._http.close()

    def _perform(self, step: Attempt | Pause) -> Any:
        if isinstance(step, Pause):
            return time.sleep(step.seconds)
        if self._process != os.getpid():
            # On the sockets from before a fork, two processes would read each other's answers.
            self._http = httpx.Client(**self.connection.options())
            self._process = os.getpid()
        try:
            return self._http.send(_request(self._http, step))
        except httpx.RequestError as error:
            return error


class Awaiting:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._http = httpx.AsyncClient(**connection.options())

    async def run(self, flow: Flow[T]) -> T:
        outcome = None
        while True:
            try:
                step = flow.send(outcome)
            except StopIteration as end:
                result: T = end.value
                return result
            outcome = await self._perform(step)

    async def iterate(self, pages: Pages[T]) -> AsyncIterator[T]:
        cursor = None
        while True:
            items, cursor = await self.run(pages(cursor))
            for item in items:
                yield item
            if cursor is None:
                return

    async def close(self) -> None:
        await self._http.aclose()

    async def _perform(self, step: Attempt | Pause) -> Any:
        if isinstance(step, Pause):
            return await asyncio.sleep(step.seconds)
        try:
            return await self._http.send(_request(self._http, step))
        except httpx.RequestError as error:
            return error
