"""One table of background tasks, in place of the simulations' leases and the list of purges."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    name_type = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table(
        "tasks",
        sa.Column("kind", name_type, primary_key=True),
        sa.Column("key", name_type, primary_key=True),
        sa.Column("due", sa.Double, nullable=False),
        sa.Column("due_again", sa.Double),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("machine", sa.Text),
        sa.Column("lease", sa.Text),
        sa.Column("lease_ends", sa.Double),
        sqlite_with_rowid=False,
    )
    op.create_index("tasks_by_due", "tasks", ["kind", "due", "key"])
    op.execute(
        "INSERT INTO tasks (kind, key, due, failures) "
        "SELECT 'simulation', id, 0, 0 FROM simulations WHERE status IN ('queued', 'running')"
    )
    op.execute(
        "INSERT INTO tasks (kind, key, due, failures) "
        "SELECT 'purge', CAST(subject AS TEXT), 0, 0 FROM deleted_subjects"
    )
    op.drop_table("deleted_subjects")
    for column in ("machine", "lease", "lease_ends"):
        op.drop_column("simulations", column)
