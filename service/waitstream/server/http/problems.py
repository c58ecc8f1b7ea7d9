"""Errors as RFC 9457 problem details."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any, NotRequired
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match
from typing_extensions import TypedDict

from waitstream import errors as core
from waitstream.errors import Problem, WaitstreamError
from waitstream.reading_options import Remedy
from waitstream.server import errors as app
from waitstream.server.analyses.states import to_json
from waitstream.store import errors as store

MEDIA_TYPE = "application/problem+json"
_MOST_ERRORS = 100

_KINDS: dict[type[Exception], tuple[int, str]] = {
    app.NotFound: (404, "not_found"),
    app.BodyStalled: (408, "body_stalled"),
    app.Conflict: (409, "conflict"),
    app.Closed: (409, "closed"),
    core.LimitExceeded: (413, "limit_exceeded"),
    core.InvalidInput: (422, "invalid_request"),
    core.InvalidConfig: (422, "invalid_config"),
    core.InvalidObservations: (422, "invalid_observations"),
    app.IdempotencyKeyReused: (422, "idempotency_key_reused"),
    app.Overloaded: (503, "overloaded"),
    core.SourceUnavailable: (503, "source_unavailable"),
    store.DatabaseUnavailable: (503, "database_unavailable"),
    store.CommitUnconfirmed: (503, "commit_unconfirmed"),
}
_ADVICE = {
    "overloaded": " Try again shortly.",
    "database_unavailable": " Nothing changed. Try again shortly.",
    "commit_unconfirmed": " Send it again: with an Idempotency-Key or row ids it counts once.",
}
_MEANINGS = {
    404: "There is no such thing.",
    409: "It does not fit how the thing now stands.",
    413: "The request is past a stated limit.",
    422: "The request is not valid, and nothing changed.",
    503: "The database or a source is down, or the server is too busy. See Retry-After.",
}


class ProblemItem(TypedDict):
    """One thing that is wrong. `row` counts a body's data rows from 1, and `line` its lines."""

    message: str
    field: NotRequired[str]
    row: NotRequired[int]
    line: NotRequired[int]


class ProblemDetails(TypedDict):
    """An error. `code` is for programs and `detail` for people."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: list[ProblemItem]
    remedies: NotRequired[list[Remedy]]


def problem_response(
    status: int,
    code: str,
    detail: str,
    problems: Sequence[Problem] = (),
    headers: Mapping[str, str] | None = None,
    remedies: Sequence[Remedy] = (),
) -> Response:
    """The answer to a refused request. It is also an ASGI application."""
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": code,
        "detail": detail,
        "errors": [problem.as_dict() for problem in problems[:_MOST_ERRORS]],
    }
    if remedies:
        body["remedies"] = [vars(remedy) for remedy in remedies]
    retry = {"Retry-After": "1"} if status in (429, 503) else {}
    return Response(to_json(body), status, {**retry, **(headers or {})}, MEDIA_TYPE)


def response_for(error: WaitstreamError) -> Response:
    """The answer to an error that was raised on purpose. One of no known kind is raised again."""
    for kind in type(error).__mro__:
        if kind in _KINDS:
            status, code = _KINDS[kind]
            detail = f"{error}{_ADVICE.get(code, '')}"
            if not isinstance(error, core.InvalidInput):
                return problem_response(status, code, detail)
            return problem_response(status, code, detail, error.problems, remedies=error.remedies)
    raise error


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """These errors, for a route's `responses`. Every route has 413, 422 and 503 already."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDetails"}}}
    return {
        status: {
            "description": _MEANINGS.get(status, HTTPStatus(status).phrase),
            "content": content,
        }
        for status in statuses
    }


def install(application: FastAPI) -> None:
    for kind, handler in _HANDLERS.items():
        application.add_exception_handler(kind, handler)


async def _refused(_: Request, error: WaitstreamError) -> Response:
    return response_for(error)


async def _invalid(_: Request, error: RequestValidationError) -> Response:
    problems = [
        Problem(
            item["msg"].removeprefix("Value error, "),
            ".".join(map(str, item["loc"][1:] or item["loc"])),
        )
        for item in error.errors()
    ]
    detail = f"The request is not valid: {'; '.join(map(str, problems[:3]))}."
    return problem_response(422, "invalid_request", detail, problems)


async def _unrouted(request: Request, error: HTTPException) -> Response:
    status, path = HTTPStatus(error.status_code), request.scope["path"]
    if status == 404 and path.endswith("/") and _allowed_methods(request, path.rstrip("/")):
        return _without_slash(path, request.scope["query_string"])
    detail = str(error.detail)
    if detail == status.phrase and status in (404, 405):
        detail = f"There is no route {request.method} {path}. See /docs."
    headers = {"Allow": _allowed_methods(request, path)} if status == 405 else error.headers
    return problem_response(status, status.name.lower(), detail, headers=headers)


def _without_slash(path: str, query: bytes) -> Response:
    """A relative redirect, which keeps a proxy's scheme, host and prefix."""
    bare = quote(path.rstrip("/"))
    # Clients disagree on where ../ leads after several slashes.
    target = bare if path.endswith("//") else "../" + bare.rpartition("/")[2]
    return RedirectResponse(f"{target}?{query.decode('latin-1')}" if query else target)


def _allowed_methods(request: Request, path: str) -> str:
    """Starlette would name only those of the first route with this path."""
    return ", ".join(
        method
        for method in ("DELETE", "GET", "HEAD", "PATCH", "POST", "PUT")
        for probe in [{"type": "http", "method": method.replace("HEAD", "GET"), "path": path}]
        if any(route.matches(probe)[0] is Match.FULL for route in request.app.routes)
    )


async def _abandoned(_: Request, __: ClientDisconnect) -> Response:
    return problem_response(400, "incomplete_body", "The body ended early, and nothing changed.")


async def _unexpected(_: Request, __: Exception) -> Response:
    return problem_response(500, "internal_error", "The server failed. Its log has the cause.")


_HANDLERS: dict[type[Exception], Any] = {
    WaitstreamError: _refused,
    RequestValidationError: _invalid,
    HTTPException: _unrouted,
    ClientDisconnect: _abandoned,
    Exception: _unexpected,
}
