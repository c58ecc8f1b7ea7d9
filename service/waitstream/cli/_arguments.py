"""Reading what the command line names: files, JSON and schedules."""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from waitstream.errors import InvalidConfig, InvalidInput


@contextmanager
def opened(path: str) -> Iterator[IO[bytes]]:
    """The file, or a copy of what a pipe gives, since it is read more than once."""
    from waitstream.intake.wording import printable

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


def parsed_json(text: str | bytes, what: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidConfig(f"{what} is not valid JSON: {error}.") from None


def schedule_config(text: str) -> Any:
    """The value of --schedule, which is a kind or JSON."""
    return parsed_json(text, "--schedule") if "{" in text else {"kind": text}
