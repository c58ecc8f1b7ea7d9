"""Events as `send` posts them: cut into batches, of which a journal is kept."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path

import orjson
import polars as pl

from waitstream.events import frames
from waitstream.events.identity import as_sent
from waitstream.intake.events import AS_NUMBER

_MOST_CELLS = 1_000_000
_JOURNAL_SECONDS = 24 * 3600
_OWN_FIELDS = (*frames.TEXT_COLUMNS, "time", "properties")


def batches(parts: Iterable[pl.DataFrame], size: int) -> Iterator[tuple[int, bytes]]:
    """The number of events and the body of each request."""
    for events in parts:
        for batch in events.iter_slices(max(1, min(size, _MOST_CELLS // events.width))):
            yield len(batch), body(batch)


def body(events: pl.DataFrame) -> bytes:
    columns = {name: events[name].to_list() for name in frames.TEXT_COLUMNS}
    columns["time"] = events["written"].to_list()
    nested = []
    for column in frames.property_columns(events.columns):
        cells = as_sent(events, column).alias(column.removeprefix(frames.PROPERTY))
        if cells.name in _OWN_FIELDS:
            nested.append(cells)
        elif cells.null_count() < len(cells):
            columns[cells.name] = cells.to_list()
        # Only the whole source shows what 1.234 means, and the text must arrive unchanged.
        if (number := frames.number_column(column)) in events:
            columns[cells.name + AS_NUMBER] = events[number].to_list()
    if nested:
        columns["properties"] = pl.DataFrame(nested).to_dicts()
    return orjson.dumps({"columns": columns})


class Journal:
    """Which batches of an unfinished `send` the server has, kept in the user's cache folder.

    A batch is known by a digest of it and of all before it, so a changed source is sent again from
    its first change on. Losing the journal only costs time.
    """

    def __init__(self, *target: object) -> None:
        self._digest, self._stored = blake2b(repr(target).encode(), digest_size=16), set[str]()
        cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        self._file = cache / "waitstream" / f"send-{self._digest.hexdigest()}"
        with suppress(OSError, ValueError):
            if time.time() - self._file.stat().st_mtime < _JOURNAL_SECONDS:
                self._stored = set(self._file.read_text().split())

    def has(self, body: bytes) -> bool:
        """Ask about each batch in turn."""
        self._digest.update(body)
        return self._digest.hexdigest() in self._stored

    def note_stored(self) -> None:
        """The server has the batch that was last asked about."""
        with suppress(OSError):
            self._file.parent.mkdir(0o700, parents=True, exist_ok=True)
            with self._file.open("a") as file:
                print(self._digest.hexdigest(), file=file)

    def discard(self) -> None:
        self._stored.clear()
        with suppress(OSError):
            self._file.unlink()
