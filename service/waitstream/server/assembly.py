"""The whole application, put together."""

import re
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Depends, FastAPI
from pydantic import TypeAdapter
from starlette.middleware import Middleware

from waitstream.server import dashboard, demo, planning
from waitstream.server.access import guard
from waitstream.server.access.guard import AccessGuard, document_access
from waitstream.server.analyses import evidence
from waitstream.server.analyses.routes import analysis_router
from waitstream.server.events import routes as events
from waitstream.server.events.sdk_routes import sdk_router
from waitstream.server.http import problems
from waitstream.server.http.bodies import BodyBudget
from waitstream.server.http.common import REQUEST_MODELS
from waitstream.server.http.middleware import DirectRoutes, HeadAsGet, refuse_unknown_parameters
from waitstream.server.metrics import routes as saved_metrics
from waitstream.server.monitoring import metrics
from waitstream.server.monitoring.observer import Observer
from waitstream.server.notices import routes as notices
from waitstream.server.observations.routes import observation_router, preview_router
from waitstream.server.services import Services
from waitstream.server.simulations import routes as simulations
from waitstream.server.sources import routes as sources
from waitstream.settings import Settings

_is_named_like_a_time = re.compile(r"from|timestamp|(\w+_)?(at|time|ends|through)").fullmatch


class DocumentedApi(FastAPI):
    """Adds the request models and the access rules to FastAPI's OpenAPI document."""

    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        schemas = document["components"]["schemas"]
        if "ProblemDetails" not in schemas:
            for model in (problems.ProblemDetails, *REQUEST_MODELS):
                own = TypeAdapter(model).json_schema(ref_template="#/components/schemas/{model}")
                schemas |= own.pop("$defs", {}) | {model.__name__: own} | schemas
            for schema in schemas.values():
                if "description" in schema:  # A model's doctest means nothing over HTTP.
                    schema["description"] = schema["description"].partition(">>>")[0].strip()
                if schema.get("additionalProperties") is not False:
                    _mark_times(schema["properties"])
        document_access(document)
        return document


def _mark_times(fields: dict[str, Any]) -> None:
    """In every answer, a text field that is named like a time is one."""
    for name in filter(_is_named_like_a_time, fields):
        for choice in fields[name].get("anyOf", [fields[name]]):
            if choice.get("type") == "string":
                choice["format"] = "date-time"


def create_app(settings: Settings, *, migrated: bool = False) -> FastAPI:
    """The application. It migrates the database as it starts, unless that is `migrated`."""
    services = Services(settings, migrated=migrated)
    budget = BodyBudget(settings.max_body_bytes, settings.max_queued_bytes)
    counters = metrics.Metrics(services, budget)
    routers = _routers()
    app = DocumentedApi(
        title="waitstream",
        summary="Watch A/B tests as they run: look whenever you like.",
        version=version("waitstream"),
        lifespan=_lifespan,
        # Outermost first. Each is plain ASGI: `BaseHTTPMiddleware` would triple a request's cost.
        middleware=[
            Middleware(Observer, counters),
            Middleware(AccessGuard, settings, services.database),
            Middleware(HeadAsGet),
            Middleware(DirectRoutes, routers),
        ],
        dependencies=[Depends(refuse_unknown_parameters)],
        responses=problems.documented(413, 422, 503),
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
        # Behind a proxy only the client knows the scheme and the prefix, so URLs are relative.
        servers=[{"url": "."}],
        redirect_slashes=False,
        docs_url=None,
        redoc_url=None,
        # Even unused it costs each request, and its logs would quote observations.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.services = services
    app.state.body_budget = budget
    app.state.metrics = counters
    problems.install(app)
    for router in routers:
        app.include_router(router)
    return app


@cache
def _routers() -> list[APIRouter]:
    return [
        analysis_router("stream"),
        observation_router("stream"),
        analysis_router("experiment"),
        observation_router("experiment"),
        events.router,
        sdk_router(),
        sources.router,
        saved_metrics.router,
        evidence.router,
        notices.router,
        planning.router,
        simulations.router,
        preview_router,
        guard.router,
        metrics.router,
        dashboard.router,
    ]


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    services: Services = app.state.services
    async with AsyncExitStack() as running:
        await running.enter_async_context(services.running())
        await running.enter_async_context(app.state.metrics.running())
        if services.settings.demo:
            await running.enter_async_context(demo.running(services))
        yield
