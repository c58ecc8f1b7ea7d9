"""The routes to which Segment's, RudderStack's and PostHog's SDKs send their batches."""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import Any

from fastapi import APIRouter, Request, Response
from typing_extensions import TypedDict

from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.errors import WaitstreamError
from waitstream.intake.sdks import LARGEST_BATCH, keys_in
from waitstream.server.access.guard import BATCH_PATHS, CHECK_KEY, SDK_PATHS, SEGMENT_TYPES, for_sdk
from waitstream.server.http.bodies import BodyBudget
from waitstream.server.http.common import JSON, services_of
from waitstream.server.http.middleware import direct, reads_own_query
from waitstream.server.http.problems import response_for
from waitstream.server.observations.uploads import Upload

_ANSWER = b'{"success":true,"results":{}}'
_QUIET_SECONDS = 60.0
_BATCH = {
    "type": "object",
    "required": ["batch"],
    "properties": {"batch": {"type": "array", "items": {}}},
}
_EXAMPLES: dict[str, dict[str, Any]] = {
    "segment": {"type": "track", "messageId": "m1", "userId": "u1", "event": "purchase"},
    "posthog": {"uuid": "m1", "distinct_id": "u1", "event": "purchase"},
}
_log = logging.getLogger(__name__)


class SdkReceipt(TypedDict):
    """The answer to a batch, in a shape that all the supported SDKs accept as success."""

    success: bool
    results: dict[str, Any]


class _SkipLog:
    """Logs a warning about skipped events, at most once a minute. SDKs ignore an answer's body."""

    def __init__(self) -> None:
        self._quiet_until = 0.0

    def note(self, receipts: Sequence[EventCounts]) -> None:
        skipped = sum(counts["skipped"] for counts in receipts)
        if skipped and time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _QUIET_SECONDS
            # The messages would quote the events.
            at_fault = {str(p.get("field", "properties")) for r in receipts for p in r["problems"]}
            fields = {"skipped": skipped, "at_fault": ",".join(sorted(at_fault))}
            _log.warning("An SDK sent events that cannot be used.", extra={"fields": fields})


def sdk_router() -> APIRouter:
    router, skips = APIRouter(tags=["events"]), _SkipLog()
    for path, dialect in SDK_PATHS.items():
        content = {JSON: {"schema": _BATCH, "example": {"batch": [_EXAMPLES[dialect]]}}}
        router.post(
            path,
            name=f"add_{dialect}_{path.rstrip('/').rpartition('/')[2]}",
            include_in_schema=path in BATCH_PATHS,
            response_model=SdkReceipt,
            response_description="The good events are stored durably, and the rest skipped.",
            openapi_extra={"requestBody": {"required": True, "content": content}},
        )(_endpoint(dialect, skips))
    return router


def _said_by(request: Request) -> dict[str, Any]:
    """The events' `type` and `sent_at`, as far as the path, query and headers give them."""
    query, kind = request.query_params, SEGMENT_TYPES.get(request.scope["path"])
    sent_at = request.headers.get("posthog-request-timestamp") or query.get(
        "sent_at", query.get("_")
    )
    return {"sent_at": sent_at, **({"type": kind} if kind else {})}


def _endpoint(dialect: str, skips: _SkipLog) -> Any:
    @direct
    @reads_own_query  # SDKs add parameters of their own, which mean nothing here.
    async def add_batch(request: Request) -> Response:
        """Store the batch of another tool's SDK, whose host is this server."""
        budget: BodyBudget = request.app.state.body_budget
        body = b""
        try:
            largest = min(LARGEST_BATCH, budget.largest)
            body = (await budget.read(request.scope, request.receive, largest))[:]
            if check := request.scope.get(CHECK_KEY):
                refusal = await check(await asyncio.to_thread(keys_in, body))
                if refusal is not None:
                    return for_sdk(refusal)
            batches = services_of(request).events.sdk_batches
            receipts = await batches.add(Upload(body), dialect, _said_by(request))
        except WaitstreamError as error:
            return for_sdk(response_for(error))
        finally:
            budget.release(body)
        for counts in receipts:
            request.app.state.metrics.count_events(counts)
        skips.note(receipts)
        return Response(_ANSWER, media_type=JSON)

    return add_batch
