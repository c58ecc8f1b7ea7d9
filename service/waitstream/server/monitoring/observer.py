"""Counts every request, and logs those that an operator would want to know of."""

import logging
from collections import Counter
from contextlib import suppress
from http import HTTPMethod
from time import monotonic, perf_counter
from typing import Any

import orjson
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from waitstream.server.monitoring.metrics import Metrics

_METHODS = frozenset(method.value for method in HTTPMethod)
_ABANDONED = 499
"""Not a status that is sent: the client left before the answer."""
_FAILURES_PER_SECOND = 20

_log = logging.getLogger("waitstream.requests")


class Observer:
    """Middleware for metrics and logs. It never records a query, a header or a body."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics
        self._second = self._left_out = 0
        self._failures: Counter[tuple[Any, ...]] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        status, problem = _ABANDONED, b""

        def watch(message: Message) -> Any:
            nonlocal status, problem
            if "status" in message:
                status = message["status"]
            elif status >= 400:
                problem = message.get("body", b"")
            return send(message)

        started = perf_counter()
        try:
            await self._app(scope, receive, watch)
        except Exception:
            status = 500
            raise
        finally:
            self._record(scope, status, problem, perf_counter() - started)

    def _record(self, scope: Scope, status: int, problem: bytes, seconds: float) -> None:
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = scope["route"].path_format if "route" in scope else "other"
        self._metrics.count_request(method, route, status, seconds)
        if (receipt := scope.get("receipt")) is not None:
            self._metrics.count_rows(receipt)
        if status >= 400:
            level = {500: logging.ERROR, 503: logging.WARNING}.get(status, logging.INFO)
        else:
            notable = status in (201, 202) or method == "DELETE" or route.endswith("/close")
            level = logging.INFO if notable else logging.DEBUG
        if not _log.isEnabledFor(level):
            return
        cause = _cause(status, problem) if status >= 400 else {}
        if status >= 400 and self._is_one_too_many((status, *cause.values())):
            return
        fields = {
            "method": method,
            "route": route,
            "id": _id_in(route, scope["path"]),
            "status": status,
            "ms": round(seconds * 1000, 1),
            "key_id": scope.get("key_id"),
            **cause,
            "left_out": self._left_out,
        }
        self._left_out = 0
        _log.log(level, "request", extra={"fields": {k: v for k, v in fields.items() if v}})

    def _is_one_too_many(self, cause: tuple[Any, ...]) -> bool:
        """Whether this cause has had its share of log lines in this second."""
        if (second := int(monotonic())) != self._second:
            self._second, self._failures = second, Counter()
        self._failures[cause] += 1
        too_many = self._failures[cause] > _FAILURES_PER_SECOND
        self._left_out += too_many
        return too_many


def _id_in(route: str, path: str) -> str | None:
    parts = dict(zip(route.split("/"), path.split("/"), strict=False))
    return parts["{id}"][:128] if "{id}" in parts else None


def _cause(status: int, problem: bytes) -> dict[str, Any]:
    """An error's code, and a 503's detail. Any other detail may quote the request."""
    with suppress(ValueError, KeyError, TypeError):
        found = orjson.loads(problem)
        return {"code": found["code"], "detail": found["detail"] if status == 503 else None}
    return {}
