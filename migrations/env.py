"""Alembic runs this inside the transaction that `waitstream.store.schema.migrate` holds.

A released migration is never edited: add the next one to `versions`.
"""

from alembic import context

from waitstream.store.schema import VERSION_TABLE

# Tools that import every module get here too, with no migration to run.
if hasattr(context, "config"):
    context.configure(
        connection=context.config.attributes["connection"],
        version_table=VERSION_TABLE,
        transactional_ddl=True,
    )
    context.run_migrations()
