"""A notice as the body and headers of a request."""

import html
from datetime import UTC, datetime

import orjson

from waitstream.store.notices.deliveries import Delivery
from waitstream.store.notices.log import Payload
from waitstream.store.notices.webhooks import Webhook


def with_link(payload: Payload, public_url: str | None) -> Payload:
    data = payload["data"]
    if public_url is None or "kind" not in data:
        return payload
    url = f"{public_url.rstrip('/')}/#/{data['kind']}s/{data['id']}"
    return {**payload, "data": {**data, "url": url}}


def request_for(
    webhook: Webhook, delivery: Delivery, public_url: str | None
) -> tuple[bytes, dict[str, str]]:
    """Each attempt is signed anew, since receivers refuse an old timestamp."""
    import standardwebhooks

    payload = with_link(orjson.loads(delivery.payload), public_url)
    body = orjson.dumps({"text": _slack_text(payload)} if webhook.format == "slack" else payload)
    now = datetime.now(UTC)
    signature = standardwebhooks.Webhook(webhook.secret).sign(
        delivery.message_id, now, body.decode()
    )
    return body, {
        "Content-Type": "application/json",
        "User-Agent": "waitstream",
        "webhook-id": delivery.message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": signature,
    }


def _slack_text(payload: Payload) -> str:
    """Slack reads <…> as a link or a mention, so users' names lose their power to make one."""
    data = payload["data"]
    name, message = (html.escape(data[part], quote=False) for part in ("id", "message"))
    return (
        f"<{html.escape(data['url'])}|{name}>: {message}" if "url" in data else f"{name}: {message}"
    )
