"""Text in any usual encoding and with any line ending, as blocks of whole lines in UTF-8."""

import codecs
from collections.abc import Iterator
from typing import IO

from waitstream.core.errors import InvalidObservations

BLOCK_BYTES = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WINDOWS_1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return _WINDOWS_1252[error.object[error.start]], error.start + 1


codecs.register_error("waitstream.cp1252", _as_windows_1252)


def encoding_of(head: bytes, declared: str | None) -> str | None:
    """None stands for UTF-8, with Windows-1252 for the bytes that are not."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return None if name == "utf-8" else name
    sample = head[:400]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if declared in (None, "utf-16") and abs(even - odd) > len(sample) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return declared


def text_blocks(stream: IO[bytes], declared: str | None) -> Iterator[bytes]:
    """Each block ends with a line feed, the only line ending that is left."""
    pending: list[bytes] = []
    after_return = False
    for block, is_last in _utf8_blocks(stream, declared):
        if block:
            block, after_return = block.removeprefix(b"\n" * after_return), block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = 0 if is_last else block.rfind(b"\n") + 1
        if end:
            yield b"".join([*pending, block[:end]])
            pending.clear()
        pending.append(block[end:])
    # Old Windows programs end a file with Ctrl-Z.
    if last := b"".join(pending).rstrip(b"\x1a"):
        yield last if last.endswith(b"\n") else last + b"\n"


def _utf8_blocks(stream: IO[bytes], declared: str | None) -> Iterator[tuple[bytes, bool]]:
    """Each block, and whether it is the last."""
    raw = stream.read(BLOCK_BYTES)
    name = encoding_of(raw, declared)
    decoder = codecs.getincrementaldecoder(name or "utf-8")(
        "strict" if name else "waitstream.cp1252"
    )
    try:
        mark = "\ufeff"
        while raw:
            following = stream.read(BLOCK_BYTES)
            yield decoder.decode(raw, final=not following).lstrip(mark).encode(), not following
            raw, mark = following, ""
    except UnicodeError:
        raise InvalidObservations(
            f"The text is not valid {name}. Save it as UTF-8, or set `encoding` to the right one."
        ) from None
