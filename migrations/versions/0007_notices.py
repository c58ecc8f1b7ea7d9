"""Notices, webhooks and their deliveries, and what is kept of each analysis to make them."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def _keys(*names: str) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger, primary_key=True, autoincrement=False) for name in names]


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, nullable=False) for name in names]


def upgrade() -> None:
    name_type = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table("notices", *_keys("id"), *_texts("payload"))
    op.create_table(
        "webhooks",
        sa.Column("name", name_type, primary_key=True),
        *_texts("url", "types", "format", "secret", "created_at"),
        sa.Column("disabled", sa.Boolean, nullable=False),
        sa.Column("paused_until", sa.Double, nullable=False),
    )
    op.create_table(
        "deliveries",
        sa.Column("webhook", name_type, primary_key=True),
        *_keys("n"),
        *_texts("message_id", "payload", "status"),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("due", sa.Double),
        sa.Column("last_attempt_at", sa.Text),
        sa.Column("response_status", sa.Integer),
        sa.Column("error", sa.Text),
    )
    op.create_index("deliveries_by_due", "deliveries", ["webhook", "due", "n"])
    op.create_table("actions", *_keys("subject"), *_texts("action"))
    op.create_table(
        "activity",
        *_keys("subject"),
        sa.Column("received", sa.BigInteger, nullable=False),
        sa.Column("since", sa.BigInteger, nullable=False),
        sa.Column("announced", sa.Boolean, nullable=False),
    )
    op.execute(
        "INSERT INTO tasks (kind, key, due, failures) "
        "SELECT 'stalls', '', 0, 0 WHERE EXISTS (SELECT 1 FROM subjects)"
    )
