"""Reading back what is stored under an analysis.

Inside one `Database.read()`, all of it agrees with the analysis's state as read there.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, bindparam, select, update

from waitstream.analysis.engines.history import Checkpoint
from waitstream.stats.fields import Floats, Ints
from waitstream.store import analyses, bulk, codec, tables, tasks
from waitstream.store.codec import Rows
from waitstream.store.errors import RowsMissing
from waitstream.store.tables import chunks, records

_ROWS_PER_QUERY = 10_000
_CHUNKS_AT_ONCE = 20
_ROWS_PER_FETCH = 200

_CHUNKS_AFTER = (
    select(chunks.c.last_row, chunks.c.packed)
    .where(chunks.c.subject == bindparam("key"), chunks.c.last_row > bindparam("after"))
    .order_by(chunks.c.last_row)
)
_RUN_THAT_REACHES = (
    select(records.c.packed)
    .where(records.c.subject == bindparam("key"), records.c.top >= bindparam("height"))
    .order_by(records.c.top)
    .limit(1)
)


def next_rows(connection: Connection, key: int, after: int, through: int) -> Rows:
    """Some of the observations `after` + 1 to `through`, from the first of them on."""
    place = {"key": key, "after": after}
    near = chunks.c.last_row <= min(through, after + _ROWS_PER_QUERY)
    found = (
        connection.execute(_CHUNKS_AFTER.where(near), place).all()
        or connection.execute(_CHUNKS_AFTER.limit(1), place).all()
    )
    parts = []
    for last_row, packed in found:
        rows = codec.unpack_rows(packed)
        before = last_row - len(rows)
        if before > after:
            break
        whole = before == after and last_row <= through
        parts.append(rows if whole else rows[after - before : through - before])
        after = last_row
    if not parts:
        raise RowsMissing(f"Row {after + 1:,} is not in the database.")
    return codec.join_rows(parts)


def rows_between(connection: Connection, key: int, after: int, through: int) -> Iterator[Rows]:
    """The observations `after` + 1 to `through`, in the order scored, in parts of bounded size."""
    while after < through:
        rows = next_rows(connection, key, after, through)
        after += len(rows)
        yield rows


def first_times(connection: Connection, key: int, heights: Sequence[float]) -> list[int | None]:
    """For each height, the time of the first record that is at least as high, or None."""
    found: dict[float, int] = {}
    times: Ints = np.empty(0, np.int64)
    tops: Floats = np.empty(0)
    for height in sorted(map(float, heights)):
        if not len(tops) or height > tops[-1]:
            packed = connection.scalar(_RUN_THAT_REACHES, {"key": key, "height": height})
            if packed is None:
                break
            times, tops = codec.unpack_records(packed)
        found[height] = int(times[tops.searchsorted(height)])
    return [found.get(height) for height in heights]


def checkpoints_at(
    connection: Connection, key: int, rows: Sequence[int], offset: int = 0
) -> list[Checkpoint]:
    """Those of the checkpoints at `rows` that exist, in order."""
    wanted = [(key, offset + int(row)) for row in rows]
    found = bulk.find(connection, tables.checkpoints, wanted, by=("subject", "at_row"))
    return sorted(Checkpoint(row - offset, packed) for _, row, packed in found)


def chunks_with_ids(
    connection: Connection, key: int, after: int, blank: Callable[[Rows], Rows]
) -> tuple[list[int], int | None]:
    """Search some chunks: the last rows of those that `blank` changes, and the next `after`."""
    found = connection.execute(_CHUNKS_AFTER.limit(_CHUNKS_AT_ONCE), {"key": key, "after": after})
    unpacked = [(last_row, codec.unpack_rows(packed)) for last_row, packed in found.all()]
    changed = [last_row for last_row, rows in unpacked if blank(rows) is not rows]
    return changed, unpacked[-1][0] if unpacked else None


def blank_ids(
    connection: Connection, key: int, last_row: int, blank: Callable[[Rows], Rows]
) -> int:
    """Take ids off one chunk of a locked analysis. Gives the number of rows that lost one."""
    own = {"subject": key, "last_row": last_row}
    if (packed := connection.scalar(select(chunks.c.packed).filter_by(**own))) is None:
        return 0
    after = blank(before := codec.unpack_rows(packed))
    connection.execute(update(chunks).filter_by(**own).values(packed=codec.pack_rows(after)))
    return (after.ids or []).count(None) - (before.ids or []).count(None)


def packed_rows(
    connection: Connection, table: Table, key: int, span: range | None = None
) -> Iterator[Any]:
    """An analysis's pairs of position and packed bytes, in order."""
    position = table.primary_key.columns[1]
    query = select(position, table.c.packed).where(table.c.subject == key).order_by(position)
    if span is not None:
        query = query.where(position.between(span.start, span.stop - 1))
    with connection.execute(query.execution_options(yield_per=_ROWS_PER_FETCH)) as found:
        yield from found


def snapshot(connection: Connection, key: int) -> str | None:
    query = select(tables.snapshots.c.state).where(tables.snapshots.c.subject == key)
    return connection.execute(query).scalar_one_or_none()


def set_snapshot(connection: Connection, key: int, state: str) -> None:
    connection.execute(update(tables.snapshots).filter_by(subject=key).values(state=state))


def orphans(connection: Connection) -> list[int]:
    """Keys that have observations but no analysis, and were not deleted."""
    known = set(connection.scalars(select(tables.analyses.c.key)))
    known.update(map(int, tasks.keys_of(connection, analyses.PURGE)))
    owner = tables.chunks.c.subject
    return sorted(set(connection.scalars(select(owner).distinct())) - known)
