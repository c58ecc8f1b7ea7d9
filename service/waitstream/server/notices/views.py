"""Notices, webhooks and deliveries, as they are asked for and shown."""

from typing import Annotated, Any, Literal, NotRequired, get_args

from pydantic import Field, Strict
from typing_extensions import TypedDict

from waitstream.stats.spec import Spec
from waitstream.store.notices.deliveries import Status

NoticeType = Literal["recommendation.changed", "comparison.decided", "data.stalled"]
Format = Literal["standard", "slack"]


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

    url: Annotated[str, Strict(), Field(max_length=2000)]
    types: list[NoticeType] = Field(list(get_args(NoticeType)), min_length=1, max_length=20)
    format: Format = "standard"


class WebhookItem(TypedDict):
    id: str
    url: Annotated[str, Field(description="Without a password, and for Slack without its path.")]
    types: list[str]
    format: str
    disabled: Annotated[bool, Field(description="Its receiver answered 410. PUT enables it again.")]
    created_at: str
    secret: NotRequired[Annotated[str, Field(description="Only in the answer that creates it.")]]


class DeliveryItem(TypedDict):
    """One message to one webhook."""

    n: int
    type: str
    status: Status
    attempts: int
    created_at: str
    last_attempt_at: str | None
    next_attempt_at: str | None
    response_status: int | None
    error: str | None
