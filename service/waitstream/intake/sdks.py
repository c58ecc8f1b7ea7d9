"""The batches of Segment's, RudderStack's and PostHog's SDKs, as plain events.

An SDK drops a batch that is refused, so here no event can be the reason to refuse one.
"""

import json
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import orjson

from waitstream.errors import InvalidInput, InvalidObservations, LimitExceeded
from waitstream.events.frames import EXPOSURE
from waitstream.intake.chunks import chunk_of
from waitstream.intake.events import MOST_PROPERTIES, EventBatch, read_events
from waitstream.intake.limits import MEBIBYTE, Limits, check_allowance
from waitstream.intake.options import ReadOptions

MOST_EVENTS = 10_000
_OPTIONS = ReadOptions(skip_invalid=True, date_order="ymd")
_POSTHOG_EXPOSURES = ("$feature_flag_called", "$experiment_exposure")
_POSTHOG_PROFILE = frozenset(["$set", "$set_once", "$group_set"])
"""Like Segment's traits, these describe a person and not an event, and are not kept."""

Message = Mapping[str, Any]


class SdkEvent(NamedTuple):
    """Unchecked: each field is as the SDK sent it."""

    id: Any = None
    time: Any = None
    unit: Any = None
    anonymous_id: Any = None
    event: Any = None
    properties: Any = None


def translate(body: bytes, dialect: str) -> list[SdkEvent]:
    """The events of a batch in the `segment` or `posthog` dialect."""
    event_of = _DIALECTS[dialect]
    return [event_of(m) if isinstance(m, dict) else SdkEvent() for m in _messages(unpacked(body))]


def count_property_names(events: list[SdkEvent]) -> int:
    """Properties that are JSON text are not parsed for this, and count as one name a character."""
    given = [event.properties for event in events]
    names = set().union(*(each for each in given if isinstance(each, dict)))
    return len(names) + sum(len(each) for each in given if isinstance(each, str))


def read(events: list[SdkEvent], limits: Limits) -> list[EventBatch]:
    """The good events, usually as one part."""
    return _read(events, replace(limits, columns=2 * MOST_PROPERTIES)) if events else []


def _messages(text: bytes) -> list[Any]:
    try:
        try:
            document = orjson.loads(text)
        except orjson.JSONDecodeError:  # Python's SDKs write a bare NaN.
            document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    messages = document.get("batch") if isinstance(document, dict) else None
    if not isinstance(messages, list):
        raise InvalidObservations('The body must be JSON such as {"batch": [...]}, or gzip of it.')
    if len(messages) > MOST_EVENTS:
        raise LimitExceeded(f"The batch has more than {MOST_EVENTS:,} events. Send smaller ones.")
    return messages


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


def _from_segment(message: Message) -> SdkEvent:
    kind, properties = message.get("type", "track"), message.get("properties")
    name = message.get("event") if kind == "track" else kind
    if name == "Experiment Viewed" and isinstance(properties, dict):
        name = EXPOSURE
        properties["experiment"] = _either(properties, "experiment_id", "experimentId")
        properties["arm"] = _either(properties, "variation_id", "variationId")
    elif name == "Experiment Viewed":
        name = EXPOSURE  # It is skipped and counted, as it names no experiment.
    elif kind in ("page", "screen") and isinstance(properties or {}, dict):
        properties = {"name": message.get("name"), **(properties or {})}
    return SdkEvent(
        message.get("messageId"),
        message.get("timestamp") or message.get("originalTimestamp"),
        message.get("userId"),
        message.get("previousId" if kind == "alias" else "anonymousId"),
        name,
        properties,
    )


def _either(properties: dict[str, Any], snake_case: str, camel_case: str) -> Any:
    """Takes the value out. It may be 0."""
    first, second = properties.pop(snake_case, None), properties.pop(camel_case, None)
    return second if first is None else first


def _from_posthog(message: Message) -> SdkEvent:
    """PostHog has one id for visitors and users alike, so it stands as both of ours."""
    name, properties = message.get("event"), message.get("properties")
    unit = anonymous_id = message.get("distinct_id")
    if isinstance(properties, dict):
        if unit is None:
            unit = anonymous_id = properties.get("distinct_id")
        for key in _POSTHOG_PROFILE.intersection(properties):
            del properties[key]
        if name == "$create_alias":
            unit, properties = properties.get("alias"), None
        elif name == "$identify":
            anonymous_id, properties = properties.get("$anon_distinct_id", unit), None
        elif name in _POSTHOG_EXPOSURES and properties.get("$feature_flag_response") is not None:
            name = EXPOSURE
            properties["experiment"] = properties.pop("$feature_flag", None)
            properties["arm"] = properties.pop("$feature_flag_response")
    time = message.get("timestamp")
    return SdkEvent(message.get("uuid"), time, unit, anonymous_id, name, properties)


_DIALECTS: Mapping[str, Callable[[Message], SdkEvent]] = {
    "segment": _from_segment,
    "posthog": _from_posthog,
}


LARGEST_BATCH = 8 * MEBIBYTE
"""Packed or not. The SDKs stop at 5 MiB."""
_PACKED = (b"\x1f\x8b", b"\x78")
_GZIP_OR_DEFLATE = zlib.MAX_WBITS | 32
_KEY = re.compile(rb'"(?:api_key|writeKey)"\s{0,9}:\s{0,9}"([^"\\]{1,200})"')


def unpacked(body: bytes) -> bytes:
    if not body.startswith(_PACKED):
        return body
    try:
        text = zlib.decompressobj(_GZIP_OR_DEFLATE).decompress(body, LARGEST_BATCH + 1)
    except zlib.error:
        raise InvalidObservations("The compressed data is damaged.") from None
    if len(text) > LARGEST_BATCH:
        raise LimitExceeded(f"The batch has more than {LARGEST_BATCH:,} bytes once unpacked.")
    return text


def keys_in(body: bytes) -> list[bytes]:
    """What may be the API key. It is before the events or after them, which may have their own."""
    found = _KEY.findall(unpacked(body))
    return found[:1] + found[1:][-1:]
