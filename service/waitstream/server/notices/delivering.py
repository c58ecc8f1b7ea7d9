"""Delivering notices: a webhook's requests, and the task that sends them.

A result is stored only after its request, so a server that dies between the two sends it again.
"""

import asyncio
import html
import logging
import ssl
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from typing import NamedTuple

import httpx
import orjson

from waitstream.server import clock
from waitstream.server.notices import targets
from waitstream.server.tasks import TaskRun
from waitstream.settings import Settings
from waitstream.store import webhooks
from waitstream.store.database import Connection, Database
from waitstream.store.notices import Payload
from waitstream.store.webhooks import Delivery, Webhook

TIMEOUT_SECONDS = 15.0
_CONNECT_SECONDS = 5.0


class DeliveryResult(NamedTuple):
    status: int | None
    error: str | None = None
    """It never quotes the URL or the answer, either of which may be a secret."""
    retry_after: float = 0.0


def post(
    text: str, body: bytes, headers: Mapping[str, str], allowed: Collection[str]
) -> DeliveryResult:
    """It follows no redirect, uses no proxy, and reads no more of the answer than its head."""
    try:
        url = targets.parse_url(text)
        addresses = targets.addresses(url, allowed)
    except targets.RefusedTarget as refusal:
        return DeliveryResult(None, f"Refused: {refusal.problems[0].message}.")
    except OSError:
        return DeliveryResult(None, "The host's name is not known.")
    try:
        response = asyncio.run(_post(url, addresses, body, headers))
    except (TimeoutError, httpx.TimeoutException):
        return DeliveryResult(None, f"No answer came within {TIMEOUT_SECONDS:g} seconds.")
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        is_tls = "CERTIFICATE_VERIFY_FAILED" in str(error)
        cause = "its certificate is not trusted" if is_tls else type(error).__name__
        return DeliveryResult(None, f"The connection failed ({cause}).")
    if response.is_success:
        return DeliveryResult(response.status_code)
    advice = " Redirects are not followed: give the final URL." if response.is_redirect else ""
    error_text = f"The receiver answered {response.status_code}.{advice}"
    return DeliveryResult(response.status_code, error_text, _retry_after(response))


async def _post(
    url: httpx.URL, addresses: list[str], body: bytes, headers: Mapping[str, str]
) -> httpx.Response:
    # The transport alone, since a client would log the URL and parse a redirect's target.
    async with httpx.AsyncHTTPTransport(verify=_trusted()) as transport:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            for address in addresses[:-1]:
                with suppress(httpx.ConnectError, httpx.ConnectTimeout):
                    return await _exchange(transport, _request(url, address, body, headers))
            return await _exchange(transport, _request(url, addresses[-1], body, headers))


async def _exchange(transport: httpx.AsyncHTTPTransport, request: httpx.Request) -> httpx.Response:
    response = await transport.handle_async_request(request)
    await response.aclose()
    return response


def _request(
    url: httpx.URL, address: str, body: bytes, headers: Mapping[str, str]
) -> httpx.Request:
    request = httpx.Request(
        "POST",
        url.copy_with(host=address, userinfo=b""),
        content=body,
        headers={**headers, "Host": url.netloc.decode()},
        extensions={
            "sni_hostname": url.raw_host.decode(),
            "timeout": {"connect": _CONNECT_SECONDS},
        },
    )
    if url.userinfo:
        return next(httpx.BasicAuth(url.username, url.password).auth_flow(request))
    return request


@cache
def _trusted() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _retry_after(response: httpx.Response) -> float:
    text = response.headers.get("retry-after", "").strip()
    if text.isascii() and text.isdigit():
        return float(text[:12])
    try:
        return parsedate_to_datetime(text).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0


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


_HOUR = 3600.0
RETRY_SECONDS = (5.0, 300.0, 1800.0, *(hours * _HOUR for hours in (2, 5, 10, 14, 20, 24)))
_LONGEST_PAUSE = 24 * _HOUR
_SLACK_GAP = 1.0
_GONE = 410
_log = logging.getLogger(__name__)


def deliver(database: Database, settings: Settings, task: TaskRun) -> float | None:
    while not task.stopping:
        with database.read() as connection:
            webhook = webhooks.find(connection, task.key)
            delivery = webhooks.next_delivery(connection, task.key)
        if webhook is None or delivery is None:
            return None
        if webhook.format == "slack" and _skip_if_superseded(database, delivery):
            continue
        if (due := max(delivery.due or 0.0, webhook.paused_until)) > time.time():
            return due
        body, headers = request_for(webhook, delivery, settings.public_url)
        result = post(webhook.url, body, headers, settings.webhook_hosts)
        if result.error is not None:
            fields = {"webhook": webhook.name, "delivery": delivery.n, "cause": result.error}
            _log.warning("A delivery failed.", extra={"fields": fields})
        with database.write() as connection:
            webhooks.lock(connection)
            _record(connection, webhook, delivery, result)
    return 0.0


def _skip_if_superseded(database: Database, delivery: Delivery) -> bool:
    """People take a channel's last message for the present, so none may follow newer advice."""
    payload = orjson.loads(delivery.payload)
    if "kind" not in (data := payload["data"]):
        return False
    with database.read() as connection:
        later = webhooks.later_payloads(connection, delivery, f'"id":"{data["id"]}"')
    advised = {
        (each["data"]["kind"], each["data"]["id"])
        for each in map(orjson.loads, later)
        if each["type"] == "recommendation.changed"
    }
    if (data["kind"], data["id"]) not in advised:
        return False
    with database.write() as connection:
        webhooks.lock(connection)
        webhooks.change_delivery(connection, delivery, status="superseded", due=None)
    return True


def _record(
    connection: Connection, webhook: Webhook, delivery: Delivery, result: DeliveryResult
) -> None:
    now, current = time.time(), webhooks.find(connection, webhook.name)
    if current is None or current.secret != webhook.secret:
        return
    is_same_receiver = current.url == webhook.url
    is_gone = result.status == _GONE and is_same_receiver
    is_over = result.error is None or is_gone or delivery.attempts >= len(RETRY_SECONDS)
    webhooks.change_delivery(
        connection,
        delivery,
        status="pending" if not is_over else "failed" if result.error else "delivered",
        attempts=delivery.attempts + 1,
        due=None if is_over else now + RETRY_SECONDS[delivery.attempts],
        last_attempt_at=clock.now(),
        response_status=result.status,
        error=result.error,
    )
    pause = max(min(result.retry_after, _LONGEST_PAUSE), _SLACK_GAP * (webhook.format == "slack"))
    if is_gone:
        webhooks.change(connection, webhook.name, disabled=True)
        webhooks.fail_pending(connection, webhook.name, "The webhook was disabled by a 410.")
    elif pause > 0 and is_same_receiver:
        webhooks.change(connection, webhook.name, paused_until=now + pause)
