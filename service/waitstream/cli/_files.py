"""Opening a file that is named on the command line."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from waitstream.errors import InvalidInput
from waitstream.intake.wording import printable


@contextmanager
def opened(path: str) -> Iterator[IO[bytes]]:
    """The file, or a copy of what a pipe gives, since it is read more than once."""
    with ExitStack() as stack:
        try:
            stream = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            if path == "-" or not stream.seekable():
                copy = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(stream, copy)
                stream = copy
        except OSError as error:
            raise InvalidInput(f"Cannot read {printable(path)}: {error.strerror}.") from None
        yield stream
