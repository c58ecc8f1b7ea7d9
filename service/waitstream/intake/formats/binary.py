"""Parquet, Arrow and xlsx, which native libraries decode."""

import zipfile
from collections.abc import Collection, Iterator
from typing import IO

from waitstream.errors import InvalidObservations, LimitExceeded, WaitstreamError
from waitstream.intake.chunks import Chunk
from waitstream.intake.limits import MEBIBYTE, Limits
from waitstream.intake.wording import quote

NAMES = {"parquet": "Parquet file", "arrow": "Arrow data", "xlsx": "workbook"}


def binary_chunks(
    stream: IO[bytes], kind: str, sheet: str | None, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    """Only the `wanted` columns can be read from the chunks, or all if none is wanted."""
    try:
        if kind == "xlsx":
            from waitstream.intake.formats.workbook import workbook_chunks

            _check_archive(stream, limits)
            yield from workbook_chunks(stream, sheet, wanted, limits)
        else:
            from waitstream.intake.formats.columnar import columnar_chunks

            yield from columnar_chunks(stream, kind, wanted, limits)
    except (WaitstreamError, ImportError, MemoryError, GeneratorExit, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        if "limit exceeded" in str(error):
            raise LimitExceeded(
                "A sheet spans too many cells. Delete the stray ones far from the table."
            ) from None
        cause = quote(str(error).partition("\n")[0])
        raise InvalidObservations(
            f"The {NAMES[kind]} is damaged or cut short ({cause}). Save it again."
        ) from None


def _check_archive(stream: IO[bytes], limits: Limits) -> None:
    with zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
        limits.enforce(unpacked_bytes=sum(member.file_size for member in members))
        # Reading a member to its end checks that its stated size is true.
        for member in members:
            with archive.open(member) as content:
                while content.read(MEBIBYTE):
                    pass
    stream.seek(0)
