"""The whole application, put together."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import cache
from importlib.metadata import version

from fastapi import APIRouter, FastAPI
from starlette.middleware import Middleware

from waitstream.api import (
    access,
    events,
    evidence,
    health,
    metrics,
    notices,
    plans,
    previews,
    problems,
    reference,
    schedules,
    sdks,
    simulations,
)
from waitstream.api.access import AccessGuard
from waitstream.api.analyses import analysis_router
from waitstream.api.bodies import BodyBudget
from waitstream.api.direct import DirectRoutes
from waitstream.api.head import HeadAsGet
from waitstream.api.ignored import IgnoredInputs
from waitstream.api.observations import observation_router
from waitstream.api.observer import Observer
from waitstream.api.openapi import DocumentedApi
from waitstream.app import demo
from waitstream.app.services import Services
from waitstream.dashboard import site
from waitstream.settings import Settings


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
            Middleware(IgnoredInputs),
            Middleware(DirectRoutes, routers),
        ],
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
        sdks.sdk_router(),
        evidence.router,
        notices.router,
        schedules.router,
        plans.router,
        simulations.router,
        previews.router,
        access.router,
        health.router,
        metrics.router,
        reference.router,
        site.router,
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
