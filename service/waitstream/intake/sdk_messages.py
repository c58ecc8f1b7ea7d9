"""One message of Segment's, RudderStack's or PostHog's SDKs, as a plain event."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from waitstream.analysis.names import fold_event
from waitstream.analysis.times import SECOND, parse_time, show_time
from waitstream.events.frames import EXPOSURE
from waitstream.intake.event_faults import LARGEST_PROPERTIES, MOST_PROPERTIES

CLOCK_TOLERANCE = 5 * SECOND
"""A smaller difference of clocks cannot be told from the time that a request takes."""

_SEGMENT_EXPOSURES = frozenset(map(fold_event, ("Experiment Viewed", "Viewed Experiment")))
_SEGMENT_NAMES = {
    "experiment": ("experiment_id", "experimentId", "experiment_name", "experimentName"),
    "arm": ("variation_id", "variationId", "variation_name", "variationName"),
}
_SEGMENT_PROFILE = ("traits", "ip")
_POSTHOG_EXPOSURES = ("$feature_flag_called", "$experiment_exposure")
_POSTHOG_UNKEPT = frozenset(["$set", "$set_once", "$group_set", "token"])
"""Like Segment's traits, the first three describe a person. A browser's `token` is the API key."""
_DEEPEST_CONTEXT = 3
_LONGEST_KNOWN_NAME = 200
_DROPPED_LAST = frozenset(["experiment", "arm", "revenue", "total", "value", "amount", "price"])

Message = Mapping[str, Any]


class SdkEvent(NamedTuple):
    """Unchecked: each field is as the SDK sent it."""

    id: Any = None
    time: Any = None
    unit: Any = None
    anonymous_id: Any = None
    event: Any = None
    properties: Any = None


def from_segment(message: Message, envelope: Message, now: int) -> SdkEvent:
    """`envelope` has what the request says of all its messages, and `now` is when it came."""
    kind = message.get("type") or envelope.get("type", "track")
    name, properties = message.get("event") if kind == "track" else kind, message.get("properties")
    is_exposure = isinstance(name, str) and _is_segment_exposure(name[:_LONGEST_KNOWN_NAME])
    if isinstance(properties or {}, dict):
        given, properties = properties, {}
        for holder in (envelope, message):
            if isinstance(context := holder.get("context"), dict):
                _flatten(context, "context", 1, properties)
        if kind in ("page", "screen"):
            properties["name"] = message.get("name")
        properties.update(given or ())
        if is_exposure:
            for field, names in _SEGMENT_NAMES.items():
                _take_first(properties, field, *names)
    event = SdkEvent(
        message.get("messageId"),
        message.get("timestamp") or message.get("originalTimestamp"),
        message.get("userId"),
        message.get("previousId" if kind == "alias" else "anonymousId"),
        EXPOSURE if is_exposure else name,
        _within_limits(properties),
    )
    return _on_our_clock(event, envelope.get("sentAt") or message.get("sentAt"), now)


@lru_cache(maxsize=1024)
def _is_segment_exposure(name: str) -> bool:
    return fold_event(name) in _SEGMENT_EXPOSURES


def _flatten(context: Message, prefix: str, depth: int, properties: dict[str, Any]) -> None:
    """`{"os": {"name": …}}` gives the property `context_os_name`."""
    for key, value in context.items():
        if depth == 1 and key in _SEGMENT_PROFILE:
            continue
        if isinstance(value, dict) and depth < _DEEPEST_CONTEXT:
            _flatten(value, f"{prefix}_{key}", depth + 1, properties)
        else:
            properties[f"{prefix}_{key}"] = value


def _take_first(properties: dict[str, Any], field: str, *names: str) -> None:
    """Rename to `field` the first of these that has a value, which may be 0, unless it has one."""
    for name in (field, *names):
        if properties.get(name) not in (None, ""):
            properties[field] = properties.pop(name)
            return


def from_posthog(message: Message, envelope: Message, now: int) -> SdkEvent:
    """PostHog has one id for visitors and users alike, so it stands as both of ours.

    An event that joins two ids has one as each.
    """
    name, properties = message.get("event"), message.get("properties")
    unit = anonymous_id = message.get("distinct_id")
    options = message.get("options")
    keeps_time = isinstance(options, dict) and options.get("disable_skew_correction")
    if isinstance(properties, dict):
        if unit is None:
            unit = anonymous_id = properties.get("distinct_id")
        keeps_time = keeps_time or properties.get("$ignore_sent_at")
        for key in _POSTHOG_UNKEPT.intersection(properties):
            del properties[key]
        if name == "$create_alias":
            unit, properties = properties.get("alias"), None
        elif name == "$merge_dangerously":
            anonymous_id, properties = properties.get("alias"), None
        elif name == "$identify":
            anonymous_id, properties = properties.get("$anon_distinct_id", unit), None
        elif name in _POSTHOG_EXPOSURES and (arm := _arm_property(properties)):
            name = EXPOSURE
            _take_first(properties, "experiment", "$feature_flag")
            _take_first(properties, "arm", arm)
    time, offset = message.get("timestamp"), message.get("offset")
    event = SdkEvent(
        message.get("uuid"), time, unit, anonymous_id, name, _within_limits(properties)
    )
    if isinstance(offset, int | float) and 0 <= offset * 1000 < now:
        return _at(event, now - round(offset * 1000))
    sent_at = message.get("sent_at") or envelope.get("sent_at") or envelope.get("sentAt")
    return event if keeps_time else _on_our_clock(event, sent_at, now)


def _arm_property(flag: Message) -> str | None:
    """Where a flag's event has the arm, if one was drawn.

    Since version 2 of flags, the response is the flag's value, and only a split has a variant.
    """
    if flag.get("$feature_flag_variant_key") is not None:
        return "$feature_flag_variant_key"
    is_first_version = flag.get("$feature_flag_config_version", 1) == 1
    has_response = flag.get("$feature_flag_response") is not None
    return "$feature_flag_response" if is_first_version and has_response else None


def _on_our_clock(event: SdkEvent, sent_at: Any, now: int) -> SdkEvent:
    """The sender's clock showed `sent_at` when ours showed `now`. That may be in milliseconds."""
    if sent_at is None:
        return event
    with suppress(ValueError, OverflowError):
        sent = int(sent_at) * 1000 if str(sent_at).isdigit() else parse_time(sent_at)
        if abs(now - sent) > CLOCK_TOLERANCE:
            return _at(event, parse_time(event.time) + now - sent)
    return event


def _at(event: SdkEvent, time: int) -> SdkEvent:
    """An event with no id is known by its fields, which another try's correction would change."""
    if event.id is None and event.time is not None:
        with suppress(RecursionError):
            digest = hashlib.blake2b(ascii(event).encode(), digest_size=16)
            event = event._replace(id=digest.hexdigest())
    return event._replace(time=show_time(time))


def _within_limits(properties: Any) -> Any:
    """Of too many properties the largest go, and numbers last. `$dropped` says how many."""
    if not isinstance(properties, dict):
        return properties
    if len(properties) <= MOST_PROPERTIES and size_of(properties) <= LARGEST_PROPERTIES:
        return properties
    sizes = {name: size_of(value) for name, value in properties.items()}

    def rank(name: str) -> tuple[bool, bool, int]:
        return (
            name.lower() not in _DROPPED_LAST,
            not isinstance(properties[name], int | float),
            sizes[name],
        )

    # The reader spells some values at more length, and may add an arm and an experiment.
    kept, room = dict[str, Any](), LARGEST_PROPERTIES * 3 // 4
    for name in sorted(properties, key=rank):
        if sizes[name] <= room and len(kept) < MOST_PROPERTIES - 3:
            kept[name], room = properties[name], room - sizes[name]
    return {**kept, "$dropped": len(properties) - len(kept)}


def size_of(value: Any) -> int:
    """In bytes of JSON."""
    with suppress(orjson.JSONEncodeError):
        return len(orjson.dumps(value))
    with suppress(RecursionError):
        return len(json.dumps(value))
    return LARGEST_PROPERTIES + 1
