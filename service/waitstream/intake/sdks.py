"""The requests of Segment's, RudderStack's and PostHog's SDKs, as plain events.

An SDK drops a batch that is refused, so here no event can be the reason to refuse one.
"""

import base64
import json
import re
import zlib
from dataclasses import replace
from typing import Any
from urllib.parse import unquote_to_bytes

import orjson
import zstandard

from waitstream.errors import InvalidInput, InvalidObservations, LimitExceeded
from waitstream.intake.chunks import chunk_of
from waitstream.intake.event_faults import MOST_PROPERTIES
from waitstream.intake.events import EventBatch, read_events
from waitstream.intake.limits import MEBIBYTE, Limits, check_allowance
from waitstream.intake.options import ReadOptions
from waitstream.intake.sdk_messages import Message, SdkEvent, from_posthog, from_segment, size_of

MOST_EVENTS = 10_000
LARGEST_BATCH = 8 * MEBIBYTE
"""Packed or not. The SDKs stop at 5 MiB."""

_OPTIONS = ReadOptions(skip_invalid=True, date_order="ymd")
_DIALECTS = {"segment": from_segment, "posthog": from_posthog}
_GZIP_OR_DEFLATE = zlib.MAX_WBITS | 32
_BASE64_OF_JSON = (b"ey", b"W3")
_KEYS = [
    re.compile(rb'"(?:%b)"\s{0,9}:\s{0,9}"([^"\\]{1,200})"' % names)
    for names in (b"api_key|writeKey", b"token")
]


def translate(body: bytes, dialect: str, said: Message, now: int) -> list[SdkEvent]:
    """The events of a body in the `segment` or `posthog` dialect, which came at `now`.

    `said` is what the rest of the request says of them: their `type`, or when it was `sent_at`.
    """
    event_of, document = _DIALECTS[dialect], _parsed(unpacked(body))
    if isinstance(document, dict) and "batch" in document:
        messages, said = document["batch"], {**said, **document}
    elif isinstance(document, dict):
        messages = [document] if "type" in said or "event" in document else None
    else:
        messages = document if dialect == "posthog" else None
    if not isinstance(messages, list):
        raise InvalidObservations('The body must be JSON such as {"batch": [...]}, or one event.')
    if len(messages) > MOST_EVENTS:
        raise LimitExceeded(f"The batch has more than {MOST_EVENTS:,} events. Send smaller ones.")
    if said.get("context") and size_of(said["context"]) * len(messages) > LARGEST_BATCH:
        raise LimitExceeded("The batch's `context` is too large to give to each of its events.")
    return [event_of(m, said, now) if isinstance(m, dict) else SdkEvent() for m in messages]


def count_property_names(events: list[SdkEvent]) -> int:
    """Properties that are JSON text are not parsed for this, and count as one name a character."""
    given = [event.properties for event in events]
    names = set().union(*(each for each in given if isinstance(each, dict)))
    return len(names) + sum(len(each) for each in given if isinstance(each, str))


def read(events: list[SdkEvent], limits: Limits) -> list[EventBatch]:
    """The good events, usually as one part."""
    return _read(events, replace(limits, columns=2 * MOST_PROPERTIES)) if events else []


def _read(events: list[SdkEvent], limits: Limits) -> list[EventBatch]:
    """A batch that cannot be read whole, as with too many property names, is read in halves."""
    check_allowance()
    columns = [list(column) for column in zip(*events, strict=True)]
    try:
        return [read_events(_OPTIONS, [chunk_of(SdkEvent._fields, columns, typed=True)], limits)]
    except (InvalidInput, RecursionError):
        if half := len(events) // 2:
            return _read(events[:half], limits) + _read(events[half:], limits)
    empty: list[Any] = [[None] for _ in SdkEvent._fields]
    unreadable = chunk_of(SdkEvent._fields, empty, broken={0: "is too large to read"})
    return [read_events(_OPTIONS, [unreadable], Limits())]


def _parsed(text: bytes) -> Any:
    try:
        try:
            return orjson.loads(text)
        except orjson.JSONDecodeError:  # Python's SDKs write a bare NaN.
            return json.loads(text)
    except (ValueError, RecursionError):
        return None


def unpacked(body: bytes) -> bytes:
    """A body's JSON. Browsers cannot name its encoding in a header, so its first bytes do."""
    try:
        if body.startswith(b"data="):
            body = unquote_to_bytes(body.removeprefix(b"data="))
        if body.startswith(_BASE64_OF_JSON):
            body = base64.b64decode(body)
        elif body.startswith((b"\x1f\x8b", b"\x78")):
            body = zlib.decompressobj(_GZIP_OR_DEFLATE).decompress(body, LARGEST_BATCH + 1)
        elif body.startswith(zstandard.FRAME_HEADER):
            body = zstandard.ZstdDecompressor().stream_reader(body).read(LARGEST_BATCH + 1)
    except (ValueError, zlib.error, zstandard.ZstdError):
        raise InvalidObservations("The compressed data is damaged.") from None
    if len(body) > LARGEST_BATCH:
        raise LimitExceeded(f"The batch has more than {LARGEST_BATCH:,} bytes once unpacked.")
    return body


def keys_in(body: bytes) -> list[bytes]:
    """What may be the API key. It is before the events or after them, which may have their own."""
    text = unpacked(body)
    found = _KEYS[0].findall(text) or _KEYS[1].findall(text)
    return found[:1] + found[1:][-1:]
