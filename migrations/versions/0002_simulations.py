"""Simulation jobs and their figures."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    id_type = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table(
        "simulations",
        sa.Column("id", id_type, primary_key=True),
        sa.Column("request", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("created_at", sa.Text, nullable=False),
        sa.Column("started_at", sa.Text),
        sa.Column("finished_at", sa.Text),
        sa.Column("passed", sa.Boolean),
        sa.Column("error", sa.Text),
        sa.Column("machine", sa.Text),
        sa.Column("lease", sa.Text),
        sa.Column("lease_ends", sa.Double),
        sa.Column("key_digest", sa.LargeBinary),
        sa.Column("request_digest", sa.LargeBinary),
    )
    op.create_table(
        "simulation_files",
        sa.Column("simulation", id_type, primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("packed", sa.LargeBinary, nullable=False),
    )
