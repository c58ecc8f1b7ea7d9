"""Streams and experiments, and all that is stored under them."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _subject() -> sa.Column[int]:
    return sa.Column("subject", sa.BigInteger, primary_key=True, autoincrement=False)


def _bytes(name: str) -> sa.Column[bytes]:
    return sa.Column(name, sa.LargeBinary, nullable=False)


def upgrade() -> None:
    key_type = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    name_type = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table(
        "subjects",
        sa.Column("key", key_type, primary_key=True, autoincrement=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("name", name_type, nullable=False),
        sa.Column("created_at", sa.Text, nullable=False),
        sa.Column("closed", sa.Boolean, nullable=False),
        sa.Column("config", sa.Text, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.UniqueConstraint("kind", "name", name="subjects_by_name"),
    )
    op.create_table(
        "chunks",
        _subject(),
        sa.Column("last_row", sa.BigInteger, primary_key=True),
        _bytes("packed"),
    )
    op.create_table(
        "records", _subject(), sa.Column("top", sa.Double, primary_key=True), _bytes("packed")
    )
    op.create_table(
        "checkpoints",
        _subject(),
        sa.Column("at_row", sa.BigInteger, primary_key=True),
        _bytes("packed"),
    )
    op.create_table(
        "seen_ids",
        _subject(),
        sa.Column("id_digest", sa.LargeBinary, primary_key=True),
        sa.Column("row_digest", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "answers",
        _subject(),
        sa.Column("key_digest", sa.LargeBinary, primary_key=True),
        _bytes("request_digest"),
        _bytes("packed"),
    )
    op.create_table("deleted_subjects", _subject())
    if op.get_bind().dialect.name == "postgresql":
        # Room for a new state on the same page spares the indexes.
        op.execute("ALTER TABLE subjects SET (fillfactor = 50)")
        # Compressing these again would only cost time.
        for table in ("chunks", "records", "checkpoints", "answers"):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN packed SET STORAGE EXTERNAL")
