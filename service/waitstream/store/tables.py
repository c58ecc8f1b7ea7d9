"""The tables of streams and experiments, which are both called analyses here.

Every other table's key starts with the analysis's, so they can all be sharded by it.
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

analyses = Table(
    "subjects",
    metadata,
    # Random, so that an analysis is never taken for an earlier one of the same name.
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


def _per_analysis(name: str, key: Column[Any], *values: str) -> Table:
    return Table(
        name,
        metadata,
        Column("subject", BigInteger, primary_key=True),
        key,
        *(Column(value, LargeBinary, nullable=False) for value in values),
    )


chunks = _per_analysis("chunks", Column("last_row", BigInteger, primary_key=True), "packed")
"""The observations, in runs of consecutive rows."""

records = _per_analysis("records", Column("top", Double, primary_key=True), "packed")
"""The records of the running max, in runs that are found by their greatest height."""

checkpoints = _per_analysis("checkpoints", Column("at_row", BigInteger, primary_key=True), "packed")

recent_ids = Table(
    "recent_ids",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("id_digest", LargeBinary, primary_key=True),
    Column("row_digest", BigInteger, nullable=False),
)
"""The ids that are not yet in a run. This and the next two are the id index of `store.ids`."""

id_blocks = _per_analysis("id_blocks", Column("position", BigInteger, primary_key=True), "packed")

id_manifests = Table(
    "id_manifests",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("recent", BigInteger, nullable=False),
    Column("runs", LargeBinary, nullable=False),
)

answers = _per_analysis(
    "answers", Column("key_digest", LargeBinary, primary_key=True), "request_digest", "packed"
)
"""The first answer to each idempotency key."""

actions = Table(
    "actions",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("action", Text, nullable=False),
)
"""The action of each recommendation, apart from its state, so that lists can filter and count."""

activity = Table(
    "activity",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("received", BigInteger, nullable=False),
    Column("since", BigInteger, nullable=False),
    Column("announced", Boolean, nullable=False),
)

snapshots = Table(
    "snapshots",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("state", Text, nullable=False),
)
"""The state at which a migration changed an analysis's formulas. `verify` replays from there."""

PER_ANALYSIS = (
    snapshots,
    actions,
    activity,
    chunks,
    records,
    checkpoints,
    recent_ids,
    id_blocks,
    id_manifests,
    answers,
)
