"""The task that works through one webhook's deliveries.

A result is stored only after its request, so a server that dies between the two sends it again.
"""

import logging
import time

from waitstream.server import clock
from waitstream.server.notices import sending
from waitstream.server.notices.messages import request_for
from waitstream.server.tasks.runner import Task
from waitstream.settings import Settings
from waitstream.store import notices
from waitstream.store.database import Connection, Database
from waitstream.store.notices import deliveries, webhooks
from waitstream.store.notices.deliveries import Delivery
from waitstream.store.notices.webhooks import Webhook

_HOUR = 3600.0
RETRY_SECONDS = (5.0, 300.0, 1800.0, *(hours * _HOUR for hours in (2, 5, 10, 14, 20, 24)))
_LONGEST_PAUSE = 24 * _HOUR
_SLACK_GAP = 1.0
_GONE = 410
_log = logging.getLogger(__name__)


def deliver(database: Database, settings: Settings, task: Task) -> float | None:
    while not task.stopping:
        with database.read() as connection:
            webhook = webhooks.find(connection, task.key)
            delivery = deliveries.next_due(connection, task.key)
        if webhook is None or delivery is None:
            return None
        if (due := max(delivery.due or 0.0, webhook.paused_until)) > time.time():
            return due
        body, headers = request_for(webhook, delivery, settings.public_url)
        result = sending.post(webhook.url, body, headers, settings.webhook_hosts)
        if result.error is not None:
            fields = {"webhook": webhook.name, "delivery": delivery.n, "cause": result.error}
            _log.warning("A delivery failed.", extra={"fields": fields})
        with database.write() as connection:
            notices.lock(connection)
            _record(connection, webhook, delivery, result)
    return 0.0


def _record(
    connection: Connection, webhook: Webhook, delivery: Delivery, result: sending.Result
) -> None:
    now, current = time.time(), webhooks.find(connection, webhook.name)
    if current is None or current.secret != webhook.secret:
        return
    is_same_receiver = current.url == webhook.url
    is_gone = result.status == _GONE and is_same_receiver
    is_over = result.error is None or is_gone or delivery.attempts >= len(RETRY_SECONDS)
    deliveries.change(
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
        deliveries.fail_pending(connection, webhook.name, "The webhook was disabled by a 410.")
    elif pause > 0 and is_same_receiver:
        webhooks.change(connection, webhook.name, paused_until=now + pause)
