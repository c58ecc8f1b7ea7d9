"""A server whose thresholds are so low that a short test crosses them all."""

from tests.support.servers import Server
from waitstream.server.observations import service
from waitstream.store import sqlite
from waitstream.store.events import segments
from waitstream.store.ids import index


class SmallServer(Server):
    @staticmethod
    def prepare():
        """Small batches then flush, merge, checkpoint and take the large batches' way."""
        index.SMALLEST_RUN, index.TIERS = 16, (64, 256, 1024, 4096, 16384)
        segments.PAGE_RECORDS, segments.LARGEST_SEGMENT = 16, 2000
        service.LARGE_ROWS = 200
        sqlite.LOG_BYTES = 1 << 20
