"""Ingesting an upload: read it, queue it, and answer once it is stored."""

from collections import Counter
from functools import partial
from hashlib import blake2b

import orjson

from waitstream import intake
from waitstream.errors import InvalidInput, InvalidObservations, Problem
from waitstream.server.analyses.polling import Poller
from waitstream.server.analyses.states import engine_for, takes_events
from waitstream.server.batcher import Batcher
from waitstream.server.errors import NotFound
from waitstream.server.observations.commit import (
    Outcome,
    Receipt,
    Write,
    commit,
    commit_optimistically,
)
from waitstream.server.observations.uploads import Upload, UploadReader
from waitstream.settings import Settings
from waitstream.store.analyses import Analysis, Kind
from waitstream.store.database import Database

LARGE_ROWS = 50_000
_LARGE_VALUES = 1_000_000
QUEUED_ROWS = 4_000_000
"""The bodies' budget cannot see how large a compressed one became."""


class Writer:
    """Large batches have a queue of their own, so that other analyses need not wait for them."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._usual, self._large = (
            Batcher[Write, Receipt](
                partial(work, database),
                capacity=settings.max_queued_requests,
                patience=settings.database_timeout,
                weight_capacity=QUEUED_ROWS,
            )
            for work in (commit, _commit_large)
        )
        self._large_under_way: Counter[int] = Counter()

    @property
    def waiting(self) -> int:
        return self._usual.waiting + self._large.waiting

    async def submit(self, write: Write) -> Receipt:
        """It returns only after the commit."""
        key, rows = write.analysis.key, len(write.batch)
        if not _is_large(write):
            # Overtaking a large batch of the same analysis would waste all the work done on that.
            queue = self._large if key in self._large_under_way else self._usual
            return await queue.submit(write, rows)
        self._large_under_way[key] += 1
        try:
            return await self._large.submit(write, rows)
        finally:
            self._large_under_way -= Counter([key])

    async def close(self) -> None:
        """Finish what is waiting."""
        await self._usual.close()
        await self._large.close()


def _is_large(write: Write) -> bool:
    rows = len(write.batch)
    return rows >= LARGE_ROWS or rows * len(write.batch.columns) >= _LARGE_VALUES


def _commit_large(database: Database, writes: list[Write]) -> list[Outcome]:
    return (commit_optimistically if any(map(_is_large, writes)) else commit)(database, writes)


LONGEST_IDEMPOTENCY_KEY = 255
_REMEMBERED_ANALYSES = 20_000


class Ingest:
    """Adds rows to streams and experiments."""

    def __init__(
        self, database: Database, poller: Poller, reader: UploadReader, settings: Settings
    ) -> None:
        self._poller, self._reader = poller, reader
        self._writer = Writer(database, settings)
        self._known: dict[tuple[Kind, str], Analysis] = {}

    @property
    def waiting(self) -> int:
        """The requests that are queued for the writer."""
        return self._writer.waiting

    async def add(
        self,
        kind: Kind,
        name: str,
        upload: Upload,
        idempotency_key: str | None = None,
        *,
        minimal: bool = False,
    ) -> Receipt:
        """Store and score the rows, all or none. It returns only after the commit."""
        if idempotency_key is not None:
            check_idempotency_key(idempotency_key)
        analysis = self._known.get((kind, name)) or await self._look_up(kind, name)
        options = intake.ReadOptions.from_query(upload.query)
        while True:
            first_file = None
            if upload.content.is_file(options):
                state = orjson.loads((await self._poller.analysis(kind, name)).state)
                first_file = state.get("feed", {}).get("first_file", {})
            # What we remember may be of an analysis that was since deleted and made anew.
            try:
                prepare = partial(
                    self._prepare, analysis, upload, options, first_file, idempotency_key, minimal
                )
                write = await self._reader.run(upload, prepare)
            except InvalidInput:
                current = await self._look_up(kind, name)
                if current.key == analysis.key:
                    raise
                analysis = current
                continue
            try:
                return await self._writer.submit(write)
            except NotFound:
                analysis = await self._look_up(kind, name)

    async def add_batch(self, analysis: Analysis, batch: intake.Batch, key: str) -> Receipt:
        """As `add`, for rows that are read already. The idempotency key alone marks a repeat."""
        engine = engine_for(analysis.kind, analysis.config)
        write = Write(analysis, engine, batch, key_digest=_digest_of(key), minimal=True)
        return await self._writer.submit(write)

    async def close(self) -> None:
        await self._writer.close()

    async def _look_up(self, kind: Kind, name: str) -> Analysis:
        self._known.pop((kind, name), None)
        analysis = await self._poller.analysis(kind, name)
        if len(self._known) >= _REMEMBERED_ANALYSES:
            self._known.clear()
        # The writer reads what can change, under its lock.
        self._known[kind, name] = analysis = analysis._replace(state="", closed=False)
        return analysis

    def _prepare(
        self,
        analysis: Analysis,
        upload: Upload,
        options: intake.ReadOptions,
        first_file: dict[str, str] | None,
        key: str | None,
        minimal: bool,
    ) -> Write:
        engine = engine_for(analysis.kind, analysis.config)
        if takes_events(engine):
            raise InvalidObservations(
                f"The experiment '{analysis.name}' makes its rows from events alone. "
                "Send events to /v1/events."
            )
        batch = self._reader.batch(upload, engine, options, first_file)
        write = Write(analysis, engine, batch, options.skip_invalid, minimal=minimal)
        if key is not None:
            write.key_digest, write.request_digest = _digest_of(key), upload.digest()
        return write


def _digest_of(key: str) -> bytes:
    return blake2b(key.encode(), digest_size=16).digest()


def check_idempotency_key(key: str) -> None:
    if not 0 < len(key) <= LONGEST_IDEMPOTENCY_KEY:
        rule = f"must have 1 to {LONGEST_IDEMPOTENCY_KEY} characters"
        raise InvalidInput(f"The Idempotency-Key {rule}.", [Problem(rule, "Idempotency-Key")])
