"""An observation's way in: read it, queue it, and answer once it is stored."""

from functools import partial
from hashlib import blake2b

from waitstream import intake
from waitstream.app.batcher import Batcher
from waitstream.app.errors import NotFound
from waitstream.app.ingest.commit import Receipt, Write, commit
from waitstream.app.ingest.uploads import Upload, UploadReader
from waitstream.app.polling import Poller
from waitstream.app.states import engine_for
from waitstream.core.errors import InvalidInput, Problem
from waitstream.settings import Settings
from waitstream.store.analyses import Analysis, Kind
from waitstream.store.database import Database

LONGEST_IDEMPOTENCY_KEY = 255
_REMEMBERED_ANALYSES = 20_000
_QUEUED_ROWS = 4_000_000


class Ingest:
    def __init__(
        self, database: Database, poller: Poller, reader: UploadReader, settings: Settings
    ) -> None:
        self._poller, self._reader = poller, reader
        self._writer = Batcher(
            partial(commit, database),
            capacity=settings.max_queued_requests,
            patience=settings.database_timeout,
            # The bodies' budget cannot see how large a compressed one became.
            weight_capacity=_QUEUED_ROWS,
        )
        self._known: dict[tuple[Kind, str], Analysis] = {}

    @property
    def waiting(self) -> int:
        """The requests that are queued for the writer."""
        return self._writer.waiting

    async def add(
        self, kind: Kind, name: str, upload: Upload, idempotency_key: str | None = None
    ) -> Receipt:
        """Store and score the rows, all or none. It returns only after the commit."""
        if idempotency_key is not None:
            _check_key(idempotency_key)
        analysis = self._known.get((kind, name)) or await self._look_up(kind, name)
        while True:
            # What we remember may be of an analysis that was since deleted and made anew.
            try:
                prepare = partial(self._prepare, analysis, upload, idempotency_key)
                write = await self._reader.run(upload, prepare)
            except InvalidInput:
                current = await self._look_up(kind, name)
                if current.key == analysis.key:
                    raise
                analysis = current
                continue
            try:
                return await self._writer.submit(write, len(write.batch))
            except NotFound:
                analysis = await self._look_up(kind, name)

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

    def _prepare(self, analysis: Analysis, upload: Upload, idempotency_key: str | None) -> Write:
        engine = engine_for(analysis.kind, analysis.config)
        options = intake.ReadOptions.from_query(upload.query)
        batch = self._reader.batch(upload, engine, options)
        write = Write(analysis, engine, batch, options.skip_invalid)
        if batch.ids:
            write.id_digests = intake.id_digests(batch.ids)
            write.row_digests = intake.content_digests(engine, batch.columns).tolist()
        if idempotency_key is not None:
            write.key_digest = blake2b(idempotency_key.encode(), digest_size=16).digest()
            write.request_digest = upload.digest()
        return write


def _check_key(key: str) -> None:
    if not 0 < len(key) <= LONGEST_IDEMPOTENCY_KEY:
        rule = f"must have 1 to {LONGEST_IDEMPOTENCY_KEY} characters"
        raise InvalidInput(f"The Idempotency-Key {rule}.", [Problem(rule, "Idempotency-Key")])
