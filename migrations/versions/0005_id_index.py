"""The id index in sorted runs.

The ids that are stored already stay where they are, as recent ones, and later writes move them into
runs. Their table gets a new name, so that a server of the old release fails instead of taking the
ids in runs for new ones.
"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.rename_table("seen_ids", "recent_ids")
    op.create_table(
        "id_manifests",
        sa.Column("subject", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("recent", sa.BigInteger, nullable=False),
        sa.Column("runs", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "id_blocks",
        sa.Column("subject", sa.BigInteger, primary_key=True),
        sa.Column("position", sa.BigInteger, primary_key=True),
        sa.Column("packed", sa.LargeBinary, nullable=False),
    )
    counts = "SELECT subject, count(*), :runs FROM recent_ids GROUP BY subject"
    no_runs = sa.bindparam("runs", b"", sa.LargeBinary)
    op.execute(sa.text(f"INSERT INTO id_manifests {counts}").bindparams(no_runs))
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE id_manifests SET (fillfactor = 50)")
        # Digests do not compress, and a block is quickest to read from its own row.
        op.execute("ALTER TABLE id_blocks ALTER COLUMN packed SET STORAGE EXTERNAL")
        op.execute("ALTER TABLE id_blocks SET (toast_tuple_target = 8160)")
