"""Reading what clients send, off the event loop unless it is tiny."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from hashlib import blake2b
from typing import Any, NamedTuple, TypeVar

import orjson

from waitstream import intake
from waitstream.analysis.engines.base import Engine
from waitstream.errors import LimitExceeded
from waitstream.intake.formats.packing import unpacked_content
from waitstream.intake.limits import MEBIBYTE, Allowance, Interrupted
from waitstream.intake.scratch import Content
from waitstream.settings import Settings

Result = TypeVar("Result")

_TINY_BYTES = 2048
_SHORT_BYTES = 4 * MEBIBYTE
_SHORT_SECONDS = 1.0
LONGEST_READ_SECONDS = 120.0
_THREADS = 2
"""For short reads, and as many for long ones. Few, since a read holds its unpacked body."""


class Upload(NamedTuple):
    """Rows in any format, with the parameters that say how to read them."""

    body: Content
    query: Sequence[tuple[str, str]] = ()
    content_type: str | None = None
    content_encoding: str | None = None
    until_abandoned: Callable[[], Coroutine[Any, Any, None]] | None = None
    """Waits, and raises the error to end the request with once its client has left."""

    @property
    def content(self) -> intake.Body:
        return intake.Body(self.body, self.content_type, self.content_encoding)

    def digest(self) -> bytes:
        """What marks a repeat of this request. It is stored, so it can never change.

        It leaves out a form's boundary and gzip's timestamp, which differ each time. Call it only
        once the body was read.
        """
        digest = blake2b(orjson.dumps(sorted(set(self.query))), digest_size=16)
        for piece in unpacked_content(self.body, self.content_type):
            digest.update(piece)
        return digest.digest()


class UploadReader:
    """Short reads have threads of their own, so that they never wait behind long ones."""

    def __init__(self, settings: Settings) -> None:
        largest = settings.max_body_bytes
        self.limits = intake.Limits(
            body_bytes=largest, unpacked_bytes=largest, rows=settings.max_rows
        )
        self._short = ThreadPoolExecutor(_THREADS, "waitstream-reader")
        self._long = ThreadPoolExecutor(_THREADS, "waitstream-long-reader")

    async def run(self, upload: Upload, work: Callable[[], Result]) -> Result:
        """Do work that reads the upload. It must change nothing, as it may be started twice."""
        if len(upload.body) <= _TINY_BYTES and upload.body[:1] == b"{":
            return work()
        if len(upload.body) <= _SHORT_BYTES:
            # Only trying shows how far a small body unpacks, or how slowly it reads.
            with suppress(Interrupted):
                allowance = Allowance(_SHORT_SECONDS, _SHORT_BYTES)
                return await asyncio.wrap_future(self._short.submit(allowance.run, work))
        try:
            return await self._run_long(upload, work)
        except Interrupted:
            raise LimitExceeded(
                f"The data takes more than {LONGEST_READ_SECONDS:g} seconds to read. "
                "Send it in several requests."
            ) from None

    async def _run_long(self, upload: Upload, work: Callable[[], Result]) -> Result:
        allowance = Allowance(LONGEST_READ_SECONDS)
        reading = asyncio.wrap_future(self._long.submit(allowance.run, work))
        waits: list[asyncio.Future[Any]] = [reading]
        if upload.until_abandoned is not None:
            waits.append(asyncio.create_task(upload.until_abandoned()))
        try:
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
            if waits[-1].done():
                waits[-1].result()
            return await reading
        finally:
            allowance.cancelled = True
            for wait in waits:
                wait.cancel()

    def batch(
        self,
        upload: Upload,
        engine: Engine,
        options: intake.ReadOptions,
        first_file: Mapping[str, str] | None,
    ) -> intake.Batch:
        return intake.read_body(upload.content, engine, options, self.limits, first_file)

    async def preview(self, upload: Upload) -> intake.Preview:
        options = intake.ReadOptions.from_query(upload.query)
        return await self.run(
            upload, lambda: intake.preview_body(upload.content, options, self.limits)
        )

    def close(self) -> None:
        self._short.shutdown()
        self._long.shutdown()
