"""The services of one serving process, and their start and stop."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from waitstream.server import clock
from waitstream.server.analyses.catalog import Catalog
from waitstream.server.analyses.copies import Copies
from waitstream.server.analyses.polling import Poller
from waitstream.server.notices.service import Notices
from waitstream.server.observations.service import Ingest
from waitstream.server.observations.uploads import UploadReader
from waitstream.server.simulations.jobs import Simulations
from waitstream.server.sources.service import Sources
from waitstream.server.tasks import TaskRunner
from waitstream.settings import Settings
from waitstream.store.database import Database
from waitstream.store.events.erasures import ERASE
from waitstream.store.events.head import UPKEEP
from waitstream.store.schema import migrate

if TYPE_CHECKING:
    from waitstream.server.events.service import EventService


class Services:
    """The database and the use cases of one process. Nothing connects before `running`."""

    def __init__(self, settings: Settings, *, migrated: bool = False) -> None:
        self.settings, self._migrated = settings, migrated
        self.database = Database(
            settings.database, settings.database_timeout, settings.id_cache_bytes
        )
        self.tasks = TaskRunner(self.database, settings.simulation_lease)
        self.sources = Sources(self.database, self.tasks, settings.sources)
        self.catalog = Catalog(self.database, self.tasks, settings.stalled_after, self.sources.vet)
        self.notices = Notices(self.database, settings, self.tasks)
        self.copies = Copies(self.database, self.catalog, self.tasks)
        self.simulations = Simulations(self.database, settings, self.tasks)
        self.poller = Poller(self.database)
        self.uploads = UploadReader(settings)
        self.ingest = Ingest(self.database, self.poller, self.uploads, settings)
        self._started_at = clock.microseconds()
        self._events: EventService | None = None
        self._loading = threading.Lock()
        self.tasks.register(UPKEEP, lambda task: self.events.upkeep.run(task))
        self.tasks.register(ERASE, lambda task: self.events.run_erasure(task))

    @property
    def events(self) -> "EventService":
        """Loaded on first use, so that a server with no events does without polars."""
        with self._loading:
            if self._events is None:
                from waitstream.server.events.service import EventService

                parts = self.database, self.tasks, self.uploads, self.settings
                self._events = EventService(*parts, self._started_at)
            return self._events

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Migrate on the way in, and finish every accepted write on the way out."""
        if not self._migrated:  # A worker that replaces another must start in an outage too.
            await asyncio.to_thread(migrate, self.database)
        try:
            async with self.tasks.running():
                yield
        finally:
            await self.ingest.close()
            if self._events is not None:
                await self._events.close()
            await self.poller.close()
            self.uploads.close()
            self.database.close()
