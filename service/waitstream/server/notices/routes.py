"""The routes of notices, and of the webhooks that deliver them."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from waitstream.server.http.common import (
    Id,
    PlainJson,
    json_request,
    json_response,
    page_of_named,
    page_response,
    services_of,
)
from waitstream.server.http.problems import documented
from waitstream.server.http.schemas import Page
from waitstream.server.notices.service import DeliveryItem, NoticeItem, WebhookItem, WebhookRequest

router = APIRouter(prefix="/v1", tags=["notices"])

_LAST = 10**15
_EXAMPLES = {"standard": {"value": {"url": "https://example.com/hook"}}}

Limit = Annotated[int, Query(ge=1, le=1000)]


class NoticePage(Page):
    items: list[NoticeItem]


class WebhookPage(Page):
    items: list[WebhookItem]


class DeliveryPage(Page):
    items: list[DeliveryItem]


@router.get("/notices", response_model=NoticePage)
def list_notices(
    request: Request,
    after: Annotated[int, Query(ge=0, le=_LAST, description="The last id that you have.")] = 0,
    limit: Limit = 100,
) -> Response:
    """Oldest first. A notice never appears behind one that was already listed."""
    return page_response(*services_of(request).notices.page(after, limit))


@router.put(
    "/webhooks/{id}",
    response_model=WebhookItem,
    response_description="It existed, and now has these settings and its old secret.",
    responses={201: {"model": WebhookItem, "description": "Created."}, **documented(409)},
    openapi_extra=json_request(WebhookRequest, _EXAMPLES),
)
def put_webhook(request: Request, id: Id, body: PlainJson) -> Response:
    """Create or change a webhook. Only the answer that creates it has its `secret`."""
    item = services_of(request).notices.put_webhook(id, body)
    if "secret" not in item:
        return json_response(item)
    return json_response(item, 201, {"Location": f"/v1/webhooks/{id}", "Cache-Control": "no-store"})


@router.get("/webhooks", response_model=WebhookPage)
def list_webhooks(request: Request, after: str = "", limit: Limit = 100) -> Response:
    """In order of id."""
    return page_of_named(services_of(request).notices.webhooks(), after, limit)


@router.get("/webhooks/{id}", response_model=WebhookItem, responses=documented(404))
def get_webhook(request: Request, id: Id) -> Response:
    """A webhook, without its secret."""
    return json_response(services_of(request).notices.webhook(id))


@router.delete("/webhooks/{id}", status_code=204, responses=documented(404))
def delete_webhook(request: Request, id: Id) -> Response:
    """Remove it, with its deliveries."""
    services_of(request).notices.delete_webhook(id)
    return Response(status_code=204)


@router.post(
    "/webhooks/{id}/test",
    status_code=202,
    response_model=DeliveryItem,
    responses=documented(404, 409),
)
def send_test_message(request: Request, id: Id) -> Response:
    """Queue a message of the type `webhook.test`. Its deliveries show how that went."""
    return json_response(services_of(request).notices.test(id), 202)


@router.get("/webhooks/{id}/deliveries", response_model=DeliveryPage, responses=documented(404))
def list_deliveries(
    request: Request,
    id: Id,
    after: Annotated[int, Query(ge=1, le=_LAST, description="The last n that you have.")] = _LAST,
    limit: Limit = 100,
) -> Response:
    """Newest first."""
    return page_response(*services_of(request).notices.deliveries(id, after, limit))


@router.post(
    "/webhooks/{id}/deliveries/{n}/retry",
    status_code=202,
    response_model=DeliveryItem,
    responses=documented(404, 409),
)
def retry_delivery(request: Request, id: Id, n: Annotated[int, Path(ge=1, le=_LAST)]) -> Response:
    """Make one more attempt now, with the same `webhook-id`."""
    return json_response(services_of(request).notices.retry(id, n), 202)
