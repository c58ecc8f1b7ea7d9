"""Reading notices, and managing webhooks."""

import base64
import secrets
import time
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal, NotRequired, cast, get_args

import orjson
from pydantic import Field, Strict
from typing_extensions import TypedDict

from waitstream.analysis.times import SECOND, show_time
from waitstream.errors import InvalidConfig
from waitstream.server import clock
from waitstream.server.analyses.states import check_id
from waitstream.server.errors import Conflict, NotFound
from waitstream.server.notices import stalls, targets
from waitstream.server.notices.announcing import NoticeType
from waitstream.server.notices.delivering import deliver, with_link
from waitstream.server.tasks import TaskRunner
from waitstream.settings import Settings
from waitstream.stats.spec import Spec
from waitstream.store import notices, tasks, webhooks
from waitstream.store.database import Connection, Database
from waitstream.store.webhooks import DELIVER, Delivery, DeliveryStatus, Webhook

Format = Literal["standard", "slack"]
_DEFAULT_TYPES = {
    "standard": get_args(NoticeType),
    "slack": tuple(type for type in get_args(NoticeType) if type != "comparison.decided"),
}


class NoticeItem(TypedDict):
    """Something that happened to a stream or an experiment."""

    id: int
    type: NoticeType
    timestamp: str
    data: Annotated[
        dict[str, Any],
        Field(description="The test's `id`, `kind`, `recommendation` and `url`, and a `message`."),
    ]


class WebhookRequest(Spec):
    """Where to send notices, which ones, and in what form."""

    url: Annotated[str, Strict(), Field(max_length=2000)] | None = Field(
        None, description="Left out, a webhook that exists keeps its own."
    )
    types: list[NoticeType] | None = Field(
        None,
        min_length=1,
        max_length=20,
        description="By default all, but for Slack not `comparison.decided`, which advice repeats.",
    )
    format: Format | None = Field(
        None, description="By default `slack` for Slack's addresses, and otherwise `standard`."
    )


class WebhookItem(TypedDict):
    """A receiver of notices."""

    id: str
    url: Annotated[str, Field(description="Without a password, and for Slack without its path.")]
    types: list[str]
    format: str
    disabled: Annotated[bool, Field(description="Its receiver answered 410. PUT enables it again.")]
    paused_until: Annotated[str | None, Field(description="Its receiver asked for a rest.")]
    created_at: str
    secret: NotRequired[Annotated[str, Field(description="Only in the answer that creates it.")]]


class DeliveryItem(TypedDict):
    """One message to one webhook."""

    n: int
    type: str
    subject: Annotated[
        dict[str, str] | None, Field(description="The `kind` and `id` of the test it is about.")
    ]
    status: DeliveryStatus
    attempts: int
    created_at: str
    last_attempt_at: str | None
    next_attempt_at: str | None
    response_status: int | None
    error: str | None


MOST_WEBHOOKS = 50
"""Each may have a thread, so that a receiver that hangs delays no other."""


class Notices:
    """Lists notices, and manages webhooks and their deliveries.

    Its methods block, so call them off the event loop.
    """

    def __init__(self, database: Database, settings: Settings, runner: TaskRunner) -> None:
        self._database, self._settings, self._runner = database, settings, runner
        runner.register(DELIVER, partial(deliver, database, settings), threads=MOST_WEBHOOKS)
        runner.register(stalls.STALLS, partial(stalls.watch, database, settings.stalled_after))

    def page(self, after: int, limit: int) -> tuple[list[NoticeItem], int | None]:
        with self._database.read() as connection:
            found = notices.page(connection, after, limit + 1)
        link = self._settings.public_url
        items = [{"id": id, **with_link(payload, link)} for id, payload in found[:limit]]
        return cast(list[NoticeItem], items), found[limit - 1][0] if len(found) > limit else None

    def put_webhook(self, name: str, body: Any) -> WebhookItem:
        """Create it, or change it and keep its secret. Only a new one's answer has that."""
        check_id(name)
        asked = WebhookRequest.parse(body)
        url = self._stored_url(name) if asked.url is None else asked.url
        with suppress(OSError):  # A name that is not known yet is checked at each connection.
            targets.addresses(targets.parse_url(url), self._settings.webhook_hosts)
        secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
        format = asked.format or ("slack" if targets.is_slack(url) else "standard")
        types = tuple(dict.fromkeys(asked.types or _DEFAULT_TYPES[format]))
        webhook = Webhook(name, url, types, format, secret, clock.now())
        with self._database.write() as connection:
            webhooks.lock(connection)
            known = {each.name: each for each in webhooks.every(connection)}
            if (old := known.get(name)) is not None:
                pause = old.paused_until if old.url == webhook.url else 0.0
                webhook = webhook._replace(
                    secret=old.secret, created_at=old.created_at, paused_until=pause
                )
            elif len(known) >= MOST_WEBHOOKS:
                raise Conflict(
                    f"There are {MOST_WEBHOOKS} webhooks, which is the limit. Delete one."
                )
            webhooks.put(connection, webhook)
            if old is not None:
                tasks.schedule(connection, DELIVER, name)
        return _webhook_item(webhook) if old else {**_webhook_item(webhook), "secret": secret}

    def _stored_url(self, name: str) -> str:
        with self._database.read() as connection:
            if (webhook := webhooks.find(connection, name)) is None:
                raise InvalidConfig.at("url", "a new webhook needs one")
        return webhook.url

    def webhook(self, name: str) -> WebhookItem:
        with self._database.read() as connection:
            return _webhook_item(_require(connection, name))

    def webhooks(self) -> dict[str, WebhookItem]:
        with self._database.read() as connection:
            return {each.name: _webhook_item(each) for each in webhooks.every(connection)}

    def delete_webhook(self, name: str) -> None:
        with self._database.write() as connection:
            webhooks.lock(connection)
            webhooks.remove(connection, _require(connection, name).name)

    def test(self, name: str) -> DeliveryItem:
        data = {"id": name, "message": "This is a test message from waitstream."}
        payload = orjson.dumps({"type": "webhook.test", "timestamp": clock.now(), "data": data})
        with self._database.write() as connection:
            webhooks.lock(connection)
            webhook = _enabled(_require(connection, name))
            delivery = webhooks.queue_deliveries(
                connection, name, [(webhooks.new_message_id(), payload.decode())]
            )
        self._runner.wake(DELIVER)
        return _delivery_item(webhook, delivery)

    def deliveries(
        self, name: str, before: int, limit: int
    ) -> tuple[list[DeliveryItem], int | None]:
        with self._database.read() as connection:
            webhook = _require(connection, name)
            found = webhooks.list_deliveries(connection, name, before, limit + 1)
        following = found[limit - 1].n if len(found) > limit else None
        return [_delivery_item(webhook, each) for each in found[:limit]], following

    def retry(self, name: str, n: int) -> DeliveryItem:
        """Make one more attempt now, whatever became of the earlier ones."""
        with self._database.write() as connection:
            webhooks.lock(connection)
            webhook = _enabled(_require(connection, name))
            if (delivery := webhooks.find_delivery(connection, name, n)) is None:
                raise NotFound(f"The webhook '{name}' has no delivery {n}, or it is too old.")
            webhooks.change_delivery(connection, delivery, status="pending", due=0.0)
            tasks.schedule(connection, DELIVER, name)
        self._runner.wake(DELIVER)
        return _delivery_item(webhook, delivery._replace(status="pending", due=0.0))


def _require(connection: Connection, name: str) -> Webhook:
    check_id(name)
    if (webhook := webhooks.find(connection, name)) is None:
        raise NotFound(f"There is no webhook '{name}'. Create it with PUT /v1/webhooks/{name}.")
    return webhook


def _enabled(webhook: Webhook) -> Webhook:
    if webhook.disabled:
        raise Conflict(
            f"The webhook '{webhook.name}' is disabled, since its receiver answered 410. "
            "PUT it again to enable it."
        )
    return webhook


def _webhook_item(webhook: Webhook) -> WebhookItem:
    pause = webhook.paused_until
    return {
        "id": webhook.name,
        "url": targets.shown(webhook.url, webhook.format),
        "types": list(webhook.types),
        "format": webhook.format,
        "disabled": webhook.disabled,
        "paused_until": show_time(int(pause) * SECOND) if pause > time.time() else None,
        "created_at": webhook.created_at,
    }


def _delivery_item(webhook: Webhook, delivery: Delivery) -> DeliveryItem:
    payload, due = orjson.loads(delivery.payload), delivery.due
    data = payload["data"]
    soonest = max(due or 0.0, webhook.paused_until, time.time())
    return {
        "n": delivery.n,
        "type": payload["type"],
        "subject": {"kind": data["kind"], "id": data["id"]} if "kind" in data else None,
        "status": delivery.status,
        "attempts": delivery.attempts,
        "created_at": payload["timestamp"],
        "last_attempt_at": delivery.last_attempt_at,
        "next_attempt_at": None if due is None else show_time(int(soonest) * SECOND),
        "response_status": delivery.response_status,
        "error": delivery.error,
    }
