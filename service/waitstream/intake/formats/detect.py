"""Tell a file's format from its content, unpack it, and hand it to that format's reader."""

import codecs
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO

import webencodings

from waitstream.errors import InvalidObservations
from waitstream.intake.chunks import Chunk
from waitstream.intake.formats.binary import binary_chunks
from waitstream.intake.formats.delimited import delimited_chunks
from waitstream.intake.formats.json_text import json_chunks, ndjson_chunks
from waitstream.intake.formats.packing import DAMAGE, peek, unpack
from waitstream.intake.limits import Limits, check_allowance
from waitstream.intake.options import ReadOptions
from waitstream.reading_options import Remedy, option

MEDIA_TYPES: Mapping[str, str] = {
    "application/json": "json",
    "application/x-ndjson": "ndjson",
    "text/csv": "csv",
    "text/tab-separated-values": "tsv",
    "application/vnd.apache.parquet": "parquet",
    "application/vnd.apache.arrow.file": "arrow",
    "application/vnd.apache.arrow.stream": "arrow",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": "xlsx",
}
_BINARY = {
    b"PAR1\x15": "parquet",
    b"ARROW1\0\0": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"PK\x03\x04": "xlsx",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or a workbook with a password",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"SQLite format 3": "an SQLite database",
    b"{\\rtf": "a rich-text document",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"BZh91AY": "a bzip2 archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"version https://git-lfs": "a Git LFS pointer, which `git lfs pull` replaces with the file",
}
_WEB_PAGE = re.compile(rb"<(?:!doctype\s+html|(?:html|head|body|table|meta|div|script)[\s>])", re.I)
_JSON = re.compile(rb'\{|\[\s*(?:[\[{"\]]|$|[-0-9][-0-9.,eE\s]*(?:\]\s*)?$)')
_LINE_OF_JSON = re.compile(rb"\{[^\n]*\}[ \t]*\n\s*\S|[^\n]*\n\s*\{[^\n]*\}[ \t]*\n\s*\{")
_COMMENTS = re.compile(rb"\A(?:(?://|#|```)[^\n]*\n)+(?=[\[{])")
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1b]")
BLOCK_BYTES = 2**22
_FORMATS = "CSV, TSV, JSON, NDJSON, Parquet, Arrow or xlsx"


def read_chunks(
    stream: IO[bytes],
    options: ReadOptions,
    wanted: Collection[str],
    limits: Limits,
    declared: str | None = None,
) -> Iterator[Chunk]:
    """The chunks of a file of any format.

    `wanted` are the columns sought. Clients mislabel files, so the `declared` format only breaks
    ties.
    """
    try:
        for chunk in _chunks(unpack(stream, limits), options, wanted, limits, declared):
            check_allowance()
            yield chunk
    except DAMAGE:
        raise InvalidObservations("The compressed data is damaged or cut short.") from None


def _chunks(
    stream: IO[bytes],
    options: ReadOptions,
    wanted: Collection[str],
    limits: Limits,
    declared: str | None,
) -> Iterator[Chunk]:
    head = peek(stream, 64)
    binary = next((name for mark, name in _BINARY.items() if head.startswith(mark)), None)
    kind = options.format or binary
    if kind != binary and (binary or kind in _BINARY.values()):
        raise InvalidObservations(f"This is not {kind} data. Leave {option('format')} out.")
    if binary:
        yield from binary_chunks(stream, binary, options.sheet, wanted, limits)
        return
    for mark, what in _FOREIGN.items():
        if head.startswith(mark):
            raise InvalidObservations(f"This is {what}. Give the data as {_FORMATS}.")
    pieces = _text_pieces(stream, options.encoding)
    first = next(pieces, b"")
    _refuse_binary(first[:1024])
    start = first.lstrip()[: 2**16]
    start += b"\n" * (0 < len(start) < 2**16 and not start.endswith(b"\n"))
    if not start:
        raise InvalidObservations(f"There is no data. Give rows as {_FORMATS}.")
    if start.startswith(b"<") and _WEB_PAGE.search(start):
        raise InvalidObservations(
            "This is a web page (HTML), not a table. A download may have saved a sign-in or "
            "preview page: fetch the raw file."
        )
    if start.startswith(b"<?xml"):
        raise InvalidObservations(f"This is XML. Give the data as {_FORMATS}.")
    kind = kind or _text_format(start, declared)
    pieces = chain([first], pieces)
    if kind == "json":
        yield from json_chunks(pieces, limits)
    elif kind == "ndjson":
        yield from ndjson_chunks(_line_blocks(pieces, limits), limits)
    else:
        if options.format == "tsv":
            options = replace(options, delimiter=options.delimiter or "\t")
        yield from delimited_chunks(_line_blocks(pieces, limits), options, wanted, limits)


def _refuse_binary(head: bytes) -> None:
    """Refuse data with a NUL in its header, or many control bytes. A stray one does no harm."""
    position = head.find(b"\0")
    line = head.count(b"\n", 0, position) + 1
    if position >= 0 and (line == 1 or len(_CONTROL.findall(head)) > 8 + len(head) / 16):
        raise InvalidObservations(
            f"This is not text, nor a known format: line {line} has the byte 0x00 (NUL). "
            f"Give it as {_FORMATS}. If it is UTF-16, set {option('encoding', 'utf-16-le')}.",
            remedies=[Remedy("encoding", "utf-16-le")],
        )


def _text_format(start: bytes, declared: str | None) -> str:
    # JSON below a comment is still JSON, and its parser will name that line.
    start = _COMMENTS.sub(b"", start)
    if _JSON.match(start):
        one_a_line = start.startswith(b"{") and not start.startswith((b"{\n", b'{"items"'))
        return "ndjson" if one_a_line and _LINE_OF_JSON.match(start) else "json"
    is_table = b"\n" in start.rstrip()
    return declared if declared in ("json", "ndjson") and not is_table else "csv"


def _text_pieces(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    """The text as UTF-8 in pieces of bounded size, with line feeds as its only line endings."""
    name = encoding or "utf-8"
    raw = iter(partial(stream.read, BLOCK_BYTES), b"")
    after_return = False
    try:
        declared = webencodings.Encoding(name, codecs.lookup(name))
        for text in webencodings.iter_decode(raw, declared, "strict")[0]:
            check_allowance()
            piece = text.encode()
            piece, after_return = piece.removeprefix(b"\n" * after_return), piece.endswith(b"\r")
            if b"\r" in piece:
                piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            yield piece.rstrip(b"\x1a")  # Old Windows programs end a file with Ctrl-Z.
    except UnicodeError:
        raise InvalidObservations(
            f"This is not text in {name.upper()}. Save it as UTF-8, or name its encoding, such as "
            f"{option('encoding', 'cp1252')} for Excel's CSV in Western Europe and the Americas.",
            remedies=[Remedy("encoding", "cp1252")],
        ) from None


def _line_blocks(pieces: Iterator[bytes], limits: Limits) -> Iterator[bytes]:
    """The same text in blocks of whole lines. Only the last may lack a final line feed."""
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
        yield last
