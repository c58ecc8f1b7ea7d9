"""`/metrics` for Prometheus, and `/health`. No label holds anything that a caller chose."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from typing_extensions import TypedDict

from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.server.http.bodies import BodyBudget
from waitstream.server.http.common import services_of
from waitstream.server.observations.commit import Receipt
from waitstream.server.services import Services
from waitstream.store import analyses
from waitstream.store.errors import DatabaseUnavailable

_SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_OUTCOMES = ("accepted", "duplicates", "conflicts", "skipped")

router = APIRouter(tags=["service"])


class _StoredFigures(Collector):
    """Gauges that are read from the database, and so are the same on every replica."""

    def __init__(self, services: Services) -> None:
        self._services = services

    def collect(self) -> Iterator[Metric]:
        with suppress(DatabaseUnavailable):  # The other figures matter most in an outage.
            with self._services.database.read() as connection:
                is_fed = bool(analyses.fed_by_events(connection))
                counts = {kind: analyses.count_actions(connection, kind) for kind in analyses.KINDS}
            actions = GaugeMetricFamily(
                "waitstream_recommendations",
                "Tests by any arm's action.",
                labels=["kind", "action"],
            )
            for kind, own in counts.items():
                for action, count in own.items():
                    actions.add_metric([kind, action], count)
            yield actions
            lag, late = self._services.events.lag_and_late() if is_fed else (0.0, 0)
            yield GaugeMetricFamily(
                "waitstream_event_lag_seconds",
                "The longest that an event waits to be taken in, or a final unit to be scored.",
                lag,
            )
            yield GaugeMetricFamily(
                "waitstream_late_events", "Events that came too late for an open experiment.", late
            )


class Metrics:
    """One process's Prometheus counters and gauges."""

    def __init__(self, services: Services, budget: BodyBudget) -> None:
        self._services, self._budget = services, budget
        self._registry = own = CollectorRegistry()
        self._requests = Counter(
            "waitstream_requests", "Requests answered.", ["method", "route", "status"], registry=own
        )
        self._durations = Histogram(
            "waitstream_request_duration_seconds",
            "From a request's headers to the end of its answer.",
            ["method", "route"],
            buckets=_SECONDS,
            registry=own,
        )
        rows = Counter("waitstream_observations", "Rows received.", ["outcome"], registry=own)
        self._rows = [rows.labels(outcome) for outcome in _OUTCOMES]
        self._events = Counter("waitstream_events", "Events received.", ["outcome"], registry=own)
        self._stored = CollectorRegistry()
        self._stored.register(_StoredFigures(services))
        self._queued, self._held = (
            Gauge(name, meaning, multiprocess_mode="livesum", registry=own)
            for name, meaning in (
                ("waitstream_queued_requests", "Writes that wait for the database."),
                ("waitstream_queued_bytes", "Bytes of uploads held in memory."),
            )
        )
        self._series = cache(self._look_up)

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        count, observe = self._series(method, route, status)
        count(1)
        observe(seconds)

    def count_rows(self, receipt: Receipt) -> None:
        counts = receipt.accepted, receipt.duplicates, receipt.conflicts, receipt.skipped
        for counter, count in zip(self._rows, counts, strict=True):
            if count:
                counter.inc(count)

    def count_events(self, counts: EventCounts) -> None:
        for outcome in ("accepted", "replaced", "duplicates", "skipped"):
            self._events.labels(outcome).inc(counts[outcome])

    def exposition(self) -> bytes:
        return self._of_workers() + generate_latest(self._stored)

    def _of_workers(self) -> bytes:
        """The sum over all the workers of this server."""
        self._sample()
        folder = os.environ.get(_SHARED_FOLDER)
        if folder is None:
            return generate_latest(self._registry)
        _forget_gauges_of_the_dead(folder)
        everyone = CollectorRegistry()
        MultiProcessCollector(everyone, folder)  # type: ignore[no-untyped-call]
        return generate_latest(everyone)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Keep the gauges current for a scrape that another worker answers."""

        async def keep_sampling() -> None:
            while True:
                await asyncio.sleep(1)
                self._sample()

        sampling = asyncio.create_task(keep_sampling())
        try:
            yield
        finally:
            sampling.cancel()

    def _sample(self) -> None:
        self._queued.set(self._services.ingest.waiting)
        self._held.set(self._budget.held)

    def _look_up(self, method: str, route: str, status: int) -> tuple[Callable[[float], None], ...]:
        counter = self._requests.labels(method, route, status)
        return counter.inc, self._durations.labels(method, route).observe


@contextmanager
def shared_by_workers() -> Iterator[None]:
    """Processes started in this block keep their metrics in files that all of them read."""
    with TemporaryDirectory(prefix="waitstream-metrics-", ignore_cleanup_errors=True) as folder:
        os.environ[_SHARED_FOLDER] = folder
        try:
            yield
        finally:
            del os.environ[_SHARED_FOLDER]


def _forget_gauges_of_the_dead(folder: str) -> None:
    if os.name != "posix":  # Elsewhere, signal 0 is no harmless probe.
        return
    for file in Path(folder).glob("gauge_livesum_*.db"):
        worker = int(file.stem.rpartition("_")[2])
        try:
            os.kill(worker, 0)
        except OSError:
            file.unlink(missing_ok=True)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """This server's counters, in Prometheus's text format."""
    metrics: Metrics = request.app.state.metrics
    return Response(metrics.exposition(), media_type="text/plain; version=0.0.4; charset=utf-8")


class Health(TypedDict):
    status: Literal["ok"]


@router.get("/health")
async def get_health(request: Request) -> Health:
    """200 while the database answers, and 503 otherwise."""
    await services_of(request).poller.ping()
    return {"status": "ok"}
