"""Saved metrics."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    name = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table(
        "saved_metrics",
        sa.Column("name", name, primary_key=True),
        sa.Column("definition", sa.Text, nullable=False),
        sa.Column("updated_at", sa.Text, nullable=False),
    )
