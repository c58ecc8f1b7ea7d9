"""Undo gzip and multipart forms, without ever holding more than the limit."""

import gzip
import re
import zlib
from dataclasses import dataclass
from typing import IO, cast

from waitstream.core.errors import InvalidObservations
from waitstream.intake.limits import LOCAL_LIMITS, MEBIBYTE, Limits

_HEAD_BYTES = 1024
_MOST_LAYERS = 2
"""A client may compress a file that is compressed already."""
DAMAGE = (gzip.BadGzipFile, EOFError, zlib.error)


@dataclass(frozen=True)
class Unpacked:
    stream: IO[bytes]
    head: bytes


def unpack(stream: IO[bytes], limits: Limits) -> Unpacked:
    """`stream` must be able to seek. Reading the result may raise any of `DAMAGE`."""
    for _ in range(_MOST_LAYERS + 1):
        head = stream.read(_HEAD_BYTES)
        stream.seek(0)
        if not head.startswith(b"\x1f\x8b"):
            return Unpacked(stream, head)
        stream = cast(IO[bytes], gzip.GzipFile(fileobj=stream, mode="rb"))
        if limits.unpacked_bytes < LOCAL_LIMITS.unpacked_bytes:
            # The size in the trailer can lie. Measuring first keeps a refusal's memory flat.
            while stream.read(MEBIBYTE):
                limits.enforce(unpacked_bytes=stream.tell())
            stream.seek(0)
    raise InvalidObservations("The data is compressed several times over. Unpack it first.")


def form_file(body: bytes, parameters: str) -> bytes:
    """The one file of a multipart form, as `curl -F` and browsers send it."""
    found = re.search(r'boundary="?([^";]+)', parameters, re.IGNORECASE)
    parts = (b"\r\n" + body).split(b"\r\n--" + found[1].encode(), 3) if found else []
    if len(parts) != 3 or b"\r\n\r\n" not in parts[1]:
        raise InvalidObservations(
            "A form must hold one file and nothing else. Options go in the query string."
        )
    return parts[1].partition(b"\r\n\r\n")[2]
