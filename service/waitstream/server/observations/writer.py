"""The queues in which a process's writes wait for their commit."""

from collections import Counter
from functools import partial

from waitstream.server.batcher import Batcher
from waitstream.server.observations.commit import (
    Outcome,
    Receipt,
    Write,
    commit,
    commit_optimistically,
)
from waitstream.settings import Settings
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
