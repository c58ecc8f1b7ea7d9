"""Reading request bodies within limits."""

import asyncio
import codecs
import json
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import orjson
from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive, Scope

from waitstream.errors import InvalidInput, LimitExceeded, Problem
from waitstream.intake.scratch import Content, ContentWriter
from waitstream.server.errors import BodyStalled, Overloaded

LARGEST_JSON_BODY = 1 << 20
DEEPEST_JSON = 32
STALL_SECONDS = 60
ARRIVED = "waitstream.body_arrived"
"""A key of the scope, set by our HTTP server once the whole body is in its buffer."""
_FULL = "The server holds too many uploads, and nothing changed."


class _Arriving:
    """A body that is not complete yet."""

    __slots__ = ("buffer", "evicted", "size", "wait")

    def __init__(self) -> None:
        self.buffer, self.size, self.evicted = ContentWriter(), 0, False
        self.wait: asyncio.Timeout | None = None


class BodyBudget:
    """Bounds each body, and all of them together from first byte to answer.

    Large uploads cannot crowd out small requests: an eighth of the total is kept for small bodies,
    and when there is no room, an unfinished body gives way to a smaller one.
    """

    def __init__(self, largest: int, total: int) -> None:
        self.largest, self.total, self.held = largest, total, 0
        self._reserve = total // 8
        self._small = min(LARGEST_JSON_BODY, self._reserve)
        self._waiting: set[_Arriving] = set()

    async def read(self, scope: Scope, receive: Receive, largest: int | None = None) -> Content:
        """The whole body. The caller must `release` it."""
        largest = largest or self.largest
        declared = _declared_size(scope)
        if declared > largest:
            raise _too_large(largest)
        body = _Arriving()
        try:
            more = True
            while more:
                # A timer would be a good part of a small request's cost.
                message = await (receive() if ARRIVED in scope else self._next_part(body, receive))
                if message["type"] != "http.request":
                    raise ClientDisconnect
                part, more = message.get("body", b""), message.get("more_body", False)
                if body.size + len(part) > largest:
                    raise _too_large(largest)
                self._make_room(len(part), max(declared, body.size + len(part)), largest)
                self.held += len(part)
                body.size += len(part)
                body.buffer.write(part)
            return body.buffer.content()
        except BaseException:
            self._drop(body)
            raise

    def release(self, body: Content) -> None:
        self.held -= len(body)

    def _make_room(self, needed: int, body_size: float, largest: int) -> None:
        ceiling = max(self.total - self._reserve, largest)
        if body_size <= self._small:
            ceiling += self._reserve
        while needed and self.held + needed > ceiling:
            other = max(self._waiting, key=lambda body: body.size, default=None)
            if other is None or other.size <= body_size:
                raise Overloaded(_FULL)
            self._drop(other)
            other.evicted = True
            if other.wait is not None and not other.wait.expired():
                other.wait.reschedule(0)

    def _drop(self, body: _Arriving) -> None:
        self._waiting.discard(body)
        self.held -= body.size
        body.buffer, body.size = ContentWriter(), 0

    async def _next_part(self, body: _Arriving, receive: Receive) -> Message:
        """A client that vanishes without closing its connection must not be awaited for ever."""
        message = None
        self._waiting.add(body)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(STALL_SECONDS) as body.wait:
                    message = await receive()
        finally:
            self._waiting.discard(body)
        if body.evicted:
            raise Overloaded(_FULL)
        if message is None:
            raise BodyStalled(
                f"No more of the body came for {STALL_SECONDS:g} seconds, and nothing changed. "
                "Send it again."
            )
        return message


def _declared_size(scope: Scope) -> float:
    for name, value in scope["headers"]:
        if name == b"content-length" and value.isdigit():
            return float(value)
    return 0


def _too_large(largest: int) -> LimitExceeded:
    return LimitExceeded(f"The body is larger than the limit of {largest:,} bytes. Send less.")


async def read_json(request: Request) -> Any:
    """A small, strict JSON body, whatever type it is sent as. An empty one is `{}`.

    So `curl -d` works without a header, and no route meets a NaN or a lone surrogate.
    """
    budget: BodyBudget = request.app.state.body_budget
    body = await budget.read(request.scope, request.receive, LARGEST_JSON_BODY)
    budget.release(body)
    return _parse_json(body[:].removeprefix(codecs.BOM_UTF8).strip() or b"{}")


def _parse_json(body: bytes) -> Any:
    try:
        value = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        problem = _first_non_finite(body) or Problem(
            f"{error.msg} at column {error.colno}", line=error.lineno
        )
        raise InvalidInput(f"The body is not valid JSON: {problem}.", [problem]) from None
    level = [value]
    for _ in range(DEEPEST_JSON + 1):
        level = [child for parent in level for _, child in _children(parent)]
    if level:
        raise InvalidInput(f"The body is nested more than {DEEPEST_JSON} deep.")
    json.loads(body, object_pairs_hook=_refuse_repeats)
    return value


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            problem = Problem("is given twice in one object", key[:200])
            raise InvalidInput(f"{problem}, and nothing changed. Give it once.", [problem])


def _first_non_finite(body: bytes) -> Problem | None:
    try:
        return next(_non_finite(json.loads(body), ""), None)
    except (ValueError, RecursionError):
        return None


def _non_finite(value: Any, place: str) -> Iterator[Problem]:
    if isinstance(value, float) and not math.isfinite(value):
        yield Problem("must be a finite number", place[1:200] or None)
    for key, child in _children(value):
        yield from _non_finite(child, f"{place}.{key}")


def _children(value: Any) -> Any:
    if isinstance(value, dict):
        return value.items()
    return enumerate(value) if isinstance(value, list) else ()
