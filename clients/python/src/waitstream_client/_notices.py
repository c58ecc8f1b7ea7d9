"""Notices, and the webhooks that deliver them."""

from collections.abc import Sequence
from typing import Literal

from ._calls import Call, json_call, segment
from ._drivers import Pages
from ._flows import Flow
from ._resource import Driver, Resource, listing, operation
from .results import DeliveryItem, NoticeItem, WebhookItem


class Notices(Resource[Driver]):
    """What has happened to tests, such as a change of advice."""

    @listing
    def list(self, *, after: int = 0, page_size: int = 100) -> Pages[NoticeItem]:
        """Oldest first, those whose `id` is above `after`."""
        return self._pages("/v1/notices", NoticeItem, after=after, limit=page_size)


class Webhooks(Resource[Driver]):
    """Every call needs an admin key."""

    @operation
    def put(
        self,
        id: str,
        url: str,
        *,
        types: Sequence[str] | None = None,
        format: Literal["standard", "slack"] | None = None,
    ) -> Flow[WebhookItem]:
        """Create or change a webhook. Only the answer that creates it has its `secret`."""
        body = {"url": url, "types": types, "format": format}
        return self._result(json_call("PUT", _path(id), body), WebhookItem)

    @operation
    def get(self, id: str) -> Flow[WebhookItem]:
        return self._result(Call("GET", _path(id)), WebhookItem)

    @listing
    def list(self) -> Pages[WebhookItem]:
        return self._pages("/v1/webhooks", WebhookItem)

    @operation
    def delete(self, id: str) -> Flow[None]:
        """Remove it, with its deliveries."""
        yield from self._send(Call("DELETE", _path(id)))

    @operation
    def test(self, id: str) -> Flow[DeliveryItem]:
        """Queue a message of the type `webhook.test`."""
        return self._result(Call("POST", f"{_path(id)}/test"), DeliveryItem)

    @listing
    def deliveries(self, id: str, *, page_size: int = 100) -> Pages[DeliveryItem]:
        """Newest first."""
        return self._pages(f"{_path(id)}/deliveries", DeliveryItem, limit=page_size)

    @operation
    def retry(self, id: str, n: int) -> Flow[DeliveryItem]:
        """Make one more attempt at the delivery with this `n`."""
        path = f"{_path(id)}/deliveries/{segment(str(n))}/retry"
        return self._result(Call("POST", path), DeliveryItem)


def _path(id: str) -> str:
    return f"/v1/webhooks/{segment(id)}"
