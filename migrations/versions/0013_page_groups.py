"""Give each page of a segment its group, and drop the `linked` flag from units' records."""

import numpy as np
import sqlalchemy as sa
import zstandard
from alembic import op

revision = "0013"
down_revision = "0012"

LINKED = 30
"""The flag's byte in a unit's record."""

segments = sa.table("event_segments", sa.column("pages"), sa.column("page_groups", sa.LargeBinary))
pages = sa.table("event_pages", *map(sa.column, ("subject", "page", "prefixes", "packed")))


def upgrade() -> None:
    connection = op.get_bind()
    column = sa.Column("page_groups", sa.LargeBinary, nullable=False, server_default="")
    op.add_column("event_segments", column)
    for count in connection.scalars(sa.select(segments.c.pages).distinct()).all():
        # Group 0 holds events of any name.
        mixed = sa.update(segments).values(page_groups=bytes(8 * count))
        connection.execute(mixed.where(segments.c.pages == count))

    of_units = sa.select(pages.c.subject, pages.c.page).where(pages.c.subject >= 0)
    for subject, page in connection.execute(of_units).all():
        own = (pages.c.subject == subject) & (pages.c.page == page)
        query = sa.select(pages.c.prefixes, pages.c.packed).where(own)
        prefixes, packed = connection.execute(query).one()
        if count := len(prefixes) // 4:
            data = zstandard.decompress(packed[1:]) if packed[0] else packed[1:]
            records = np.delete(np.frombuffer(data, np.uint8).reshape(count, -1), LINKED, axis=1)
            packed = zstandard.ZstdCompressor(1, write_checksum=True).compress(records.tobytes())
            connection.execute(sa.update(pages).where(own).values(packed=b"\1" + packed))
