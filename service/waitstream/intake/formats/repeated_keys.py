"""Find a key that one JSON object gives twice. Parsers keep the last value and say nothing."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from waitstream.intake.wording import listing
from waitstream.stats.results import DataWarning


def repeated_key_notices(text: bytes, document: Any) -> list[DataWarning]:
    """A warning if `text`, which parses to `document`, repeats a key with another value."""
    if _all_keys_kept(text, document):
        return []
    repeated: dict[str, None] = {}

    def note(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        last = dict(pairs)
        if len(last) < len(pairs):
            repeated.update((k, None) for k, v in pairs if v is not last[k] and v != last[k])
        return last

    with suppress(ValueError):
        json.loads(text, object_pairs_hook=note)
    message = (
        f"A JSON object gives {listing(repeated)} more than once, with different values. "
        "Only the last was used. Give each key once."
    )
    return [DataWarning(code="repeated_keys", message=message)] if repeated else []


def _all_keys_kept(text: bytes, document: Any) -> bool:
    """A quick proof: each key has a colon, so a dropped key leaves the document a colon short."""
    colons = _colons(text)
    if type(document) is dict:
        columns = document.get("columns")
        if colons == len(document) + (len(columns) if type(columns) is dict else 0):
            return True
    elif type(document) is list and document and type(document[0]) is dict:
        with suppress(TypeError):
            keys = sum(map(len, document))
            if colons == keys or _colons_after_keys(text) == keys:
                return True
    try:
        return b"\\u003" not in text and colons == _colons(orjson.dumps(document))
    except TypeError:
        return False


def _colons_after_keys(text: bytes) -> int:
    """Those that follow a quotation mark or white space, as a time's do not."""
    codes = np.frombuffer(text, np.uint8)
    return int(np.count_nonzero((codes[1:] == ord(":")) & (codes[:-1] <= ord('"'))))


def _colons(text: bytes) -> int:
    if len(text) < 2048:
        return text.count(b":")
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(":")))
