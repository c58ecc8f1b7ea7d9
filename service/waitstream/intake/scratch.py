"""Temporary files for what a large request would otherwise hold in memory.

They have no name, so nothing of a request is left on disk after a crash.
"""

import io
import os
import pickle
import sys
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, ClassVar, Generic, TypeVar

from waitstream.errors import LimitExceeded

Item = TypeVar("Item")

IN_MEMORY = 8 << 20
"""A longer body goes to a file."""


class ScratchFile:
    """Bytes in a temporary file. Its readers share one position, so use one at a time."""

    _open: ClassVar[weakref.WeakSet["ScratchFile"]] = weakref.WeakSet()

    @classmethod
    def any_open(cls) -> bool:
        return bool(cls._open)

    def __init__(self, file: IO[bytes] | None = None) -> None:
        with _needing_room():
            self._file = file or tempfile.TemporaryFile("a+b")  # noqa: SIM115
        self._open.add(self)
        weakref.finalize(self, _close, self._file)

    def __len__(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def __getitem__(self, span: slice) -> bytes:
        start, end, _ = span.indices(len(self))
        with self.open() as file:
            file.seek(start)
            return file.read(end - start)

    def __reduce__(self) -> tuple[Any, ...]:
        """On Linux another process opens the same file, while this one keeps it. Else it copies."""
        if sys.platform != "linux":
            return _copied, (self[:],)
        return _reopened, (f"/proc/{os.getpid()}/fd/{self._file.fileno()}",)

    def open(self) -> IO[bytes]:
        os.lseek(self._file.fileno(), 0, os.SEEK_SET)
        return open(os.dup(self._file.fileno()), "rb")

    def write(self, data: bytes) -> None:
        with _needing_room():
            self._file.write(data)
            self._file.flush()


Content = bytes | ScratchFile


def open_content(content: Content) -> IO[bytes]:
    return io.BytesIO(content) if isinstance(content, bytes) else content.open()


class ContentWriter:
    """Gathers bytes in memory, and in a file once they are many."""

    def __init__(self) -> None:
        self._store: io.BytesIO | ScratchFile = io.BytesIO()

    def write(self, data: bytes) -> None:
        if isinstance(self._store, io.BytesIO) and self._store.tell() + len(data) > IN_MEMORY:
            data, self._store = self._store.getvalue() + data, ScratchFile()
        self._store.write(data)

    def content(self) -> Content:
        return self._store.getvalue() if isinstance(self._store, io.BytesIO) else self._store


class SpooledList(Generic[Item]):
    """A list of large items. The last is in memory, and the others are read back one at a time."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._last: list[Item] = []
        self._earlier: list[tuple[ScratchFile, slice]] = []
        for item in items:
            self.append(item)

    def __len__(self) -> int:
        return len(self._earlier) + len(self._last)

    def __iter__(self) -> Iterator[Item]:
        for file, span in self._earlier:
            yield pickle.loads(file[span])
        yield from self._last

    def append(self, item: Item) -> None:
        if self._last:
            file = self._earlier[0][0] if self._earlier else ScratchFile()
            start = len(file)
            file.write(pickle.dumps(self._last.pop()))
            self._earlier.append((file, slice(start, len(file))))
        self._last.append(item)


def _reopened(path: str) -> ScratchFile:
    return ScratchFile(open(path, "rb"))


def _copied(data: bytes) -> ScratchFile:
    (file := ScratchFile()).write(data)
    return file


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # After a failed write, closing tries it again.
        file.close()


@contextmanager
def _needing_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LimitExceeded(
            f"The server cannot keep so much in its temporary folder ({error.strerror}). "
            "Send the data in several requests."
        ) from None
