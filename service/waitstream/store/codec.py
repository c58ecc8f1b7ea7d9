"""The stored form of observations and records. Every later release must still read it.

A blob starts with a byte that names its format: 0 is the bytes as they are, 1 is a zstd frame,
and 2 is the length and the name of another blob, then a zstd frame with that one as its dictionary.
A chunk is the length of a JSON header, the header, then each numeric column, little-endian.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
import zstandard
from numpy.typing import NDArray

from waitstream.stats.fields import Columns, Floats, Ints, row_count, take
from waitstream.store.errors import UnusableDatabase

_PLAIN, _ZSTD, _DIFFERENCE = b"\0", b"\1", b"\2"
WORTH_COMPRESSING = 512

_thread = threading.local()

RowIds = Sequence[str | None]


@dataclass(frozen=True, slots=True)
class Rows:
    """Consecutive observations. `ids` is None if none of them has one."""

    columns: Columns
    ids: RowIds | None = None

    def __len__(self) -> int:
        return row_count(self.columns)

    def __getitem__(self, span: slice) -> "Rows":
        return Rows(take(self.columns, span), None if self.ids is None else self.ids[span])


def join_rows(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    columns = {name: np.concatenate([p.columns[name] for p in parts]) for name in parts[0].columns}
    if all(part.ids is None for part in parts):
        return Rows(columns)
    ids = [id for part in parts for id in ([None] * len(part) if part.ids is None else part.ids)]
    return Rows(columns, ids)


def compress(data: bytes) -> bytes:
    if len(data) < WORTH_COMPRESSING:
        return _PLAIN + data
    if not hasattr(_thread, "compressor"):
        _thread.compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
    frame: bytes = _thread.compressor.compress(data)
    return _ZSTD + frame


def expand(blob: bytes) -> bytes:
    if blob[:1] == _PLAIN:
        return blob[1:]
    if blob[:1] == _ZSTD:
        if not hasattr(_thread, "decompressor"):
            _thread.decompressor = zstandard.ZstdDecompressor()
        data: bytes = _thread.decompressor.decompress(memoryview(blob)[1:])
        return data
    raise UnusableDatabase("Stored data is in an unknown format: damaged, or of a newer release.")


def pack_difference(data: bytes, base_name: bytes, base: bytes) -> bytes:
    compressor = zstandard.ZstdCompressor(3, _as_dictionary(base), write_checksum=True)
    return start_of_difference(base_name) + compressor.compress(data)


def start_of_difference(base_name: bytes) -> bytes:
    return b"".join([_DIFFERENCE, bytes([len(base_name)]), base_name])


def base_of(blob: bytes) -> bytes | None:
    """The name of the blob from which this one is a difference, if it is one."""
    return blob[2 : 2 + blob[1]] if blob[:1] == _DIFFERENCE else None


def unpack_difference(blob: bytes, base: bytes) -> bytes:
    return zstandard.ZstdDecompressor(_as_dictionary(base)).decompress(blob[2 + blob[1] :])


def _as_dictionary(base: bytes) -> zstandard.ZstdCompressionDict:
    return zstandard.ZstdCompressionDict(base, dict_type=zstandard.DICT_TYPE_RAWCONTENT)


def pack_rows(rows: Rows) -> bytes:
    layout: dict[str, Any] = {}
    arrays = []
    for name, values in rows.columns.items():
        if values.dtype.hasobject:
            layout[name] = values.tolist()
        else:
            layout[name] = stored = "<" + values.dtype.str[1:]
            arrays.append(values.astype(stored, copy=False).tobytes())
    header = orjson.dumps([len(rows), layout, None if rows.ids is None else list(rows.ids)])
    return compress(b"".join([len(header).to_bytes(4, "little"), header, *arrays]))


def unpack_rows(blob: bytes) -> Rows:
    data = expand(blob)
    offset = 4 + int.from_bytes(data[:4], "little")
    count, layout, ids = orjson.loads(data[4:offset])
    columns: dict[str, NDArray[Any]] = {}
    for name, stored in layout.items():
        if isinstance(stored, list):
            columns[name] = np.fromiter(map(tuple, stored), object, count)
        else:
            values = np.frombuffer(data, stored, count, offset)
            columns[name] = values.astype(values.dtype.newbyteorder("="))
            offset += values.nbytes
    return Rows(columns, ids)


def pack_records(times: Sequence[int] | Ints, heights: Sequence[float] | Floats) -> bytes:
    return _PLAIN + np.asarray(times, "<i8").tobytes() + np.asarray(heights, "<f8").tobytes()


def unpack_records(blob: bytes) -> tuple[Ints, Floats]:
    data = expand(blob)
    middle = len(data) // 2
    return np.frombuffer(data[:middle], "<i8"), np.frombuffer(data[middle:], "<f8")
