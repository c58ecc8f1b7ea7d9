"""Erasures as tasks, and what lists search: descriptions, and the action of each arm too."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    counts = ("units", "units_done", "events", "rows")
    op.create_table(
        "erasures",
        sa.Column("id", sa.Text, primary_key=True),
        *(sa.Column(name, sa.BigInteger, nullable=False) for name in counts),
        sa.Column("pending", sa.LargeBinary),
    )
    op.create_table(
        "labels",
        sa.Column("subject", sa.BigInteger, primary_key=True, autoincrement=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("words", "owner", "tags")),
    )
    op.drop_table("actions")
    actions = op.create_table(
        "actions",
        sa.Column("subject", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("action", sa.Text, primary_key=True),
    )
    rows = []
    for key, state in op.get_bind().execute(sa.text("SELECT key, state FROM subjects")):
        if advice := json.loads(state).get("recommendation"):
            own = {advice["action"], *advice["arms"].values()}
            rows += [{"subject": key, "action": action} for action in own]
    op.bulk_insert(actions, rows)
