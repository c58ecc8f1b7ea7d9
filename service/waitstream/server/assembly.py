"""The whole application, put together."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import cache
from importlib.metadata import version

from fastapi import APIRouter, FastAPI
from starlette.middleware import Middleware

from waitstream.server import dashboard, demo
from waitstream.server.access import guard as access
from waitstream.server.access.guard import AccessGuard
from waitstream.server.analyses import evidence_routes as evidence
from waitstream.server.analyses import schedule_routes as schedules
from waitstream.server.analyses.routes import analysis_router
from waitstream.server.events import routes as events
from waitstream.server.events import sdk_routes as sdks
from waitstream.server.http import problems, reference
from waitstream.server.http.bodies import BodyBudget
from waitstream.server.http.direct import DirectRoutes
from waitstream.server.http.head import HeadAsGet
from waitstream.server.http.ignored import IgnoredInputs
from waitstream.server.http.openapi import DocumentedApi
from waitstream.server.monitoring import health, metrics
from waitstream.server.monitoring.observer import Observer
from waitstream.server.notices import routes as notices
from waitstream.server.observations import preview_routes as previews
from waitstream.server.observations.routes import observation_router
from waitstream.server.services import Services
from waitstream.server.simulations import plan_routes as plans
from waitstream.server.simulations import routes as simulations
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
