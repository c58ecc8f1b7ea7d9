"""Reading an analysis as it stands now. Readers who wait at the same time share one query."""

from contextlib import suppress
from hashlib import blake2b
from typing import NamedTuple

from waitstream.server.analyses.states import check_id, describe, not_found, to_json
from waitstream.server.batcher import Batcher
from waitstream.server.errors import NotFound
from waitstream.store import analyses
from waitstream.store.analyses import Analysis, Kind
from waitstream.store.database import Database

_MOST_WAITING = 100_000
_REMEMBERED_BYTES = 16 << 20


class Rendered(NamedTuple):
    """A state as JSON, with its ETag."""

    body: bytes
    etag: str


class Poller:
    """Reads current states, with one query for all the requests that are waiting."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._reads = Batcher(self._read, capacity=_MOST_WAITING, patience=database.timeout)
        self._rendered: dict[int, tuple[Analysis, Rendered]] = {}
        self._rendered_bytes = 0

    async def analysis(self, kind: Kind, name: str) -> Analysis:
        check_id(name)
        return await self._reads.submit((kind, name))

    async def state(self, kind: Kind, name: str) -> Rendered:
        """The database is always asked. Only the rendering of an unchanged row is reused."""
        analysis = await self.analysis(kind, name)
        known = self._rendered.get(analysis.key)
        if known is not None and known[0] == analysis:
            return known[1]
        body = to_json(describe(analysis))
        rendered = Rendered(body, f'"{blake2b(body, digest_size=12).hexdigest()}"')
        if self._rendered_bytes > _REMEMBERED_BYTES:
            self._rendered, self._rendered_bytes = {}, 0
        self._rendered[analysis.key] = analysis, rendered
        self._rendered_bytes += len(body) + len(analysis.state)
        return rendered

    async def ping(self) -> None:
        """Raise unless the database answers."""
        with suppress(NotFound):
            await self._reads.submit(("stream", ""))

    async def close(self) -> None:
        await self._reads.close()

    def _read(self, names: list[tuple[Kind, str]]) -> list[Analysis | Exception]:
        with self._database.read() as connection:
            found = analyses.find_many(connection, set(names))
        return [found.get(name) or not_found(*name) for name in names]
