"""Units in files, so that memory does not grow with their number."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pyarrow as pa

from waitstream.sources import engines


class _SpooledFile(NamedTuple):
    path: Path
    first: int
    last: int


class UnitSpool:
    """`parts` are in order of exposure, and the names of their files start with `stem`."""

    def __init__(self, stem: Path, parts: Iterable[pl.DataFrame]) -> None:
        self._files: list[_SpooledFile] = []
        for number, units in enumerate(filter(len, parts)):
            path, times = Path(f"{stem}-{number}.arrow"), units["exposed_at"]
            units.rechunk().write_ipc(path, record_batch_size=len(units))
            self._files.append(_SpooledFile(path, times[0], times[-1]))

    @property
    def borders(self) -> list[int]:
        """The last exposure in each file."""
        return [file.last for file in self._files]

    def between(self, after: int, through: int = 2**62) -> Iterator[pl.DataFrame]:
        """In parts, the units whose first exposure is after one time and not after another."""
        for path, first, last in self._files:
            if first <= through and last > after:
                # From a mapped file, only the columns that are used are read.
                units = pl.DataFrame(pa.ipc.open_file(pa.memory_map(str(path))).read_all())
                start, end = units["exposed_at"].to_numpy().searchsorted([after, through], "right")
                if start < end:
                    yield units[start:end]


def by_moment(parts: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Rows in order of exposure, in large parts, with those of one moment together."""
    held: list[pl.DataFrame] = []
    for rows in parts:
        is_enough = sum(map(len, held)) + len(rows) >= engines.BATCH_ROWS
        if is_enough and (cut := rows["exposed_at"].search_sorted(rows["exposed_at"][-1], "left")):
            yield pl.concat([*held, rows[:cut]], rechunk=True)
            held, rows = [], rows[cut:]
        held.append(rows)
    if held:
        yield pl.concat(held, rechunk=True)
