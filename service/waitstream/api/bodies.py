"""Reading request bodies within limits."""

import json
import math
from collections.abc import Iterator
from typing import Any

import orjson
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from waitstream.api.problems import response_for
from waitstream.app.errors import Overloaded
from waitstream.core.errors import InvalidInput, LimitExceeded, Problem, WaitstreamError

LARGEST_JSON_BODY = 1 << 20
DEEPEST_JSON = 32


class BodyBudget:
    """Bounds each large body, and all of them together from first byte to answer."""

    def __init__(self, largest: int, total: int) -> None:
        self.largest, self.total, self.held = largest, max(total, largest), 0

    async def read(self, scope: Scope, receive: Receive) -> bytes:
        """The caller must `release` the body that this returns."""
        parts: list[bytes] = []
        size = 0
        _check_declared_size(scope, self.largest)
        try:
            more = True
            while more:
                message = await receive()
                if message["type"] != "http.request":
                    raise ClientDisconnect
                parts.append(message.get("body", b""))
                size += len(parts[-1])
                self.held += len(parts[-1])
                if size > self.largest:
                    raise _too_large(self.largest)
                if self.held > self.total:
                    raise Overloaded("The server holds too many uploads, and nothing changed.")
                more = message.get("more_body", False)
            return b"".join(parts)
        except BaseException:
            self.held -= size
            raise

    def release(self, body: bytes) -> None:
        self.held -= len(body)


def _check_declared_size(scope: Scope, largest: int) -> None:
    for name, value in scope["headers"]:
        if name == b"content-length" and value.isdigit() and float(value) > largest:
            raise _too_large(largest)


def _too_large(largest: int) -> LimitExceeded:
    return LimitExceeded(f"The body is larger than the limit of {largest:,} bytes. Send less.")


class JsonBodies:
    """Lets through only bodies that are small, strict JSON, whatever type they are sent as.

    So `curl -d` works without a header, and no route meets a NaN or a lone surrogate.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._budget = BodyBudget(LARGEST_JSON_BODY, 64 * LARGEST_JSON_BODY)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") not in ("POST", "PUT"):
            await self._app(scope, receive, send)
            return
        try:
            body = await self._budget.read(scope, receive)
            self._budget.release(body)
            body = body.removeprefix(b"\xef\xbb\xbf").strip() or b"{}"
            _check_json(body)
        except ClientDisconnect:
            return
        except WaitstreamError as error:
            await response_for(error)(scope, receive, send)
            return
        others = [header for header in scope["headers"] if header[0] != b"content-type"]
        scope["headers"] = [*others, (b"content-type", b"application/json")]
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send)


def _check_json(body: bytes) -> None:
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
