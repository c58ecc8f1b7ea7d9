"""Calls the busiest routes without going through FastAPI.

FastAPI's routing and parameter handling cost more than storing an observation does. An endpoint
marked `direct` is documented like any other, but is called from here.
"""

from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from waitstream.errors import WaitstreamError
from waitstream.server.http.problems import response_for

Endpoint = TypeVar("Endpoint", bound=Callable[..., Awaitable[Response]])


def direct(endpoint: Endpoint) -> Endpoint:
    """Mark an endpoint that takes only the request and its path's parameters, unchecked."""
    vars(endpoint)["is_direct"] = True
    return endpoint


class DirectRoutes:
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
                try:
                    response = await route.endpoint(Request(scope, receive), **match.groupdict())
                except WaitstreamError as error:
                    response = response_for(error)
                except ClientDisconnect:
                    return
                await response(scope, receive, send)
                return
        await self._app(scope, receive, send)
