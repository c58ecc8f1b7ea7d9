"""Text in any usual encoding and with any line ending, as blocks of whole lines in UTF-8."""

import codecs
from collections.abc import Iterator
from typing import IO

import numpy as np

from waitstream.errors import InvalidObservations
from waitstream.intake import pacing
from waitstream.intake.limits import Limits

BLOCK_BYTES = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ESCAPED = 0xDC00
"""`surrogateescape` reads a byte that is not UTF-8 as this code point plus the byte."""
_WINDOWS_1252 = np.array(
    [ord(bytes([byte]).decode("cp1252", "ignore") or chr(byte)) for byte in range(256)], "<u4"
)


def encoding_of(head: bytes, declared: str | None) -> str | None:
    """A text's encoding. None stands for UTF-8, with Windows-1252 for bytes that are not."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return None if name == "utf-8" else name
    sample = head[:400]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if declared in (None, "utf-16") and abs(even - odd) > len(sample) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return declared


def text_pieces(stream: IO[bytes], declared: str | None) -> Iterator[bytes]:
    """The text as UTF-8 in pieces of bounded size, with line feeds as its only line endings."""
    after_return = False
    for piece, is_last in _utf8_pieces(stream, declared):
        pacing.check()
        if piece:
            piece, after_return = piece.removeprefix(b"\n" * after_return), piece.endswith(b"\r")
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        # Old Windows programs end a file with Ctrl-Z.
        yield piece.rstrip(b"\x1a") if is_last else piece


def line_blocks(pieces: Iterator[bytes], limits: Limits) -> Iterator[bytes]:
    """The same text in blocks of whole lines. Each block ends with a line feed."""
    pending: list[bytes] = []
    piece = next(pieces, None)
    while piece is not None:
        following = next(pieces, None)
        first_end = piece.find(b"\n")
        line_bytes = sum(map(len, pending)) + (len(piece) if first_end < 0 else first_end)
        limits.enforce(row_bytes=line_bytes)
        end = 0 if following is None else piece.rfind(b"\n") + 1
        if end:
            yield b"".join([*pending, piece[:end]])
            pending.clear()
        pending.append(piece[end:])
        piece = following
    if last := b"".join(pending):
        yield last if last.endswith(b"\n") else last + b"\n"


def _utf8_pieces(stream: IO[bytes], declared: str | None) -> Iterator[tuple[bytes, bool]]:
    """Each piece, and whether it is the last."""
    raw = stream.read(BLOCK_BYTES)
    name = encoding_of(raw, declared)
    decoder = codecs.getincrementaldecoder(name or "utf-8")("strict" if name else "surrogateescape")
    encode = str.encode if name else _encode_escaped
    try:
        mark = "\ufeff"
        while raw:
            following = stream.read(BLOCK_BYTES)
            yield encode(decoder.decode(raw, final=not following).lstrip(mark)), not following
            raw, mark = following, ""
    except UnicodeError:
        raise InvalidObservations(
            f"The text is not valid {name}. Save it as UTF-8, or set `encoding` to the right one."
        ) from None


def _encode_escaped(text: str) -> bytes:
    """UTF-8, with the escaped bytes read as Windows-1252. An error handler is far slower."""
    try:
        return text.encode()
    except UnicodeEncodeError:
        points = np.array([text], f"<U{len(text)}").view("<u4")
        escaped = ((points & ~np.uint32(0xFF)) == _ESCAPED).nonzero()[0]
        points[escaped] = _WINDOWS_1252[points[escaped] & 0xFF]
        return points.tobytes().decode("utf-32-le").encode()
