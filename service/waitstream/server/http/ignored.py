"""Says in the answer which parts of a request were ignored, such as an unknown query parameter.

Refusing them would break programs that pass one, a cache-buster for example.
"""

from collections.abc import Collection

import orjson
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from waitstream.intake.wording import listing
from waitstream.stats.results import DataWarning

HEADER = "Waitstream-Warning"
QUERY_CHECKED = "waitstream.query_checked"
"""A key of the scope, set by a route that itself refuses the parameters it does not know."""
_NOTICES = "waitstream.notices"
_LONGEST_HEADER = 500


def warn(scope: Scope, notice: DataWarning) -> None:
    """Add a warning to this request's answer, if that is a success."""
    scope.setdefault(_NOTICES, []).append(notice)


class IgnoredInputs:
    """Puts those warnings in a header, and in the `warnings` of a JSON object."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or (scope["method"] == "GET" and not scope["query_string"]):
            await self._app(scope, receive, send)
            return
        held: Message | None = None
        notices: list[DataWarning] = []

        async def annotate(message: Message) -> None:
            nonlocal held, notices
            if "status" in message and message["status"] < 400 and (notices := _notices(scope)):
                held = message
                return
            if held is not None:
                start, held = held, None
                _add(notices, MutableHeaders(scope=start), message)
                await send(start)
            await send(message)

        await self._app(scope, receive, annotate)


def _notices(scope: Scope) -> list[DataWarning]:
    notices: list[DataWarning] = scope.get(_NOTICES, [])
    if not scope["query_string"] or QUERY_CHECKED in scope or not scope["path"].startswith("/v1/"):
        return notices
    if not isinstance(route := scope.get("route"), APIRoute):
        return notices
    documented = (route.openapi_extra or {}).get("parameters", ())
    known = _declared(route.dependant) + [p["name"] for p in documented if p["in"] == "query"]
    unknown = [name for name in QueryParams(scope["query_string"]) if name not in known]
    return [*notices, _unknown_parameters(unknown, known)] if unknown else notices


def _declared(dependant: Dependant) -> list[str]:
    own = [parameter.alias for parameter in dependant.query_params]
    return own + [name for inner in dependant.dependencies for name in _declared(inner)]


def _unknown_parameters(unknown: Collection[str], known: Collection[str]) -> DataWarning:
    message = (
        f"Ignored the query parameter{'s' * (len(unknown) > 1)} {listing(unknown)}, so nothing in "
        f"this answer is filtered or changed by {'them' if len(unknown) > 1 else 'it'}. "
        f"This route takes {listing(known) or 'none'}."
    )
    return DataWarning(code="ignored_parameters", message=message)


def _add(notices: list[DataWarning], headers: MutableHeaders, message: Message) -> None:
    for notice in notices:
        text = f"{notice['code']}: {notice['message']}".encode("ascii", "backslashreplace")
        headers.append(HEADER, text[:_LONGEST_HEADER].decode().strip())
    body = message.get("body", b"")
    is_object = headers.get("content-type") == "application/json" and body.startswith(b"{")
    if is_object and not message.get("more_body"):
        answer = orjson.loads(body)
        answer["warnings"] = [*answer.get("warnings", ()), *notices]
        message["body"] = orjson.dumps(answer)
        headers["Content-Length"] = str(len(message["body"]))
