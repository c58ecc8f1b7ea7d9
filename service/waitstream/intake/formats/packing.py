"""Undo gzip, zip and multipart forms, without ever holding more than the limit."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any, cast

from waitstream.errors import InvalidObservations
from waitstream.intake.limits import LOCAL_LIMITS, MEBIBYTE, Limits, check_allowance
from waitstream.intake.scratch import Content, ContentWriter, open_content
from waitstream.intake.wording import listing, quote

_MOST_LAYERS = 2
"""A client may compress a file that is compressed already."""
_GZIP, _ZIP, _ZIP_ENTRY = b"\x1f\x8b", b"PK\x03\x04", b"PK\x01\x02"
_MOST_MEMBERS = 10_000
_FORM_BYTES_AT_ONCE = 2**16
_TABLES = {".csv", ".tsv", ".json", ".ndjson", ".jsonl", ".parquet", ".arrow", ".xlsx", ".gz"}
DAMAGE = (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error)


class _Paced(io.RawIOBase):
    """A stream that checks the time limit at each read, as gzip can have endless empty parts."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def read(self, size: int = -1) -> bytes:
        check_allowance()
        return self._stream.read(size)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._stream.seek(offset, whence)


def peek(stream: IO[bytes], size: int) -> bytes:
    """The first bytes of a stream, which is left at its start."""
    stream.seek(0)
    head = stream.read(size)
    stream.seek(0)
    return head


def _gunzipped(stream: IO[bytes]) -> IO[bytes] | None:
    if peek(stream, len(_GZIP)) != _GZIP:
        return None
    return cast(IO[bytes], gzip.GzipFile(fileobj=_Paced(stream), mode="rb"))


def unpack(stream: IO[bytes], limits: Limits) -> IO[bytes]:
    """The content of gzip or zip, or else `stream`. Reading it may raise any of `DAMAGE`."""
    for _ in range(_MOST_LAYERS + 1):
        if (content := _gunzipped(stream) or _only_table(stream)) is None:
            return stream
        stream = content
        if limits.unpacked_bytes < LOCAL_LIMITS.unpacked_bytes:
            # A stated size can lie. Measuring first keeps a refusal's memory flat.
            while stream.read(MEBIBYTE):
                limits.enforce(unpacked_bytes=stream.tell())
                check_allowance(stream.tell())
    raise InvalidObservations("The data is compressed several times over. Unpack it first.")


def _only_table(stream: IO[bytes]) -> IO[bytes] | None:
    """The one table in a zip archive. None for a workbook, and for what is no archive."""
    if peek(stream, len(_ZIP)) != _ZIP:
        return None
    # Listing the members takes ten times the memory that their entries do.
    if sum(piece.count(_ZIP_ENTRY) for piece in _pieces(stream)) > _MOST_MEMBERS:
        raise InvalidObservations("This zip archive has too many files. Send the table alone.")
    try:
        archive = zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise InvalidObservations(
            "The workbook or zip archive is damaged or cut short. Save it again."
        ) from None
    names = archive.namelist()
    if "content.xml" in names:
        raise InvalidObservations("This is an OpenDocument file. Save it as xlsx or CSV.")
    if any(name.lower().startswith("xl/") for name in names):
        return None
    files = [
        member
        for member in archive.infolist()
        if not member.filename.endswith("/")
        and not PurePosixPath(member.filename).name.startswith(".")
    ]
    tables = [f for f in files if PurePosixPath(f.filename.lower()).suffix in _TABLES] or files
    if len(tables) != 1:
        held = listing(member.filename for member in tables) or "nothing"
        raise InvalidObservations(
            f"This is a zip archive of {held}, not of one table. Unzip it, and give one at a time."
        )
    [table] = tables
    # Python unpacks the other methods with no bound on memory.
    if table.flag_bits & 1 or table.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InvalidObservations(
            f"{quote(table.filename)} has a password or an unusual compression. Unzip it first."
        )
    try:
        return archive.open(table)
    except (NotImplementedError, ValueError, OSError):
        raise zipfile.BadZipFile from None


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(stream.read, MEBIBYTE), b"")


def unpacked_content(body: Content, content_type: str | None) -> Iterator[bytes]:
    """The file in a body, in pieces, without any form or gzip."""
    with open_content(form_file(body, content_type)) as stream:
        for _ in range(_MOST_LAYERS):
            stream = _gunzipped(stream) or stream
        yield from _pieces(stream)


def form_file(body: Content, content_type: str | None) -> Content:
    """The one file of a multipart form, as `curl -F` and browsers send it, or else the body."""
    if not (content_type or "").lstrip().lower().startswith("multipart/form-data"):
        return body
    from python_multipart.multipart import MultipartParser, parse_options_header

    files: list[ContentWriter] = []
    ended: list[ContentWriter] = []
    callbacks: Any = {
        "on_part_begin": lambda: files.append(ContentWriter()),
        "on_part_data": lambda data, start, end: files[-1].write(data[start:end]),
        "on_part_end": lambda: ended.append(files[-1]),
    }
    try:
        parser = MultipartParser(parse_options_header(content_type)[1][b"boundary"], callbacks)
        for start in range(0, len(body), _FORM_BYTES_AT_ONCE):
            check_allowance()
            parser.write(body[start : start + _FORM_BYTES_AT_ONCE])
            if len(files) > 1:
                break
    except (KeyError, ValueError):
        ended.clear()
    if len(files) != 1 or not ended:
        raise InvalidObservations(
            "A form must hold one file and nothing else. Options go in the query string."
        )
    return files[0].content()
