"""The id index: for each owner, an exact map from 16-byte digests to 8-byte values.

A table row for each id would cost ten times as much as all the rest of an observation. So only an
owner's latest few ids are rows. The others are in runs: sorted arrays, stored in small blocks and
merged as they accumulate, as in a log-structured merge tree. Each run has a Bloom filter, so that
a new id seldom costs a read.

Everything is in the database and changes in the caller's transaction. A process keeps only filters,
which never change, so no rollback, crash or other replica can make its memory wrong.
"""

from waitstream.store.ids.index import IdIndex, OpenIndexes
from waitstream.store.ids.runs import DIGEST, Digests, Found

__all__ = ["DIGEST", "Digests", "Found", "IdIndex", "OpenIndexes"]
