"""Decode a request's Parquet, Arrow or xlsx in a process of its own.

A few bytes of these formats can claim terabytes, and their native decoders abort when memory runs
out. No look at the metadata rules that out, since it can lie. So the decoder runs where it has
limits on memory (on Linux) and time, and where its end harms no other request.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from waitstream.core.errors import LimitExceeded
from waitstream.intake.chunks import Chunk
from waitstream.intake.formats.binary import NAMES
from waitstream.intake.limits import MEBIBYTE, Limits

_MOST_AT_ONCE = 2
_SMALL_ANSWER = 8 * MEBIBYTE
"""Starting a decoder takes far longer than a small file does, so it is kept for the next."""
_SETTINGS = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}


class _Decoder:
    """A process that runs `decoder.py`. It ends when its input closes, so never outlives us."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "waitstream.intake.formats.decoder"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # A panic's text may quote the data.
            env=os.environ | _SETTINGS | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            # Ctrl-C on the server's terminal must let a request in flight finish.
            start_new_session=True,
        )
        if self.ask(None) is None:
            self.close()
            raise RuntimeError(f"The decoder did not start. Try: {self._process.args!r}")

    def ask(self, request: Any) -> list[bytes] | None:
        """The answer, or None if the process has ended."""
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            return list(pickle.load(self._process.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def close(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


_running = threading.BoundedSemaphore(_MOST_AT_ONCE)
_idle: list[_Decoder] = []


def isolated_chunks(
    data: bytes, kind: str, sheet: str | None, wanted: Collection[str], limits: Limits
) -> list[Chunk]:
    with _running:
        decoder = _take_decoder()
        answer = decoder.ask((data, kind, sheet, list(wanted), limits))
        items = [pickle.loads(item) for item in answer or ()]
        failure = next((item for item in items if isinstance(item, Exception)), None)
        if answer and not failure and len(data) + sum(map(len, answer)) < _SMALL_ANSWER:
            _idle.append(decoder)
        else:
            decoder.close()
    if answer is None:
        raise LimitExceeded(
            f"The {NAMES[kind]} takes more memory or time to unpack than a request may, or it is "
            "damaged. Send it in several requests, or as CSV."
        )
    if failure:
        raise failure
    return items


def _take_decoder() -> _Decoder:
    with suppress(IndexError):
        while (decoder := _idle.pop()).ask(None) is None:
            decoder.close()
        return decoder
    return _Decoder()


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()
