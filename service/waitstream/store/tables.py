"""Every table. Streams and experiments are both called analyses here.

A `subject` is an analysis's key, or negative for the event log. It leads the primary key of each
table that has it, so they can all be sharded by it.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()

_NAME = Text().with_variant(Text(collation="C"), "postgresql")
"""Text that sorts alike in both databases."""

analyses = Table(
    "subjects",
    metadata,
    # Random, so that an analysis is never taken for an earlier one of the same name.
    Column("key", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("kind", Text, nullable=False),
    Column("name", _NAME, nullable=False),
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
    Column("action", Text, primary_key=True),
)
"""The actions of each recommendation and of its arms, so that lists can filter and count."""

labels = Table(
    "labels",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("words", "owner", "tags")),
)
"""Each description, apart from its state and without letter case, so that lists can search it."""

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


def _numbers(*names: str) -> list[Column[int]]:
    return [Column(name, BigInteger, nullable=False) for name in names]


event_log = Table(
    "event_log",
    metadata,
    Column("id", BigInteger, primary_key=True),
    *_numbers("last_arrival", "alive_at", "resumed_at", "erasures"),
    Column("busy_ids", LargeBinary, nullable=False),
    Column("erasure_secret", LargeBinary, nullable=False),
)
"""One row. Its lock puts all changes of the log in one order."""

event_segments = Table(
    "event_segments",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("first_page", BigInteger, primary_key=True),
    *_numbers("pages", "size", "oldest", "newest", "earliest", "latest"),
    Column("packed", LargeBinary, nullable=False),
    Column("page_groups", LargeBinary, nullable=False),
    Index("event_segments_by_arrival", "subject", "newest"),
)

event_pages = Table(
    "event_pages",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("page", BigInteger, primary_key=True),
    Column("prefixes", LargeBinary, nullable=False),
    Column("packed", LargeBinary, nullable=False),
    Column("lines", LargeBinary, nullable=False),
)

event_queue = Table(
    "event_queue",
    metadata,
    Column("subject", BigInteger, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    *_numbers("stage", "behind", "size", "exposed_at", "key", "arrived"),
    Column("packed", LargeBinary, nullable=False),
)

event_names = Table(
    "event_names",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    *_numbers("count", "last_time"),
    Column("details", Text, nullable=False),
)

event_experiments = Table(
    "event_experiments",
    metadata,
    Column("subject", BigInteger, primary_key=True),
)


erasures = Table(
    "erasures",
    metadata,
    Column("id", Text, primary_key=True),
    *_numbers("units", "units_done", "events", "rows"),
    Column("pending", LargeBinary),
)
"""`pending` has the ids until they are gone from everything else."""

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("digest", LargeBinary, nullable=False),
    Column("name", Text, nullable=False),
    Column("scope", Text, nullable=False),
    Column("created_at", Text, nullable=False),
    Column("revoked_at", Text),
)


tasks = Table(
    "tasks",
    metadata,
    Column("kind", _NAME, primary_key=True),
    Column("key", _NAME, primary_key=True),
    Column("due", Double, nullable=False),
    # The earliest time for which it was scheduled since its present run began.
    Column("due_again", Double),
    Column("failures", Integer, nullable=False),
    Column("machine", Text),
    Column("lease", Text),
    Column("lease_ends", Double),
    Index("tasks_by_due", "kind", "due", "key"),
)


# Old jobs are removed, so this table stays too small to need an index.
simulations = Table(
    "simulations",
    metadata,
    Column("id", _NAME, primary_key=True),
    Column("request", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("created_at", Text, nullable=False),
    Column("started_at", Text),
    Column("finished_at", Text),
    Column("passed", Boolean),
    Column("error", Text),
    Column("key_digest", LargeBinary),
    Column("request_digest", LargeBinary),
)

simulation_files = Table(
    "simulation_files",
    metadata,
    Column("simulation", _NAME, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("packed", LargeBinary, nullable=False),
)


notices = Table(
    "notices",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("payload", Text, nullable=False),
)


webhooks = Table(
    "webhooks",
    metadata,
    Column("name", _NAME, primary_key=True),
    *(
        Column(name, Text, nullable=False)
        for name in ("url", "types", "format", "secret", "created_at")
    ),
    Column("disabled", Boolean, nullable=False),
    Column("paused_until", Double, nullable=False),
)


deliveries = Table(
    "deliveries",
    metadata,
    Column("webhook", _NAME, primary_key=True),
    Column("n", BigInteger, primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("message_id", "payload", "status")),
    Column("attempts", Integer, nullable=False),
    Column("due", Double),
    Column("last_attempt_at", Text),
    Column("response_status", Integer),
    Column("error", Text),
    Index("deliveries_by_due", "webhook", "due", "n"),
)


saved_metrics = Table(
    "saved_metrics",
    metadata,
    Column("name", _NAME, primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("definition", "updated_at")),
)


PER_ANALYSIS = (
    snapshots,
    actions,
    labels,
    activity,
    chunks,
    records,
    checkpoints,
    recent_ids,
    id_blocks,
    id_manifests,
    answers,
    event_experiments,
    event_segments,
    event_pages,
    event_queue,
)
