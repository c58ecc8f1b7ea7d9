"""The event log, and the units and queues of the experiments that it feeds."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def _keys(*names: str) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger, primary_key=True, autoincrement=False) for name in names]


def _numbers(*names: str) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger, nullable=False) for name in names]


def _bytes(*names: str) -> list[sa.Column[bytes]]:
    return [sa.Column(name, sa.LargeBinary, nullable=False) for name in names]


def upgrade() -> None:
    op.create_table(
        "event_log",
        *_keys("id"),
        *_numbers("last_arrival", "alive_at", "resumed_at", "erasures"),
        *_bytes("busy_ids", "erasure_secret"),
    )
    op.create_table(
        "event_segments",
        *_keys("subject", "first_page"),
        *_numbers("pages", "size", "oldest", "newest", "earliest", "latest"),
        *_bytes("packed"),
    )
    op.create_index("event_segments_by_arrival", "event_segments", ["subject", "newest"])
    op.create_table(
        "event_pages", *_keys("subject", "page"), *_bytes("prefixes", "packed", "lines")
    )
    op.create_table(
        "event_queue",
        *_keys("subject", "number"),
        *_numbers("stage", "behind", "size", "exposed_at", "key", "arrived"),
        *_bytes("packed"),
    )
    op.create_table(
        "event_names",
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        *_numbers("count", "last_time"),
        sa.Column("details", sa.Text, nullable=False),
    )
    op.create_table("event_experiments", *_keys("subject"))
    if op.get_bind().dialect.name == "postgresql":
        # Compressing these again would only cost time.
        for table, column in (
            ("event_log", "busy_ids"),
            ("event_segments", "packed"),
            ("event_pages", "prefixes"),
            ("event_pages", "packed"),
            ("event_pages", "lines"),
            ("event_queue", "packed"),
        ):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN {column} SET STORAGE EXTERNAL")
