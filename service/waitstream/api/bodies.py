"""Reading request bodies within limits."""

import asyncio
import json
import math
from collections.abc import Iterator
from typing import Any

import orjson
from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive, Scope

from waitstream.app.errors import BodyStalled, Overloaded
from waitstream.core.errors import InvalidInput, LimitExceeded, Problem

LARGEST_JSON_BODY = 1 << 20
DEEPEST_JSON = 32
STALL_SECONDS = 60


class BodyBudget:
    """Bounds each body, and all of them together from first byte to answer."""

    def __init__(self, largest: int, total: int) -> None:
        self.largest, self.total, self.held = largest, total, 0

    async def read(self, scope: Scope, receive: Receive, largest: int | None = None) -> bytes:
        """The caller must `release` the body that this returns."""
        parts: list[bytes] = []
        size = 0
        largest = largest or self.largest
        _check_declared_size(scope, largest)
        try:
            more = True
            while more:
                message = await (_next_part(receive) if parts else receive())
                if message["type"] != "http.request":
                    raise ClientDisconnect
                parts.append(message.get("body", b""))
                size += len(parts[-1])
                self.held += len(parts[-1])
                if size > largest:
                    raise _too_large(largest)
                if self.held > max(self.total, largest):
                    raise Overloaded("The server holds too many uploads, and nothing changed.")
                more = message.get("more_body", False)
            return b"".join(parts)
        except BaseException:
            self.held -= size
            raise

    def release(self, body: bytes) -> None:
        self.held -= len(body)


async def _next_part(receive: Receive) -> Message:
    """A client that vanishes without closing its connection must not hold the budget for ever."""
    try:
        async with asyncio.timeout(STALL_SECONDS):
            return await receive()
    except TimeoutError:
        raise BodyStalled(
            f"No more of the body came for {STALL_SECONDS:g} seconds, and nothing changed. "
            "Send it again."
        ) from None


def _check_declared_size(scope: Scope, largest: int) -> None:
    for name, value in scope["headers"]:
        if name == b"content-length" and value.isdigit() and float(value) > largest:
            raise _too_large(largest)


def _too_large(largest: int) -> LimitExceeded:
    return LimitExceeded(f"The body is larger than the limit of {largest:,} bytes. Send less.")


async def read_json(request: Request) -> Any:
    """A small, strict JSON body, whatever type it is sent as. An empty one is `{}`.

    So `curl -d` works without a header, and no route meets a NaN or a lone surrogate.
    """
    budget: BodyBudget = request.app.state.body_budget
    body = await budget.read(request.scope, request.receive, LARGEST_JSON_BODY)
    budget.release(body)
    return _parse_json(body.removeprefix(b"\xef\xbb\xbf").strip() or b"{}")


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
    return value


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
