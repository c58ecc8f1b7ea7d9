"""What comes before an endpoint: direct calls of the busiest, HEAD, and the check of a query."""

from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from waitstream.errors import InvalidInput, Problem, WaitstreamError
from waitstream.intake.wording import listing
from waitstream.server.http.problems import response_for

Endpoint = TypeVar("Endpoint", bound=Callable[..., Awaitable[Response]])


def direct(endpoint: Endpoint) -> Endpoint:
    """Mark an endpoint that takes only the request and its path's parameters, unchecked."""
    vars(endpoint)["is_direct"] = True
    return endpoint


def reads_own_query(endpoint: Endpoint) -> Endpoint:
    """Mark an endpoint that itself decides which query parameters it takes."""
    vars(endpoint)["reads_own_query"] = True
    return endpoint


async def refuse_unknown_parameters(request: Request) -> None:
    """Runs before every endpoint, so that `dry_run=true` or a misspelled filter does nothing."""
    route: APIRoute = request.scope["route"]
    is_checked = request.scope["query_string"] and route.path.startswith("/v1/")
    if not is_checked or hasattr(route.endpoint, "reads_own_query"):
        return
    documented = (route.openapi_extra or {}).get("parameters", ())
    known = [parameter.alias for parameter in route.dependant.query_params]
    known += [parameter["name"] for parameter in documented if parameter["in"] == "query"]
    if unknown := [name for name in request.query_params if name not in known]:
        raise InvalidInput(
            f"This route has no query parameter {listing(unknown)}, and nothing changed. "
            f"It takes {listing(known) or 'none'}.",
            [Problem("is not a parameter of this route", name[:100]) for name in unknown],
        )


class DirectRoutes:
    """Calls the endpoints that are marked `direct`, which FastAPI still documents.

    FastAPI's routing and parameter handling cost more than storing an observation does.
    """

    def __init__(self, app: ASGIApp, routers: Iterable[APIRouter]) -> None:
        self._app = app
        self._routes: dict[str, list[APIRoute]] = {}
        for route in (route for router in routers for route in router.routes):
            if isinstance(route, APIRoute) and hasattr(route.endpoint, "is_direct"):
                for method in route.methods or ():
                    self._routes.setdefault(method, []).append(route)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        for route in self._routes.get(scope.get("method", ""), ()):
            if match := route.path_regex.fullmatch(scope["path"]):
                scope["route"] = route
                request = Request(scope, receive)
                try:
                    if scope["query_string"]:
                        await refuse_unknown_parameters(request)
                    response = await route.endpoint(request, **match.groupdict())
                except WaitstreamError as error:
                    response = response_for(error)
                except ClientDisconnect:
                    return
                await response(scope, receive, send)
                return
        await self._app(scope, receive, send)


class HeadAsGet:
    """Answers HEAD for every route that has GET."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            await self._app(scope, receive, send)
            return

        async def headers_only(message: Message) -> None:
            # Ending the answer here also stops an export, as if its client had left.
            if message["type"] == "http.response.start":
                await send(message)
                await send({"type": "http.response.body"})

        as_get = {**scope, "method": "GET"}
        try:
            await self._app(as_get, receive, headers_only)
        finally:
            scope.update(as_get, method="HEAD")  # The log wants the route that was found.
