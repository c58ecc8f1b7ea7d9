"""What is done with an SDK's body before its key is known. Each step is small and bounded."""

import re
import zlib

from waitstream.errors import InvalidObservations, LimitExceeded
from waitstream.intake.limits import MEBIBYTE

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
