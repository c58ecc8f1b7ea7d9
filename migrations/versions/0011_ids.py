"""Bring stored ids to today's spelling.

An event's id becomes unique within its name and experiment, and a row's id such as 7.0
becomes 7. The indexes that change are written as `recent_ids`, which later writes move into
runs.
"""

import json
import re
import struct
import unicodedata
from collections.abc import Mapping
from functools import cache
from hashlib import blake2b
from typing import Any

import numpy as np
import sqlalchemy as sa
import zstandard
from alembic import op

revision = "0011"
down_revision = "0010"

EVENTS = -1
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
WHOLE_DECIMAL = re.compile(r"(0|[1-9][0-9]*)\.0+")


def table(name: str, *columns: str) -> sa.TableClause:
    return sa.table(name, *map(sa.column, columns))


subjects = table("subjects", "key", "state")
chunks = table("chunks", "subject", "last_row", "packed")
pages = table("event_pages", "subject", "page", "packed", "lines")
recent_ids = table("recent_ids", "subject", "id_digest", "row_digest")
id_blocks = table("id_blocks", "subject", "position", "packed")
id_manifests = table("id_manifests", "subject", "recent", "runs")


def upgrade() -> None:
    connection = op.get_bind()
    qualify_event_ids(connection)
    indexed = set(connection.scalars(sa.select(id_manifests.c.subject)))
    for key in connection.scalars(sa.select(subjects.c.key)).all():
        own = subjects.c.key == key
        state = json.loads(connection.execute(sa.select(subjects.c.state).where(own)).scalar_one())
        if "feed" not in state and key not in indexed:
            continue
        feed = state.setdefault("feed", {})
        for gone in ("typed_ids", "changed_arms"):
            feed.pop(gone, None)
        if key in indexed and respell_row_ids(connection, key):
            feed["has_ids"] = True
        connection.execute(sa.update(subjects).where(own).values(state=json.dumps(state)))


def qualify_event_ids(connection: sa.Connection) -> None:
    log, size = pages.c.subject == EVENTS, 0
    if not (numbers := connection.scalars(sa.select(pages.c.page).where(log)).all()):
        return
    clear_index(connection, EVENTS)
    for number in numbers:
        own = log & (pages.c.page == number)
        packed, lines = connection.execute(
            sa.select(pages.c.packed, pages.c.lines).where(own)
        ).one()
        # An event is its key, anonymous key, name, experiment, two times and its identity.
        events = np.frombuffer(expand(packed), "<u8").reshape(-1, 8).copy()
        if not len(events):
            continue
        texts = [json.loads(line) for line in expand(lines).split(b"\n")]
        has_id = np.array([bool(each.get("id")) for each in texts])
        names = np.frombuffer(b"".join(of_name(each["event"]) for each in texts), "<u8")
        events[:, 6] ^= mix(names ^ events[:, 3]) * has_id
        connection.execute(sa.update(pages).where(own).values(packed=compress(events.tobytes())))
        known = events[events[:, 6:].any(axis=1)]
        contents = mix(known[:, 0]).view(np.int64).tolist()
        digests = (identity.tobytes() for identity in known[:, 6:])
        size += add_to_index(connection, EVENTS, dict(zip(digests, contents, strict=True)))
    connection.execute(sa.insert(id_manifests).values(subject=EVENTS, recent=size, runs=b""))


@cache
def of_name(name: str) -> bytes:
    words = unicodedata.normalize("NFKC", name.translate(INVISIBLE)).casefold().split()
    folded = "_".join(words).replace("-", "_").strip("_.,;:!?")
    return blake2b(folded.encode(), digest_size=8).digest()


def respell_row_ids(connection: sa.Connection, key: int) -> bool:
    """Whether any row has an id. One whose new spelling was counted too keeps its old one."""
    index, has_ids, of_subject = None, False, chunks.c.subject == key
    for last_row in connection.scalars(sa.select(chunks.c.last_row).where(of_subject)).all():
        own = of_subject & (chunks.c.last_row == last_row)
        data = expand(connection.execute(sa.select(chunks.c.packed).where(own)).scalar_one())
        end = 4 + int.from_bytes(data[:4], "little")
        size, layout, ids = json.loads(data[4:end])
        has_ids = has_ids or any(ids or ())
        old = {
            row: m for row, id in enumerate(ids or ()) if (m := WHOLE_DECIMAL.fullmatch(id or ""))
        }
        if not old:
            continue
        index = read_index(connection, key) if index is None else index
        for row, spelled in old.items():
            before, after = (blake2b(spelled[n].encode(), digest_size=16).digest() for n in (0, 1))
            if before in index and after not in index:
                index[after], ids[row] = index.pop(before), spelled[1]
        header = json.dumps([size, layout, ids]).encode()
        packed = compress(len(header).to_bytes(4, "little") + header + data[end:])
        connection.execute(sa.update(chunks).where(own).values(packed=packed))
    if index is not None:
        clear_index(connection, key)
        size = add_to_index(connection, key, index)
        connection.execute(sa.insert(id_manifests).values(subject=key, recent=size, runs=b""))
    return has_ids


def read_index(connection: sa.Connection, key: int) -> dict[bytes, int]:
    recent = sa.select(recent_ids.c.id_digest, recent_ids.c.row_digest)
    index = {bytes(d): v for d, v in connection.execute(recent.where(recent_ids.c.subject == key))}
    runs = connection.scalar(sa.select(id_manifests.c.runs).where(id_manifests.c.subject == key))
    for _, start, blocks, _, _ in struct.iter_unpack("<5q", runs or b""):
        own = (id_blocks.c.subject == key) & id_blocks.c.position.between(start + 1, start + blocks)
        entries = b"".join(connection.scalars(sa.select(id_blocks.c.packed).where(own)))
        for both, tail, value in struct.iter_unpack("<QQq", entries):
            index[struct.pack("<QQ", both ^ tail, tail)] = value
    return index


def clear_index(connection: sa.Connection, key: int) -> None:
    for part in (recent_ids, id_blocks, id_manifests):
        connection.execute(sa.delete(part).where(part.c.subject == key))


def add_to_index(connection: sa.Connection, key: int, entries: Mapping[bytes, int]) -> int:
    rows = [{"subject": key, "id_digest": d, "row_digest": value} for d, value in entries.items()]
    if rows:
        connection.execute(sa.insert(recent_ids), rows)
    return len(rows)


def mix(words: Any) -> Any:
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return words ^ words >> np.uint64(31)


def expand(blob: bytes) -> bytes:
    return zstandard.decompress(blob[1:]) if blob[0] else bytes(blob[1:])


def compress(data: bytes) -> bytes:
    return b"\1" + zstandard.ZstdCompressor(level=1, write_checksum=True).compress(data)
