"""The tables of streams and experiments, which are both called subjects here.

Every other table's key starts with the subject's, so they can all be sharded by it.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()

subjects = Table(
    "subjects",
    metadata,
    # Random, so that a subject is never taken for an earlier one of the same name.
    Column("key", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("kind", Text, nullable=False),
    Column("name", Text().with_variant(Text(collation="C"), "postgresql"), nullable=False),
    Column("created_at", Text, nullable=False),
    Column("closed", Boolean, nullable=False),
    # JSON as text: it keeps every digit, and the order of the arms.
    Column("config", Text, nullable=False),
    Column("state", Text, nullable=False),
    UniqueConstraint("kind", "name", name="subjects_by_name"),
)


def _per_subject(name: str, key: Column[Any], *values: str) -> Table:
    return Table(
        name,
        metadata,
        Column("subject", BigInteger, primary_key=True),
        key,
        *(Column(value, LargeBinary, nullable=False) for value in values),
    )


chunks = _per_subject("chunks", Column("last_row", BigInteger, primary_key=True), "packed")
"""The observations, in runs of consecutive rows."""

records = _per_subject("records", Column("top", Double, primary_key=True), "packed")
"""The records of the running max, in runs that are found by their greatest height."""

checkpoints = _per_subject("checkpoints", Column("at_row", BigInteger, primary_key=True), "packed")

seen_ids = Table(
    "seen_ids",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("id_digest", LargeBinary, primary_key=True),
    Column("row_digest", BigInteger, nullable=False),
)

answers = _per_subject(
    "answers", Column("key_digest", LargeBinary, primary_key=True), "request_digest", "packed"
)
"""The first answer to each idempotency key."""

PER_SUBJECT = (chunks, records, checkpoints, seen_ids, answers)

deleted_subjects = Table(
    "deleted_subjects", metadata, Column("subject", BigInteger, primary_key=True)
)
"""Subjects that are gone, and whose rows in the other tables are still being removed."""
