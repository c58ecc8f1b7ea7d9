"""The two clients, with the calls that belong to no larger group."""

import asyncio
import os
import ssl
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Self

import httpx

from . import _lifetime
from ._analyses import Experiments, Streams
from ._calls import Call, header_value, json_call, read_options
from ._drivers import Awaiting, Blocking, Connection, Pages
from ._encoding import encode_observations
from ._events import Events
from ._flows import Flow, Policy, check_count, check_seconds
from ._metrics import SavedMetrics
from ._notices import Notices, Webhooks
from ._resource import Driver, Resource, listing, operation
from ._simulations import Simulations
from ._sources import Sources
from .errors import UsageError
from .results import Access, Health, Plan, Preview, Profile, ScheduleItem


class Schedules(Resource[Driver]):
    @listing
    def list(self) -> Pages[ScheduleItem]:
        """The kinds of schedule. The first is the default."""
        return self._pages("/v1/schedules", ScheduleItem)

    @operation
    def profile(self, schedule: Mapping[str, Any], x: Any, *, alpha: float = 0.05) -> Flow[Profile]:
        """The log of the e-value that a schedule gives at each running max in `x`."""
        body = {"schedule": schedule, "x": x, "alpha": alpha}
        return self._result(json_call("POST", "/v1/schedules/profile", body), Profile)


class _Client(Resource[Driver]):
    _new_driver: Callable[[Connection], Driver]

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float = 60.0,
        retries: int = 5,
        headers: Mapping[str, str] | None = None,
        verify: ssl.SSLContext | bool = True,
    ) -> None:
        """`url` and `api_key` default to WAITSTREAM_URL and WAITSTREAM_API_KEY.

        `timeout` is the seconds of silence after which an attempt fails, and `retries` the
        number of attempts after the first.
        """
        check_seconds(timeout=timeout)
        check_count(0, retries=retries)
        sent = {name: header_value(text, name) for name, text in (headers or {}).items()}
        if key := os.environ.get("WAITSTREAM_API_KEY") if api_key is None else api_key:
            sent["Authorization"] = f"Bearer {header_value(key, 'api_key')}"
        if url is None:
            url = os.environ.get("WAITSTREAM_URL") or "http://localhost:8000"
        connection = Connection(_checked(url), sent, verify, Policy(timeout, retries))
        super().__init__(self._new_driver(connection))
        self.streams = Streams(self._driver)
        self.experiments = Experiments(self._driver)
        self.events = Events(self._driver)
        self.saved_metrics = SavedMetrics(self._driver)
        self.sources = Sources(self._driver)
        self.simulations = Simulations(self._driver)
        self.schedules = Schedules(self._driver)
        self.notices = Notices(self._driver)
        self.webhooks = Webhooks(self._driver)

    @operation
    def plan(self, /, *, baseline: float, **request: Any) -> Flow[Plan]:
        """How long an A/B test will take, as in `plan(baseline=0.1, lift=0.05)`."""
        return self._result(json_call("POST", "/v1/plans", {"baseline": baseline, **request}), Plan)

    @operation
    def preview(self, data: Any, /, **options: Any) -> Flow[Preview]:
        """A file's columns and first rows, as the server reads them. Nothing is stored."""
        body, media_type = encode_observations(data)
        call = Call(
            "POST", "/v1/previews", read_options(options), body, {"Content-Type": media_type}
        )
        return self._result(call, Preview)

    @operation
    def access(self) -> Flow[Access]:
        """The scope of this client's key."""
        return self._result(Call("GET", "/v1/access"), Access)

    @operation
    def health(self) -> Flow[Health]:
        """It raises `Unavailable` while the server's database does not answer."""
        return self._result(Call("GET", "/health"), Health)

    @operation
    def metrics(self) -> Flow[str]:
        """The server's counters, in Prometheus's text format."""
        return (yield from self._send(Call("GET", "/metrics"))).text


def _checked(url: str) -> str:
    with suppress(httpx.InvalidURL):
        parts = httpx.URL(url)
        if parts.scheme in ("http", "https") and parts.host and not (parts.query or parts.fragment):
            return url
    raise UsageError("url must be the server's address, such as http://localhost:8000.")


class Client(_Client[Blocking]):
    """A client whose calls block. Threads may share it."""

    _new_driver = Blocking

    def close(self) -> None:
        """Close its recorders, which flushes them, and then its connections."""
        try:
            _lifetime.close_recorders(self._driver.connection)
        finally:
            self._driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        with _lifetime.keep_original_error(kind):
            self.close()


class AsyncClient(_Client[Awaiting]):
    """The same calls for asyncio: `await` each, and read lists with `async for`."""

    _new_driver = Awaiting

    async def aclose(self) -> None:
        """Close its recorders, which flushes them, and then its connections."""
        try:
            await asyncio.to_thread(_lifetime.close_recorders, self._driver.connection)
        finally:
            await self._driver.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, *_: object) -> None:
        with _lifetime.keep_original_error(kind):
            await self.aclose()
