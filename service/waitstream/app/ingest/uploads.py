"""Reading what clients send, off the event loop unless it is tiny."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from hashlib import blake2b
from typing import NamedTuple, TypeVar

import orjson

from waitstream import intake
from waitstream.core.engines.base import Engine
from waitstream.settings import Settings

Result = TypeVar("Result")

_TINY_BYTES = 2048
_THREADS = 2
"""Few, because a parse holds several times its body's size."""


class Upload(NamedTuple):
    """Rows in any format, with the parameters that say how to read them."""

    body: bytes
    query: Sequence[tuple[str, str]] = ()
    content_type: str | None = None
    content_encoding: str | None = None

    def digest(self) -> bytes:
        """The same for a repeat of this request. It is stored, so it can never change."""
        digest = blake2b(orjson.dumps(sorted(set(self.query))), digest_size=16)
        digest.update(self.body)
        return digest.digest()


class UploadReader:
    def __init__(self, settings: Settings) -> None:
        largest = settings.max_body_bytes
        self._limits = intake.Limits(
            body_bytes=largest, unpacked_bytes=largest, rows=settings.max_rows
        )
        self._threads = ThreadPoolExecutor(_THREADS, "waitstream-reader")

    async def run(self, upload: Upload, work: Callable[[], Result]) -> Result:
        """Do work that takes as long as the upload is large."""
        if len(upload.body) <= _TINY_BYTES and upload.body[:1] == b"{":
            return work()
        return await asyncio.get_running_loop().run_in_executor(self._threads, work)

    def batch(self, upload: Upload, engine: Engine, options: intake.ReadOptions) -> intake.Batch:
        return intake.read_body(
            upload.body,
            engine,
            options,
            content_type=upload.content_type,
            content_encoding=upload.content_encoding,
            limits=self._limits,
        )

    async def preview(self, upload: Upload) -> intake.Preview:
        return await self.run(
            upload,
            lambda: intake.preview_body(
                upload.body,
                intake.ReadOptions.from_query(upload.query),
                content_type=upload.content_type,
                content_encoding=upload.content_encoding,
                limits=self._limits,
            ),
        )

    def close(self) -> None:
        self._threads.shutdown()
