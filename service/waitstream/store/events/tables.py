"""The tables of events. A `subject` is an experiment's key, or negative for the log itself."""

from sqlalchemy import BigInteger, Column, Index, LargeBinary, Table, Text

from waitstream.store.tables import metadata


def _numbers(*names: str) -> list[Column[int]]:
    return [Column(name, BigInteger, nullable=False) for name in names]


log = Table(
    "event_log",
    metadata,
    Column("id", BigInteger, primary_key=True),
    *_numbers("last_arrival", "alive_at", "resumed_at", "erasures"),
    Column("busy_ids", LargeBinary, nullable=False),
    Column("erasure_secret", LargeBinary, nullable=False),
)
"""One row. Its lock puts all changes of the log in one order."""

segments = Table(
    "event_segments",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("first_page", BigInteger, primary_key=True),
    *_numbers("pages", "size", "oldest", "newest", "earliest", "latest"),
    Column("packed", LargeBinary, nullable=False),
    Index("event_segments_by_arrival", "subject", "newest"),
)

pages = Table(
    "event_pages",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("page", BigInteger, primary_key=True),
    Column("prefixes", LargeBinary, nullable=False),
    Column("packed", LargeBinary, nullable=False),
    Column("lines", LargeBinary, nullable=False),
)

queue = Table(
    "event_queue",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    *_numbers("stage", "behind", "size", "exposed_at", "key", "arrived"),
    Column("packed", LargeBinary, nullable=False),
)

names = Table(
    "event_names",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    *_numbers("count", "last_time"),
    Column("details", Text, nullable=False),
)

experiments = Table(
    "event_experiments",
    metadata,
    Column("subject", BigInteger, primary_key=True),
)

PER_ANALYSIS = (experiments, segments, pages, queue)
